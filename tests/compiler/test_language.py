"""Statements, arrays and functions, on models without uncertainty."""

from math import e, log, sqrt

import numpy as np
import pytest
from expectations import value
from hypothesis import given, settings
from hypothesis import strategies as st

import droc
from droc.frontend.evaluator import Evaluator

VALUES = [
    ("var x[2] >= [0, -inf], <= [inf, 3]; x[1] >= 1; minimize sum(x)", 1),
    ("var x >= 0; minimize max(x, -inf) + min(2, inf)", 2),
    ("evaluate -2^2 + 2^3^2 + 2^-1", 508.5),
    ("var x[3] >= 1; minimize sum(x[[0, 2]]) + sum(x[::-1]) + sum(x[5:])", 5),
    ("var x[3] >= 1; minimize sum(x[i] for i in range(0)) + x[-1]", 1),
    ("var X[2, 2] >= [[1, 2], [3, 4]]; minimize sum(max(X[i] for i in range(2)))", 7),
    ("var X[2, 2] >= [[1, 2], [3, 4]]; minimize sum(cumsum(X, axis = 1)[:, 1]) + X.T[0, 1]", 13),
    ("var X[2, 2] >= [[1, 2], [3, 4]]; minimize reshape(X, [4])[1] + mean(X, axis = 0)[1]", 5),
    ("var x[2]; sum(x) == 2; minimize x @ x", 2),
    ("var x >= 0; minimize x + 4/x", 4),
    ("var x; minimize 2^x - log(2)*x", 1),
    ("var x; minimize x^3 + x", 0),
    ("var x; minimize x^4 - 4*x", -3),
    ("var x; sqrt(x) >= -5; minimize x", 0),
    ("var x; minimize (x^2 + 1)^2 + exp(abs(x)) + sum_squares(pos([x, x]))", 2),
    ("var x; x >= 1; minimize abs(x^2) + norm([x^2, x])", 1 + sqrt(2)),
    ("var x[2]; sum(x) == 2; maximize quad_form(x, -eye(2))", -2),
    ("var x[2] >= 1; minimize trace(outer(x))", 2),
    ("var x[5] >= 0; sum(x) <= 5; maximize geo_mean(x)", 1),
    ("var x[2] >= 1; minimize norm(x, 1.5) + norm(x, inf)", 2 ** (2 / 3) + 1),
    ("var x[2] >= [1, 2]; minimize sum(x^[2, 3]) + logsumexp(x)", 9 + log(e + e * e)),
    ("param std = 2; var x >= std; let max(a) = 2*a; minimize max(x)", 4),
    (
        "var x; x >= i for i in range(3); x >= i + j for i in range(3) for j in range(i); "
        "minimize x",
        3,
    ),
    ("var k integer >= 0.5; var b[2] binary; minimize k - sum(b)", -1),
]


@pytest.mark.parametrize(("source", "wanted"), VALUES)
def test_value(source, wanted):
    assert value(source) == pytest.approx(wanted, abs=2e-6)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_affine_functions_agree_with_numpy(seed):
    rng = np.random.default_rng(seed)
    X, A, v = rng.normal(size=(3, 4)), rng.normal(size=(4, 2)), rng.normal(size=4)
    forms = {
        "X @ A": X @ A,
        "A.T @ X.T": A.T @ X.T,
        "X[1] @ A": X[1] @ A,
        "X*v - X[:, :1]": X * v - X[:, :1],
        "cumsum(X, axis = 0)": X.cumsum(axis=0),
        "cumsum(X)": X.cumsum(),
        "diag(X[0])": np.diag(X[0]),
        "outer(v, X[:, 2])": np.outer(v, X[:, 2]),
        "concat(X, [v])": np.vstack([X, v]),
        "reshape(X, [2, -1])": X.reshape(2, -1),
        "[X[i, i]*v[i] for i in range(3)]": np.diag(X) * v[:3],
    }
    lines = [
        f"var y{k}{list(a.shape)}; y{k} == {text}" for k, (text, a) in enumerate(forms.items())
    ]
    source = "\n".join(["param G; param A; param v; var X[3, 4]; X == G", *lines])
    solution = droc.solve(source=source, data={"G": X, "A": A, "v": v})
    for k, wanted in enumerate(forms.values()):
        np.testing.assert_allclose(solution[f"y{k}"], wanted, atol=1e-6)


def test_a_family_is_the_same_at_once_and_member_by_member(monkeypatch):
    source = """
    param A = [[1, 2, 0], [0, 1, 3], [2, 0, 1]]
    var x[3] >= 0
    random z[3] { abs(z) <= 1; E[z] == 0 }
    A[i] @ x >= x[j]^2 - 4 + 2*abs(x[j] - i) for i in range(3) for j in range(i)
    E[pos(z[i] + i - x[i])] <= 0.1 for i in range(3)
    minimize sum(x[i]*A[i, 2 - i] + max(x[i], 2*i) for i in range(3))
    """
    at_once = value(source)
    monkeypatch.setattr(Evaluator, "at_once", lambda *_: None)
    assert value(source) == pytest.approx(at_once, rel=1e-7)


