import gc
import importlib
import json
import pkgutil
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from expectations import CASES

import droc
from droc import api
from droc.backends.options import SolveOptions
from droc.cli import main
from droc.ir.cones import Kind
from droc.ir.derivation import Step, Theorem
from droc.ir.errors import NoRuleError
from droc.ir.program import Guarantee
from droc.passes.pipeline import Outline, lower
from droc.reports import latex, listing
from droc.reports.derivation import Entry, Section, derivation_of
from droc.reports.explanation import explain
from droc.reports.notation import Notation

STAFFING = """var staff >= 0
random need {
  40 <= need <= 180
  E[need] == 100
  E[abs(need - 100)] <= 24
}
minimize sup(E[max(3*(staff - need), 4*(need - staff))])
staff <= 150
"""


def model_of(source, **data):
    return api.model_of(None, source, data)


def passes(source, **data):
    found = listing.listing_of(model_of(source, **data)).passes
    return {own.name.partition(":")[0]: [row.text.strip() for row in own.rows] for own in found}


def test_lines_come_in_source_order_with_rule_theorem_and_condition():
    text = droc.compile(source=STAFFING).explain()
    assert re.findall(r"^line (\d+)", text, re.MULTILINE) == ["1", "2", "7", "8"]
    assert re.search(r"need = 100 \+ \d+\*need~", text)
    assert re.search(r"\[exact\]\n +theorem: +Wiesemann, Kuhn and Sim.*\n +checked: ", text)


@pytest.mark.parametrize(
    "case", ["core/scarf_newsvendor", "scenarios/kl_newsvendor", "expectation/delage_ye_portfolio"]
)
def test_the_cones_of_all_lines_add_up_to_the_program(case):
    plan = lower(api.model_of(CASES / f"{case}.dro", None, None))
    derivation = derivation_of(plan)
    text = ", ".join(part.cones for s in derivation.sections for part in (s, *s.steps))
    words = {"equalit": Kind.ZERO, "inequalit": Kind.NONNEGATIVE, "rotated": Kind.ROTATED}
    words |= {"exponential": Kind.EXPONENTIAL, "semidefinite": Kind.PSD}
    for word, kind in words.items():
        said = sum(map(int, re.findall(rf"(\d+) {word}", text)))
        assert said == sum(cone.count for cone in plan.program.K if cone.kind is kind)
    assert (derivation.size["rows"], derivation.size["columns"]) == plan.program.A.shape


def test_a_method_says_why_it_has_no_program():
    model = model_of(STAFFING)
    step = Step(Theorem("descend"), model.objective.span, "it may stop early", Guarantee.HEURISTIC)

    class Descent:
        def outline(self):
            return Outline("LP", Guarantee.HEURISTIC, (step,))

        def objection(self):
            return NoRuleError("it alternates between two programs")

    text = explain(Descent(), model)
    assert "not exact: it may stop early" in text and "alternates between" in text
    assert "need~" in text and "size:" not in text


def test_each_pass_is_shown_in_the_users_names():
    found = passes(STAFFING)
    assert list(found) == ["Check", "Risk", "Duality", "Elimination", "Cones"]
    assert "staff <= 150" in found["Check"]
    assert all(word in found["Duality"][0] for word in ("abs(need~)", "max(", "staff"))
    assert not any("need" in row for row in found["Elimination"] + found["Cones"])


@pytest.mark.parametrize(
    "source",
    [
        "var x[2] >= 0.1\nsum(x) <= 3\nmaximize log(x[0]) + sqrt(x[1]) - norm(x - 2) - x[0]^3/9",
        "var t1\nrandom z { E[z] == 10; std(z) <= 3 }\nminimize t1 + 4*E[pos(z - t1)]",
    ],
)
def test_the_printed_cones_are_the_program(source):
    """The listing is evaluated as Python at the optimum."""
    plan = lower(model_of(source))
    model, answer = plan.model, plan.run(SolveOptions())
    notation = Notation(model)
    notation.opened = False
    names = {"exp": np.exp, "norm": np.linalg.norm, "sum_squares": lambda v: np.sum(np.square(v))}
    names |= {d.name: answer.values[d.ids] for d in model.decisions}
    for symbol in plan.assembly.ids:
        names[notation.vector(model.symbols.expr(np.array([symbol])))] = answer.values[symbol]
    rows = [row for c in plan.assembly.constraints for row in notation.constraint(c)]
    assert len(rows) == sum(cone.count for cone in plan.program.K)
    for row in rows:
        left, relation, right = re.split(r" (<=|>=|==) ", row.replace("^", "**"))
        gap = eval(left, dict(names)) - eval(right, dict(names))
        assert {"<=": gap, ">=": -gap, "==": abs(gap)}[relation] < 2e-3, row


def test_large_data_are_cut_short():
    source = "param Y[N, n]; var x[n] >= 0; sum(x) == 1\n"
    source += "random r[n] { wasserstein(r, Y, norm = 1) <= 0.1; r >= -9 }\n"
    source += "minimize CVaR(-r @ x, 0.1)"
    found = passes(source, Y=np.random.default_rng(0).normal(size=(500, 20)))
    rows = [row for own in found.values() for row in own]
    assert len(rows) < 200 and max(map(len, rows)) < 600
    assert any("500 samples" in row for row in rows)


@pytest.mark.parametrize(
    ("flags", "key"), [([], "explanation"), (["--ir"], "passes"), (["--latex"], "latex")]
)
def test_json_goes_with_each_form(flags, key, tmp_path, capsys):
    (path := tmp_path / "staff.dro").write_text(STAFFING)
    assert main(["explain", str(path), "--json", *flags]) == 0
    content = json.loads(capsys.readouterr().out)
    assert content[key] and content["class"] == "LP"
    assert [section["line"] for section in content["derivation"]] == [1, 2, 7, 8]


def awkward_derivation():
    """With every rule of the compiler, and every printable ASCII character as code and as prose."""
    for name in ("droc.passes", "droc.ambiguity", "droc.methods"):
        for module in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
            importlib.import_module(module.name)
    rules = {value for value in gc.get_objects() if type(value) is Theorem}
    assert len(rules) > 60
    text = "".join(map(chr, range(32, 127))) + r" größe ξ ≤ 需要 \input{other} \end{document}"
    entries = [Entry(r.name, "exact", r.reference, text, r.formula, "") for r in rules]
    section = Section(1, text, [text], [*entries, Entry("[x]", "exact", text[65:], "", "", "")])
    return replace(derivation_of(lower(model_of(STAFFING))), name="a_b%.dro", sections=[section])


def test_latex_is_ascii_and_holds_no_command_of_the_users():
    document = latex.as_latex(awkward_derivation())
    assert document.isascii() and r"\input" not in document
    assert document.count(r"\end{document}") == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(tmp_path):
    (tmp_path / "out.tex").write_text(latex.as_latex(awkward_derivation()))
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "out.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout[-1500:]
    assert "Missing character" not in (tmp_path / "out.log").read_text("latin-1")
