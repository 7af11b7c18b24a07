"""Small models whose worst cases have closed forms."""

from math import e, sqrt

import numpy as np
import pytest
from expectations import value

import droc
from droc import limits

SPREAD = "random z { E[z] == 3; std(z) <= 2 }\n"
UNIT = "random z { 0 <= z <= 1; E[z] == 0.3 }\n"
PLANE = "random z[2] { E[z] == 0; cov(z) << eye(2) }\n"
FUNDS = "var x[2] >= 0; sum(x) == 1\nrandom r[2] { E[r] == [1, 2]; cov(r) == diag([1, 4]) }\n"
RANGE = "random z { 0 <= z <= 3; 1 <= E[z] <= 2 }\n"

CLOSED_FORMS = {
    "variance": (SPREAD + "evaluate sup(variance(2*z))", 16),
    "std": (SPREAD + "evaluate sup(std(2*z))", 4),
    "mad_median": (SPREAD + "evaluate sup(mad_median(z))", 2),
    "variance on a range": ("random z { 0 <= z <= 10; E[z] == 3 }\nevaluate sup(variance(z))", 21),
    "huber as a loss": (UNIT + "evaluate sup(E[huber(z, 0.5)])", 0.3 * 0.375),
    "mixed square": (SPREAD + "var x\nminimize E[(x - z)^2]", 4),
    "least variance": (FUNDS + "minimize variance(r @ x)", 0.8),
    "least std": (FUNDS + "minimize std(r @ x)", sqrt(0.8)),
    "convex at corners": (UNIT + "evaluate sup(E[exp(z)])", 0.7 + 0.3 * e),
    "reciprocal": ("random z { 1 <= z <= 4; E[z] == 2 }\nevaluate sup(E[1/z])", 0.75),
    "concave": ("random z { z >= 0; E[z] == 4 }\nevaluate sup(E[sqrt(z)])", 2),
    "exact deviation": (
        "random z { 0 <= z <= 9; E[z] == 4; E[abs(z - 4)] == 2 }\nevaluate inf(E[pos(z - 4)])",
        1,
    ),
    "mean of a norm": (
        "random z[2] { E[z] == 0; E[norm(z)] <= 1 }\nevaluate sup(E[pos(sum(z))])",
        sqrt(0.5),
    ),
    "mean of a sum": (
        "random z[2] { E[sum(z)] == 1; variance(sum(z)) <= 4 }\nevaluate sup(E[pos(sum(z) - 1)])",
        1,
    ),
    "mean inside a mean": (SPREAD + "evaluate sup(E[abs(z - E[z])])", 2),
    "outside a ball": (PLANE + "evaluate sup(P[norm(z) >= 2])", 0.5),
    "inside a ball": (PLANE + "evaluate sup(P[norm(z - [3, 0]) <= 1])", 0.2),
    "weak edge": (UNIT + "evaluate sup(P[z >= 1])", 0.3),
    "strict edge": (UNIT + "evaluate sup(P[z > 1])", 0),
    "edge after round-off": (
        "random z { 0.1 <= z <= 0.7; E[z] == 0.3 }\nevaluate sup(P[3*z > 2.1])",
        0,
    ),
    "named event": (UNIT + "let safe = z <= 0.75\nevaluate inf(P[safe])", 0.6),
    "no spread": ("random z { E[z] == 5; std(z) <= 0 }\nevaluate sup(E[pos(z - 4)])", 1),
    "mean at an end": ("random z { z >= 0; E[z] == 0 }\nevaluate sup(P[z > 0])", 0),
    "no excess": ("random z { 0 <= z <= 9; E[pos(z - 7)] <= 0 }\nevaluate sup(P[z > 7])", 0),
    "certain event": ("random z { P[abs(z) <= 2] >= 1 }\nevaluate sup(z)", 2),
    "singular covariance": (
        "random z[2] { E[z] == 0; cov(z) << ones(2, 2) }\n"
        "evaluate sup(E[abs(z[0] - z[1]) + pos(z[0])])",
        0.5,
    ),
    "distant second moment": (
        "random z { E[z] == 1e4; E[z^2] <= 1e8 + 400 }\nevaluate sup(E[pos(z - 1e4)])",
        10,
    ),
    "loose support": (
        "random z { 0 <= z <= 1e9; E[z] == 90; std(z) <= 20 }\nevaluate sup(E[pos(z - 90)])",
        10,
    ),
    "square in a ball": (
        "var x\nrandom z { wasserstein(z, [0, 2], order = 2) <= 0.5 }\nminimize E[(x - z)^2]",
        2.25,
    ),
    "ball and mean": (
        "random z { wasserstein(z, [0, 2], order = 2) <= 0.5; E[z] == 1 }\nevaluate "
        "sup(E[pos(z - 1)])",
        0.75,
    ),
    "ball of order 3": (
        "random z { z <= 9; wasserstein(z, [0, 2], order = 3) <= 0.5 }\nevaluate sup(E[z])",
        1.5,
    ),
    "ball in the 3-norm": (
        "random z[2] { wasserstein(z, [[0, 0]], order = 2, norm = 3) <= 1 }\nevaluate sup(E[z "
        "@ [1, 2]])",
        (1 + 2**1.5) ** (2 / 3),
    ),
    "ball of radius 0": (
        "random z { wasserstein(z, [0, 2]) <= 0 }\nevaluate sup(E[exp(z)])",
        (1 + e * e) / 2,
    ),
    "sample off the support": (
        "random z { z >= 1; wasserstein(z, [0, 2]) <= 0.6 }\nevaluate sup(E[z])",
        1.6,
    ),
    "spread in a ball": (
        "random z[2] { wasserstein(z, [[0, 1], [4, 2]], order = 2) <= 0.5 }\n"
        "evaluate sup(std(z @ [3, 4]))",
        8 + 2.5,
    ),
    "OCE that is a mean": (
        "let U(y) = max(y + 2, 3*y)\nrandom z { E[z] == 0; E[abs(z)] <= 1 }\n"
        "evaluate sup(OCE(abs(z), U))",
        3,
    ),
    "large unknown mean": (
        "random z { 0 <= z <= 1e7; var m; E[z] == m; 3e6 <= m <= 4.5e6; E[z] == 4e6\n"
        "E[z | z >= 5e6] <= 7e6 }\nevaluate sup(P[z >= 6e6])",
        2 / 3,
    ),
    "distant unknown mean": (
        "random z { var m; E[z] == m; abs(m - 1e8) <= 1; abs(z - 1e8) <= 3 }\n"
        "evaluate sup(E[pos(z - 1e8)])",
        2,
    ),
    "large unknown covariance": (
        "random z[2] { var V[2, 2] symmetric; E[z] == 1e10; cov(z) << V; trace(V) <= 2e12 }\n"
        "evaluate sup(E[pos(sum(z - 1e10))])",
        1e6,
    ),
    "impossible scenario": (
        "random z { z in rows([0, 1, 5]); prob(z)[2] == 0 }\nevaluate sup(z)",
        1,
    ),
    "weightless regime": (
        "random z { var q[2]; q[0] >= 1; regime q[0] { 0 <= z <= 1 }; regime q[1] { z >= 5 } }\n"
        "evaluate sup(E[z])",
        1,
    ),
    "semideviation": (SPREAD + "var x >= 1\nminimize E[pos(z*x - E[z*x])]", 1),
    "sample semideviation": (
        "random z { z ~ empirical([0, 1]) }\nvar x >= 1\nminimize E[pos(z*x - E[z*x])]",
        0.25,
    ),
    "histogram": (
        "random z { z >= 0; P[k <= z < k + 1] == 0.25 for k in range(4); E[z] == 2 }\n"
        "evaluate sup(E[pos(z - 3)])",
        0.25,
    ),
    "histograms of many outcomes": (
        "random z[30] { P[k <= z[i] < k + 1] == 0.25 for k in range(4) for i in range(30) }\n"
        "var x[30]\nminimize E[sum(abs(z - x))]",
        45,
    ),
    "histogram of unknown masses": (
        "random z "
        "{ var q[2]; sum(q) == 1; q >= 0.4; P[2*k <= z <= 2*k + 1] == q[k] for k in [0, 1] }\n"
        "evaluate sup(E[z])",
        2.2,
    ),
    "almost surely in a union": (
        "random z { 0 <= z <= 5; P[z <= 1] >= 0.5; P[2 <= z <= 3] >= 0.5 }\nevaluate sup(z)",
        3,
    ),
    "almost all the mass": (
        "random z { 0 <= z <= 5; P[z <= 1] >= 0.5; P[z <= 3] >= 1 - 1e-8 }\nevaluate sup(z)",
        5,
    ),
    "two balls": (
        "random z[2] { P[norm(z) <= 1] >= 0.5; P[norm(z - 5) <= 1] >= 0.5 }\nevaluate sup(E[z[0]])",
        3.5,
    ),
    "certain given an event": (
        "random z { z >= 0; P[z <= 9 | z >= 5] >= 1 }\nevaluate sup(E[z])",
        9,
    ),
    "square beside a deviation": (
        "random z { abs(z) <= 2; E[z] == 0; E[abs(z)] <= 1 }\nvar x\nminimize E[(z - x)^2]",
        2,
    ),
    "square beside semivariances": (
        "random z { E[z] == 0; E[pos(z)^2] <= 1; E[neg(z)^2] <= 4 }\nevaluate sup(variance(z))",
        5,
    ),
    "huber in a ball": (
        "random z { wasserstein(z, [0, 1]) <= 0.1 }\nevaluate sup(E[huber(z, 1)])",
        0.35,
    ),
    "square in the max-norm": (
        "random z[3] { wasserstein(z, [[1, 1, 1]], norm = inf, order = 2) <= 0.5 }\n"
        "evaluate sup(E[(z @ [1, -2, 3])^2])",
        25,
    ),
    "far exponential equivalent": (
        "random z { z ~ empirical([-29, -31]) }\nlet U(y) = 2*exp(y)\nvar x <= 1\nminimize "
        "CE(z*x, U)",
        np.log(np.cosh(1)) - 30,
    ),
    "flat equivalent": ("random z { -2 <= z <= -1 }\nlet U(y) = pos(y)\nevaluate sup(CE(z, U))", 0),
    "scenario that a mean rules out": (
        "random z { z in rows([0, 1, 5]); E[pos(z - 1)] + prob(z)[2] <= 0 }\nevaluate sup(z)",
        1,
    ),
    "weights with no slack": (
        "random z { var q[2]; abs(q - [1, 0]) <= 0\n"
        "regime q[k] for k in range(2) { 0 <= z - 5*k <= 1 } }\nevaluate sup(z)",
        1,
    ),
    "two marginals": (
        "random a, b { a ~ empirical([0, 1]); b ~ empirical([1, 3]) }\nevaluate sup(E[a*b])",
        1.5,
    ),
    "scenarios beside a range": (
        "random a, b { 0 <= a <= 1; E[a] == 0.2; b ~ empirical([1, 3]) }\nevaluate sup(E[a*b])",
        0.6,
    ),
    "conditional on scenarios": (
        "random z { z in rows([1, 2, 3]); P[z >= 2] <= 0.5; E[z | z >= 2] <= 2.5 }\nevaluate "
        "sup(E[z])",
        1.75,
    ),
    "any function of scenarios": (
        "random z { z in rows([1, 2, -3]); z >= 0 }\nevaluate inf(E[1/z + z^z])",
        2,
    ),
    "two blocks": (
        UNIT + "random b { b in rows([1, 3]) }\nvar x\nx >= pos(z + b - 1)\nminimize x",
        3,
    ),
    "shared unknown": (
        "random z { var m; 1 <= m <= 2\n regime 0.5 { E[z] == m; 0 <= z <= 5 }\n"
        "regime 0.5 { E[z] == 3 - m; 0 <= z <= 10 } }\nevaluate sup(E[pos(z - 4)])",
        0.7,
    ),
    "nested regimes": (
        "random z { regime 0.5 { regime 1/2 for k in [0, 4] { z == k } }\n"
        "regime 0.5 { wasserstein(z, [1]) <= 1 } }\nevaluate sup(E[z])",
        2,
    ),
    "symmetric CVaR": (
        "random z { symmetric(z, center = 1); std(z) <= 1 }\nevaluate sup(CVaR(z, 0.1))",
        1 + sqrt(5),
    ),
    "partly symmetric": (
        "random z, u { symmetric(z, center = 1); abs(z - 1) <= u; E[u] <= 1 }\nevaluate "
        "sup(E[pos(z - 1)])",
        0.5,
    ),
    "norm on a box": (
        "var x[2]\nrandom z[2] { abs(z) <= 1 }\nnorm(x - z) <= 2\nmaximize sum(x)",
        2 * sqrt(2) - 2,
    ),
    "norm on a ball": (
        "var x[2]\nrandom z[2] { norm(z) <= 1 }\nnorm(x - z) <= 2\nmaximize sum(x)",
        sqrt(2),
    ),
    "convex coefficient": (
        "var x\nrandom z { 1 <= z <= 2; E[z] <= 1.5 }\nminimize E[z*x^2] - 3*x",
        -1.5,
    ),
    "matrix at corners": ("var t\nrandom z { abs(z) <= 1 }\n[[t, z], [z, 1]] >> 0\nminimize t", 1),
    "function of a mean": (RANGE + "var x\nminimize (E[z] - x)^2", 0.25),
    "two bounds": (RANGE + "evaluate sup(E[z]) - inf(E[z])", 1),
    "distant recourse": (
        "random z { 1e6 <= z <= 1e6 + 1 }\nvar y adapts(z)\ny == z - 1e6\nminimize y",
        1,
    ),
    "whole order": (
        "var x integer\nrandom d { E[d] == 3.3; std(d) <= 1 }\nminimize x + 3*sup(E[pos(d - x)])",
        4 + 1.5 * (sqrt(1.49) - 0.7),
    ),
}


