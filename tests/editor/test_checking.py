import os
import re
from pathlib import Path

import numpy as np
import pytest
from expectations import cases

import droc
from droc.editor import files
from droc.editor.checking import Checker, Severity
from droc.editor.completion import candidates
from droc.editor.files import DataFiles
from droc.editor.hover import hover
from droc.editor.recording import Superseded
from droc.editor.scopes import Scopes
from droc.editor.statements import parse_leniently
from droc.frontend.vocabulary import vocabulary
from droc.ir.source import Source

MODEL = """\
param Y[N, n] = [[1, 2], [3, 4], [5, 7]]
param w = [1, -1]
var x[n] >= 0, <= 1
random z[n] {
  var m[n]
  E[z] == m; 0 <= z <= 9
  regime 0.5 for k in range(2) { z[k] <= 5 }
}
let U(y) = max(y, 3*y)
let loss = abs(z @ x - 1)
cap: Y[i] @ x <= 9 for i in range(N)
sum(x[j]^2 for j in range(n)) <= 4
minimize sup(CVaR(loss, eps = 0.1) + OCE(-z @ x, U))
"""


def checked(text, folder=Path(), loader=None, **more):
    scopes = Scopes(Source("model", text))
    parsed = parse_leniently(scopes.source, scopes.statements)
    return Checker(scopes, parsed, folder, loader or DataFiles(), **more).run()


def faults(text, folder=Path()):
    """The line and marked text of each error or warning."""
    found = sorted(checked(text, folder).findings, key=lambda own: own.start)
    return [
        (text.count("\n", 0, own.start) + 1, text[own.start : own.end])
        for own in found
        if own.severity != Severity.INFORMATION
    ]


def cursor(text):
    return text.replace("¦", ""), text.index("¦")


def said(text):
    text, offset = cursor(text)
    checker = checked(text)
    found = hover(checker.scopes, offset, checker)
    return found and found[1]


def offered(text):
    text, offset = cursor(text)
    return [own.text for own in candidates(Scopes(Source("model", text)), offset)]


@pytest.fixture
def no_solving(monkeypatch):
    for name in ("droc.backends.driver.solve", "scipy.optimize.linprog", "scipy.optimize.nnls"):
        monkeypatch.setattr(name, lambda *_, **__: pytest.fail("a program was solved"))


def valid_cases():
    for path in cases()[::8]:
        text = path.read_text("utf-8")
        if re.search(r"^# expect: .*(objective|optimal)", text, re.M) and "# args" not in text:
            yield path, text


def test_valid_models_have_no_errors_and_nothing_is_solved(no_solving):
    found = {
        path.name: [own.message for own in checked(text, path.parent).findings]
        for path, text in valid_cases()
    }
    assert len(found) > 25
    assert {name: own for name, own in found.items() if own and "rounding" not in own[0]} == {}


def test_valid_models_have_no_errors_without_their_data(no_solving):
    for path, text in valid_cases():
        bare = re.sub(r"^( *param [^=\n]*)=[^\n;(\[]*$", r"\1", text, flags=re.M)
        findings = checked(bare, path.parent).findings
        assert [own for own in findings if own.severity == Severity.ERROR] == [], path.name


