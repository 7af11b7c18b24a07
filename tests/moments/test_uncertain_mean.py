"""A spread about an uncertain mean, against linear programs over a grid at each of many means."""

import numpy as np
import pytest
from scipy.optimize import linprog

import droc

GRID = np.linspace(-20, 20, 1601)
UNITS = [(1e4, 3e6), (1e-4, -0.2)]
# The form z[0] + 2 z[1] has the variance 4 + 4 + 8, and a mean within 2 of zero.
FACTS = "abs(E[z]) <= [1, 0.5]; cov(z) << [[4, 1], [1, 2]]"


def primal(loss, variance=16, means=(-2, 0.5, 2), grid=GRID):
    def at(mean):
        moments = np.array([grid**0, grid])
        return -linprog(-loss(grid), [(grid - mean) ** 2], [variance], moments, [1, mean]).fun

    return max(map(at, means))


def solved(goal, unit=1.0, offset=0.0, facts=FACTS):
    z = f"let z = (y - {offset})/[{unit}, 1]"
    solution = droc.solve(source=f"random y[2] {{ {z}; {facts} }}\n{z}; let u = z @ [1, 2]; {goal}")
    assert solution.status == "optimal"
    return solution


LOSSES = {
    "E[max(3*(u - 1), -2*u, 1)]": lambda u: np.maximum(np.maximum(3 * (u - 1), -2 * u), 1),
    "E[pos(-u - 4)]": lambda u: np.maximum(-u - 4, 0),
    "E[(u + 1)^2]": lambda u: (u + 1) ** 2,
    "E[huber(u - 1, 2)]": lambda u: np.where(abs(u - 1) < 2, (u - 1) ** 2 / 2, 2 * abs(u - 1) - 2),
    "P[u >= 7]": lambda u: 1.0 * (u >= 7 - 1e-9),
    "P[u <= -9]": lambda u: 1.0 * (u <= -9 + 1e-9),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_of_one_direction(loss):
    wanted = primal(LOSSES[loss])
    for unit, offset in UNITS:
        solution = solved(f"evaluate sup({loss})", unit, offset)
        assert solution.guarantee == "exact"
        assert solution.objective == pytest.approx(wanted, rel=1e-4)


def test_a_direction_that_the_decisions_choose():
    solution = solved("var x[2]; x == [1, 2]; minimize E[max(3*(z @ x - 1), -2*z @ x, 1)]")
    assert (solution.guarantee, solution.problem_class) == ("exact", "SOCP")
    assert solution.objective == pytest.approx(primal(next(iter(LOSSES.values()))), rel=1e-4)


CLOSED_FORMS = {
    "evaluate sup(VaR(u, 0.1))": 2 + 3 * 4,
    "evaluate sup(CVaR(-u, 0.1) + 3*E[u] + std(u))": 2 * 2 + 3 * 4 + 4,
    "evaluate sup(variance(u))": 16,
    "var t; P[u <= t] >= 0.9; minimize t": 2 + 3 * 4,
    "var t; sharpe(u + t) >= 0.5; minimize t": 2 + 0.5 * 4,
    "evaluate inf(sharpe(u + 3))": 1 / 4,
    "evaluate sup(E[z[0]^2 + (z[1] - 1)^2])": 4 + 1 + 2 + 1.5**2,
}


@pytest.mark.parametrize("goal", CLOSED_FORMS)
def test_closed_forms(goal):
    for unit, offset in UNITS:
        solution = solved(goal, unit, offset)
        assert solution.guarantee == "exact"
        assert solution.objective == pytest.approx(CLOSED_FORMS[goal], rel=1e-5)


@pytest.mark.parametrize(
    ("facts", "goal", "value"),
    [
        ("norm(E[z]) <= 1; cov(z) << eye(2)", "E[u^2]", 10),
        ("norm(E[z]) <= 1; cov(z) << eye(2)", "VaR(u, 0.1)", 4 * 5**0.5),
        ("E[z] <= 1; std(z) <= [1, 2]", "CVaR(u, 0.1)", 3 + 3 * 5),
        ("abs(E[z]) <= 1; E[abs(z - E[z])] <= 2", "E[abs(z[0])]", 3),
    ],
)
def test_other_sets_of_means_and_other_central_facts(facts, goal, value):
    solution = solved(f"evaluate sup({goal})", facts=facts)
    assert (solution.guarantee, solution.objective) == ("exact", pytest.approx(value, rel=1e-5))


ON_A_RANGE = "abs(E[z]) <= 2; variance(z) <= 16; z >= -5"
OUTSIDE = {
    "a support": (
        ON_A_RANGE,
        "E[abs(z[0] + 4)]",
        lambda: primal(lambda u: abs(u + 4), grid=GRID[600:]),
    ),
    "a monotone loss on a support": (
        "-5 <= z <= 5; variance(z) <= 4",
        "E[pos(z[0] - 4)]",
        lambda: 1,
    ),
    "a loss that is not convex": (FACTS, "E[min(abs(u), 1)]", lambda: 1),
    "a band": (FACTS, "P[1 <= u <= 1.5]", lambda: 1),
    "a spread of a curved loss": (FACTS, "CVaR(abs(u), 0.5)", lambda: 6),
    "a mean with one bound": (
        "E[z] <= 2; variance(z) <= 16",
        "E[pos(z[0] - 3)]",
        lambda: primal(lambda u: np.maximum(u - 3, 0)),
    ),
    "two directions in a disc": ("norm(E[z]) <= 1; cov(z) << eye(2)", "E[max(z)]", lambda: 1.366),
}


@pytest.mark.parametrize("name", OUTSIDE)
def test_anything_else_gets_a_safe_bound(name):
    facts, goal, least = OUTSIDE[name]
    solution = solved(f"evaluate sup({goal})", facts=facts)
    assert solution.guarantee == "conservative"
    assert least() - 1e-5 <= solution.objective <= 1.5 * least()


@pytest.mark.parametrize("worst", ["E[max(3*(u - 1), -2*u, 1)]", "P[u >= 7]", "CVaR(u, 0.1)"])
def test_the_worst_distribution_has_one_mean(worst):
    (report,) = solved(f"evaluate sup({worst})", *UNITS[0]).verify()
    assert report.verified


def test_another_block_keeps_its_own_worst_case():
    solution = solved("random v { 0 <= v <= 2 }; evaluate sup(std(u) + CVaR(v, 0.5))")
    assert (solution.guarantee, solution.objective) == ("exact", pytest.approx(6, rel=1e-5))


@pytest.mark.parametrize(
    "facts", ["3 <= E[z] <= 2; std(z) <= 1", "0 <= E[z] <= 1; variance(z) <= -1"]
)
def test_an_empty_set_is_found(facts):
    solution = droc.solve(source=f"random z {{ {facts} }}\nevaluate sup(E[abs(z)])")
    assert solution.status == "empty_ambiguity_set"