@pytest.mark.parametrize(("source", "wanted"), CLOSED_FORMS.values(), ids=CLOSED_FORMS)
def test_closed_form(source, wanted):
    assert value(source) == pytest.approx(wanted, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("mean", 10.0 ** np.arange(-6, 7, 2))
def test_scarf_at_every_scale(mean):
    source = (
        "param m\nvar order >= 0\nrandom d { d >= 0; E[d] == m; std(d) <= m/5 }\n"
        "minimize sup(E[5*order - 12*min(order, d)])"
    )
    assert value(source, m=mean) == pytest.approx(mean * (sqrt(35) / 5 - 7), rel=1e-6)


@pytest.mark.parametrize(
    "facts",
    [
        "z >= 2; z <= 1",
        "norm(z) <= 1; z[0] >= 2",
        "E[z] == 1; E[z^2] == 0.5",
        "0 <= z <= 1; E[z] == 0.5; std(z) == 0.6",
        "E[z] == 1; E[outer(z)] << eye(2)",
        "E[z] == 0; E[sum(z)] == 5; cov(z) << eye(2)",
        "z >= 1; wasserstein(z, [[0, 1], [2, 1]]) <= 0.4",
        "wasserstein(z, [[0, 0]]) <= 1; wasserstein(z, [[5, 0]]) <= 1",
        "z ~ empirical([[0, 1], [2, 1]]); z >= 1",
        "z in rows([[0, 1e-6], [2e-6, 1e-6]]); E[z[0]] >= 2.1e-6",
        "regime 0.5 { z >= 1; z <= 0 }; regime 0.5 { z == 0 }",
        "symmetric(z, center = 0); E[z] == 1",
    ],
)
def test_an_empty_set_is_reported(facts):
    solution = droc.solve(source=f"var x\nrandom z[2] {{ {facts} }}\nE[z[1]] <= x\nminimize x")
    assert solution.status == "empty_ambiguity_set"


def shortages(facts, n):
    return f"param n = {n}\nrandom z[n] {{ {facts} }}\nevaluate sup(E[sum(pos(z - 1))])"


@pytest.mark.parametrize(
    ("facts", "each"),
    [
        ("E[z] == 0; std(z) <= 1", (sqrt(2) - 1) / 2),
        ("E[z] == 0; sum(variance(z)) <= n", (sqrt(2) - 1) / 2),
        ("abs(z) <= 3; E[z] == 0; P[abs(z) <= 1] >= 0.8", 0.4),
        ("wasserstein(z, [zeros(n), 2*ones(n)]) <= sqrt(n)", 1.5),
        ("z <= 3; wasserstein(z, zeros(1, n), norm = 1) <= n", 2 / 3),
    ],
)
def test_many_independent_terms_are_exact_and_small(facts, each):
    source = shortages(facts, 100)
    assert value(source) == pytest.approx(100 * each, rel=1e-6)
    assert droc.compile(source=source).A.nnz < 60 * 100


@pytest.mark.parametrize(
    "facts",
    [
        "abs(z) <= 3; sum(z) <= n; E[z] == 0; E[abs(z)] <= 1",
        "E[z] == 0; cov(z) << eye(n)",
        "z >= -1; wasserstein(z, [zeros(n), 2*ones(n)]) <= 1",
        "abs(z) <= 3; sum(z) <= 2; E[z] == 0; P[z[i] <= 0] >= 0.6 for i in range(n)",
    ],
)
def test_a_majorant_bounds_what_multiplying_out_gives(facts, monkeypatch):
    exact = value(shortages(facts, 4))
    monkeypatch.setattr(limits, "PIECES", 2)
    assert exact - 1e-6 <= value(shortages(facts, 4), "conservative") <= 2 * exact


def test_too_many_cells_are_bounded_in_chunks(monkeypatch):
    facts = "0 <= z <= 4; sum(z) <= 12; E[z] == 1.5\n%s"
    plain = f"random z[4] {{ {facts} }}\nevaluate sup(E[pos(max(z) - 2)])"
    medians = plain % "P[z[i] <= 1] >= 0.5 for i in range(4); P[z[i] >= 1] >= 0.7 for i in range(4)"
    exact = value(medians)
    monkeypatch.setattr(limits, "CELLS", 16)
    monkeypatch.setattr("droc.passes.elimination.indicators._CELLS_IN_A_CHUNK", 4)
    assert exact - 1e-6 <= value(medians, "conservative") <= value(plain % "") + 1e-6


def test_a_dependent_sum_of_many_maxima_stays_small():
    program = droc.compile(source=shortages("z >= 0; sum(z) <= n; E[abs(z - 1)] <= 0.5", 1000))
    assert program.guarantee == "conservative"
    assert program.A.nnz < 100_000