@pytest.mark.parametrize(
    "text",
    [
        "var speed\nminimize sped",
        "var x[2]\nx + [1, 2, 3] <= 1",
        "var x\nminimize (x + 1",
        "var x\nmin x",
        "var x\nminimize 2x",
        "var x[2] <= 1\nmaximize norm(x)",
        "var x\nabs(x) == 1",
        "var x\nminimize exp(sqrt(x))",
        "var x\nlet f(y) = sqrt(y)\nf(x) <= 1",
        "var x\nrandom z { E[z] == 0; abs(z) <= 1 }\nminimize E[abs(z - x)] - x^2",
        "var x\nrandom z { abs(z) <= 1 }\nmaximize sup(x*z)",
        "random z { abs(z) >= 1 }\nevaluate sup(E[z])",
        "var x\nevaluate x",
        'param Y = load("absent.csv")\nvar x >= Y',
    ],
)
def test_an_error_is_the_compilers_own(text):
    with pytest.raises(droc.DrocError) as raised:
        droc.compile(source=text)
    error, (finding,) = raised.value, checked(text).findings
    assert (finding.start, finding.end) == (error.span.start, error.span.end)
    assert all(part in finding.message for part in (error.message, error.hint or "", *error.notes))


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("", []),
        ("var x\nx <= a\nx >= b\nminimize x", [(2, "a"), (3, "b")]),
        ("var x\nx <= (1 +\nvar y\nminimize x + y + c", [(2, "("), (4, "c")]),
        ("var x\nx <= 1 1\nx >= $\nminimize q", [(2, "1"), (3, "$"), (4, "q")]),
        ("var x[\nlet a = x + 1\nminimize a + typo", [(1, "["), (3, "typo")]),
        ("var x\nrandom z {\n z >= 0\nminimize E[z*x]", [(2, "{")]),
        ("random z {\n E[z] == $\n std(z) <= 1\n}\nevaluate sup(E[z])", [(2, "$")]),
        ("param Y[N, n]\nvar x[n]\nminimize nrom(Y @ x)", [(3, "nrom")]),
        ("param low\nvar x\nx >= low\nvar y\nminimize y + 1/x", []),
        ("param m\nrandom z { z >= 0; E[z] == m }\nvar y adapts(z)\nminimize E[y]", []),
    ],
)
def test_each_fault_is_shown_once_and_causes_no_other(text, wanted):
    assert faults(text) == wanted


def test_a_parameter_without_a_default_is_no_error():
    (finding,) = checked("param rho\nvar x >= rho").findings
    assert finding.severity == Severity.INFORMATION and "`rho`" in finding.message


@pytest.mark.parametrize("text", ["$\n" * 500, "{" * 5000, "(" * 5000, "}" * 50, "\0\ud800"])
def test_noise_gives_a_few_errors(text):
    assert 0 < len(checked(text).findings) <= 21


def test_every_stage_of_typing_is_survived():
    assert faults(MODEL) == []
    for end in range(0, len(MODEL), 13):
        for text in (MODEL[:end], MODEL[:end] + "\n" + MODEL[end:].partition("\n")[2]):
            checker = checked(text)
            assert all(own.severity != Severity.WARNING for own in checker.findings), text
            assert all(0 <= own.start <= own.end <= len(text) for own in checker.findings)
            hover(checker.scopes, end, checker)
            candidates(checker.scopes, end)


def test_a_file_is_read_again_only_when_it_changes(tmp_path, monkeypatch):
    reads, load, loader = [], files.read_file, DataFiles()
    monkeypatch.setattr(files, "read_file", lambda p, **more: reads.append(p) or load(p, **more))
    text = 'param Y[N, 2] = load("y.npy")\nvar x[2]\nY @ x <= 1\n'
    np.save(tmp_path / "y.npy", np.ones((5, 2)))
    for tail in ("", "mini", "minimize x[0]"):
        checked(text + tail, tmp_path, loader)
    assert len(reads) == 1
    (tmp_path / "y.npy").write_text("broken")
    os.utime(tmp_path / "y.npy", (0, 0))
    starts = [checked(head + text, tmp_path, loader).findings[0].start for head in ("", "\n\n")]
    assert len(reads) == 2 and starts == [16, 18]


def test_a_check_stops_once_the_text_has_changed():
    with pytest.raises(Superseded):
        checked(MODEL, is_superseded=lambda: True)


@pytest.mark.parametrize(
    ("marked", "wanted"),
    [
        ("cap: ¦Y[i]", "parameter; shape (3, 2); from 1 to 7"),
        ("range(N¦)", "size; scalar; equal to 3"),
        ("abs(z @ ¦x", "decision; shape (2,)"),
        ("abs(¦z", "random variable; shape (2,)"),
        ("== ¦m", "unknown of the ambiguity set; shape (2,)"),
        ("CVaR(lo¦ss", "scalar; convex in the decisions; convex in the random variables"),
        ("abs(z ¦@ x", "scalar; affine in the decisions; affine in the random variables"),
        ("Y[i] ¦@ x", "scalar; affine in the decisions"),
        ("Y[i]¦ @ x", "shape (2,); constant"),
        ("x[j]¦^2", "scalar; convex in the decisions"),
        ("Y[¦i]", "loop variable; scalar; constant"),
        ("C¦VaR", "Here: scalar; convex in the decisions; depends on the distribution"),
    ],
)
def test_hover_gives_shape_and_curvature(marked, wanted):
    assert said(MODEL.replace(marked.replace("¦", ""), marked)).endswith(wanted)