UNIT = "random z { 0 <= z <= 1 }\n"
FAULTS = [
    ("var x[3]\nx[3] >= 0", 2, "start at 0"),
    ("var x[3]\nx[0, 0] >= 0", 2, "2 indices"),
    ("var x[3]\nvar y[2]\nx + y >= 0", 3, r"\(3,\) and \(2,\)"),
    ("var price\nminimize prise", 2, "did you mean `price`"),
    ("var x\nminimize sqr(x)", 2, "did you mean `sqrt`"),
    ("var x[2]\nminimize norm(x, q = 1)", 2, "no argument `q`"),
    ("var x\nvar x", 2, "already declared, on line 1"),
    ("let f(x) = f(x)\nvar y\nminimize f(y)", 1, "unknown function"),
    ("var x\nlet f(y) = sqrt(y)\nx <= 3\nminimize f(x)", 2, "used on line 4"),
    ("var x\nmaximize sqrt(x)\nsqrt(x) <= 1", 3, "not convex"),
    ("var x\nminimize (x^2 - 1)^2", 2, "not convex"),
    ("var x\nx^2 == 1", 2, "not affine"),
    ("var x[2]\nminimize quad_form(x, diag([1, -1]))", 2, "not convex"),
    ("var X[2, 2]\nX >> 0", 2, "symmetric"),
    ("var x\nx < 1", 2, "events only"),
    ("var x\nminimize [x, x]", 2, "one number"),
    ("var x\nminimize x\nmaximize x", 3, "already has an objective"),
    ("var x\nx >= 1 using cvar", 2, "chance constraint"),
    ("param a = 0/0", 1, "NaN"),
    ("param a = 1\nparam b = log(-a)", 2, "no finite value"),
    ("param a = 10^10^10", 1, "infinite"),
    ("param a[3] = [1, 2]", 1, r"shape \(2,\)"),
    (UNIT + "evaluate E[z]", 2, "sup"),
    (UNIT + "var x\nevaluate sup(z)", 3, "no decisions"),
    (UNIT + "evaluate inf(CVaR(z, 0.1))", 2, "not convex"),
    (UNIT + "evaluate sup(CVaR(z, 5))", 2, "between 0 and 1"),
    (UNIT + "let U(y) = y^2\nevaluate sup(OCE(z, U))", 3, "non-decreasing"),
    (UNIT + "var x\nminimize E[min(x, z)]", 3, "not convex"),
    ("var x\nrandom z { z <= x }", 2, "decision"),
    ("random z { z^2 >= 1 }", 1, "convex"),
    ("random z { variance(z) <= 4 }", 1, "no fact fixes"),
    ("random z { E[z] == 0; E[z^3] <= 1 }\nevaluate sup(E[pos(z)])", 1, "no rule"),
    ("random z { E[z] == 0 }\nevaluate sup(E[exp(z)])", 2, "NP-hard"),
    ("var x\nrandom z { -2 <= z <= 1 }\nminimize z*x^2", 3, "not convex"),
    ("var x[1]\nrandom z { -2 <= z <= -1 }\nminimize quad_form(x, [[z]])", 3, "semidefinite"),
    ("random z { z in rows([1, 2])\nkl(z, [0.5, 0.6]) <= 1 }", 2, "sum to 1"),
    ("random z { z ~ empirical([1, 2], weights = [2, -1]) }", 1, "negative"),
    ("random z { kl(z) <= -1\nz in rows([1, 2]) }", 1, "radius cannot be negative"),
    ("random z { kl(z) <= 1 }", 1, "finite support"),
    ("random z { regime 0.5 { z == 1 }\nregime 0.4 { z == 2 } }", 1, "sum to 1"),
    ("random z { z >= 0\nz ~ sos_density(normal(0, 1), degree = 2) }", 1, "support fact"),
]


@pytest.mark.parametrize(("source", "line", "pattern"), FAULTS)
def test_a_fault_has_its_line_and_cause(source, line, pattern):
    with pytest.raises(droc.DrocError, match=pattern) as caught:
        droc.compile(source=source)
    assert caught.value.line == line


def test_carets_stay_under_wide_characters():
    with pytest.raises(droc.DrocError) as caught:
        droc.compile(source="var 量\nminimize 量 + 価格")
    assert str(caught.value).splitlines()[4] == "  | " + " " * 14 + "^^^^"


def test_an_error_shows_its_line_with_a_caret():
    with pytest.raises(droc.DrocError) as caught:
        droc.compile(source="var price\nminimize 2*prise  # \x1b[2J")
    assert str(caught.value).splitlines() == [
        "unknown name `prise`",
        " --> <source>:2:12",
        "  |",
        "2 | minimize 2*prise  # \ufffd[2J",
        "  |            ^^^^^",
        "  = help: did you mean `price`?",
    ]
