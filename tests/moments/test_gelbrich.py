"""Gelbrich balls, against a primal program in the moments of each piece."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import sqrtm
from scipy.optimize import minimize

import droc

MU, S = np.array([3.0, -1.0]), np.array([[0.04, 0.5], [0.5, 25.0]])
UNITS = [(1e4, 3e6), (1e-4, -0.2)]


def primal(slopes, levels, covariance, radius, floor=None):
    """The largest mean of a maximum of pieces in z - MU. Each piece has its own moment matrix."""
    parts = [cp.Variable((3, 3), PSD=True) for _ in levels]
    total, cross = sum(parts), cp.Variable((2, 2))
    mean, second, zeros = total[:2, 2:], total[:2, :2], np.zeros((2, 1))
    one = np.ones((1, 1))
    joint = cp.bmat([[second, cross, mean], [cross.T, covariance, zeros], [mean.T, zeros.T, one]])
    rules = [total[2, 2] == 1, joint >> 0]
    rules.append(cp.trace(second + covariance - 2 * cross) <= radius**2)
    rules += [] if floor is None else [part[0, 2] >= floor * part[2, 2] for part in parts]
    value = sum(p[2] @ np.append(a, b) for p, a, b in zip(parts, slopes, levels, strict=True))
    return cp.Problem(cp.Maximize(value), rules).solve(solver="CLARABEL")


def solved(goal, covariance, radius, unit=1.0, offset=0.0, facts="", **data):
    source = f"""{"".join(f"param {name}; " for name in ("mu", "S", "r", *data))}
    random y[2] {{ gelbrich(y, mu, S) <= r; {facts} }}
    let z = (y - mu)/{unit}
    {goal}"""
    data |= {"mu": MU * unit + offset, "S": covariance * unit**2, "r": radius * unit}
    solution = droc.solve(source=source, data=data)
    assert (solution.status, solution.guarantee) == ("optimal", "exact")
    return solution


PIECES = {
    "one piece": ([[2, -1]], [0.5], "SOCP|LP"),
    "on a line": ([[1, 0.2], [4, 0], [-5, 0.6]], [0, -1, -2], "SOCP"),
    "in the plane": ([[1, 0.2], [4, 0], [0, -1]], [0, -1, -2], "SDP"),
}


@pytest.mark.parametrize(("unit", "offset"), UNITS)
@pytest.mark.parametrize("covariance", [S, np.outer([0.3, 2], [0.3, 2])], ids=["full", "singular"])
@pytest.mark.parametrize("name", PIECES)
def test_a_maximum_of_pieces(name, covariance, unit, offset):
    slopes, levels, classes = PIECES[name]
    goal = "evaluate sup(E[max(a @ z + b)])"
    solution = solved(goal, covariance, 0.7, unit, offset, a=slopes, b=levels)
    assert solution.objective == pytest.approx(primal(slopes, levels, covariance, 0.7), rel=1e-4)
    assert solution.problem_class in classes.split("|")
    assert unit > 1 or all(report.verified for report in solution.verify())


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0.05, 20))
def test_random_pieces(seed, radius):
    random = np.random.default_rng(seed)
    slopes, levels = random.normal(size=(3, 2)), random.normal(size=3)
    solution = solved("evaluate sup(E[max(a @ z + b)])", S, radius, a=slopes, b=levels)
    assert solution.objective == pytest.approx(primal(slopes, levels, S, radius), rel=1e-4)


@pytest.mark.parametrize("radius", [0, 1e-4, 50])
@pytest.mark.parametrize(("unit", "offset"), UNITS)
def test_the_mean_square_has_a_closed_form(radius, unit, offset):
    solution = solved("evaluate sup(E[sum_squares(z)])", S, radius, unit, offset)
    assert solution.objective == pytest.approx((np.trace(S) ** 0.5 + radius) ** 2, rel=2e-6)


@pytest.mark.parametrize(("unit", "offset"), UNITS)
def test_a_quantile_against_a_search_over_moments(unit, offset):
    """With Cantelli's bound at each mean and covariance, and the distance as it is defined."""
    a, root = np.array([4.0, -0.3]), sqrtm(S)

    def room(v):
        covariance = (factor := root + v[2:].reshape(2, 2)) @ factor.T
        apart = np.trace(covariance + S - 2 * sqrtm(root @ covariance @ root)).real
        return 0.1**2 - v[:2] @ v[:2] - apart

    def quantile(v):
        return a @ v[:2] + 3 * np.linalg.norm(a @ (root + v[2:].reshape(2, 2)))

    rule = {"type": "ineq", "fun": room}
    wanted = -minimize(lambda v: -quantile(v), np.full(6, 0.01), constraints=rule, tol=1e-10).fun
    for goal in (
        "var t; P[a @ z <= t] >= 0.9; minimize t",
        "evaluate sup(VaR(a @ z, 0.1))",
        "evaluate sup(CVaR(a @ z, 0.1))",
    ):
        assert solved(goal, S, 0.1, unit, offset, a=a).objective == pytest.approx(wanted, rel=1e-4)