@pytest.mark.parametrize(
    ("expression", "wanted"),
    [
        ("min(x, z)", "concave in the decisions; concave in the random"),
        ("z*x^2", "convex in the decisions; affine in the random"),
        ("(z - 2)*x^2", "concave in the decisions"),
        ("(z - 0.5)*x^2", "unknown curvature in the decisions"),
        ("sqrt(abs(x))", "unknown curvature in the decisions"),
        ("[x^2, sqrt(x)]", "partly convex and partly concave"),
        ("inf(E[min(x, z)])", "concave in the decisions"),
        ("E[x*z]", "affine in the decisions"),
        ("std(x*z)", "convex in the decisions"),
        ("std(abs(x - z))", "unknown curvature in the decisions"),
        ("CVaR(min(x, z), 0.1)", "unknown curvature in the decisions"),
        ("VaR(x*z, 0.1)", "unknown curvature in the decisions"),
        ("z <= x", "an event"),
    ],
)
def test_curvature_follows_the_composition_rules(expression, wanted):
    assert wanted in said(f"var x\nrandom z {{ 0 <= z <= 1 }}\nlet ¦e = {expression}")


def test_every_word_is_documented_and_offered():
    words = offered("minimize ¦")
    for name, word in vocabulary().items():
        assert name in words
        text = f"{name}[" if name in ("E", "P") else f"{name}("
        shown = hover(Scopes(Source("model", text)), 0, None)[1]
        assert word.signature in shown and word.summary in shown.replace("\\", "")


def test_completion_knows_where_it_is():
    assert offered("param a = 1\nvar b\nminimize (¦\nvar c")[:2] == ["b", "a"]
    assert "c" not in offered("var b\nminimize (¦\nvar c")
    assert {"m", "z"} <= set(offered("random z {\n var m\n E[¦"))
    assert "m" not in offered("random z { var m }\nminimize ¦")
    assert "i" in offered("minimize sum(¦ for i in range(3))")
    assert "eps =" in offered("minimize CVaR(max(1, 2), e¦")
    assert "cvar" in offered("P[z <= 1] >= 0.9 using ¦")
    assert offered("var x # ¦") == offered('param Y = load("¦') == offered("var na¦") == []


@pytest.mark.parametrize(
    "text",
    [
        "param Y[N, §n]\nparam Z[n]\nvar x[¦n]",
        "var f\nlet §f(y) = y\nminimize ¦f(f)",
        "var §f\nlet f(y) = y\nminimize f(¦f)",
        "var y\nlet f(§y) = ¦y",
        "var §y\nlet f(y) = y\nminimize ¦y",
        "let §U(y) = y\nminimize OCE(z, ¦U)",
        "sum(i for i in a) <= sum(¦i for §i in b)",
        "random z { var m }\nrandom u[2], §v\n{ var m }\nminimize E[v¦",
        "random z { regime 1 for §k in range(1) {\n z <= ¦k } }",
        "var §ξ[(\nminimize ¦ξ +",
        "var §a\nx[¦a:2] <= 1",
    ],
)
def test_a_name_leads_to_its_declaration(text):
    scopes = Scopes(Source("model", re.sub("[§¦]", "", text)))
    found = scopes.definition_of(scopes.token_at(text.replace("§", "").index("¦")))
    assert found.token.span.start == text.replace("¦", "").index("§")


@pytest.mark.parametrize("text", ["var eps\nCVaR(z, ¦eps = 0.1)", "var cap\n¦cap: cap <= 1"])
def test_keywords_and_labels_are_no_uses_of_a_name(text):
    text, offset = cursor(text)
    scopes = Scopes(Source("model", text))
    assert scopes.definition_of(scopes.token_at(offset)) is None


def test_the_headers_of_a_file_name_the_entries(tmp_path):
    (tmp_path / "y.csv").write_text("bonds,gold\n1,2\n3,4\n")
    text = 'param Y[N, n] = load("y.csv")\nvar x[n]\nx["gold"] <= 1\nx["tin"] <= 1'
    assert [line for line, _ in faults(text, tmp_path)] == [4]