def test_a_quadratic_event_meets_markovs_bound():
    solution = solved("var t; P[sum_squares(z) <= t] >= 0.9; minimize t", np.zeros((2, 2)), 2)
    assert solution.objective == pytest.approx(4 / 0.1, rel=1e-5)


def test_beside_a_support():
    slopes, levels = [[0, 0], [-4, 0.1]], [0, -0.2]
    goal = "evaluate sup(E[max(a @ z + b)])"
    solution = solved(goal, S, 0.7, facts="y[0] >= mu[0] - 0.3", a=slopes, b=levels)
    assert solution.objective == pytest.approx(primal(slopes, levels, S, 0.7, -0.3), rel=1e-4)
    assert solution.objective < primal(slopes, levels, S, 0.7) - 0.1


BALL = "gelbrich(z, 10, 4) <= 1"
WITH_OTHER_FACTS = {
    f"random z {{ {BALL}; E[z] == 10.6 }}\nevaluate sup(std(z))": 2.8,
    f"random z {{ {BALL}; symmetric(z, 10) }}\nevaluate sup(E[pos(z - 10)])": 1.5,
    f"random z {{ {BALL}; gelbrich(z, 9.5, 4) <= 1 }}\nevaluate sup(E[z])": 10.5,
    f"random z {{ {BALL} }}\nevaluate inf(E[(z - 10)^2])": 1,
    f"random z {{ {BALL}; z in rows([7, 13]) }}\nevaluate sup(variance(z))": 9,
    f"random z, u {{ {BALL}; 0 <= u <= 2 }}\nevaluate sup(E[z + u])": 13,
    f"random z {{ regime 0.5 {{ {BALL} }}; regime 0.5 {{ z == 1 }} }}\nevaluate sup(E[z])": 6,
    f"random z {{ {BALL}; regime 0.5 {{ z >= 9 }}; regime 0.5 {{ }} }}\nevaluate sup(E[z])": 11,
    f"random z {{ {BALL}; z >= -99 }}\nevaluate sup(VaR(z, 0.1))": 16 + 10**0.5,
    "random a, b { gelbrich([b, a], [1, 2], diag([0, 9])) <= 1 }\nevaluate sup(E[a] + std(a))": 5
    + 2**0.5,
}


@pytest.mark.parametrize("source", WITH_OTHER_FACTS)
def test_with_other_facts(source):
    solution = droc.solve(source=source)
    assert (solution.status, solution.guarantee) == ("optimal", "exact")
    assert solution.objective == pytest.approx(WITH_OTHER_FACTS[source], rel=1e-4)


def test_a_support_out_of_reach_is_an_empty_set():
    solution = droc.solve(source=f"random z {{ {BALL}; z <= 8 }}\nevaluate sup(E[z])")
    assert solution.status == "empty_ambiguity_set"


@pytest.mark.parametrize(
    ("fact", "fault"),
    [
        ("gelbrich(z, 0, [[1, 2], [2, 1]]) <= 1", "least eigenvalue is -1"),
        ("gelbrich(z, 0, [1, 2]) <= 1", "order 2"),
        ("gelbrich(z, 0, [[1, 0], [0.5, 1]]) <= 1", "symmetric"),
        ("gelbrich(z, [0, 0, 0], eye(2)) <= 1", "`mu` has shape"),
        ("gelbrich(z, 0, eye(2)) >= 1", "stands only as"),
        ("gelbrich(z, 0, eye(2)) <= -1", "negative"),
        ("gelbrich(z, 0, eye(2)) <= 1; unimodal(z, 0)", "no rule joins"),
    ],
)
def test_a_fault_is_named(fact, fault):
    with pytest.raises(droc.DrocError, match=fault):
        droc.compile(source=f"random z[2] {{ {fact} }}\nevaluate sup(E[z[0]])")
