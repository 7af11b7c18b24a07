"""`using integers` against the best over every set of samples that may be given up."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize_scalar

import droc
from droc.backends.propagation import Box
from droc.passes.chance.linear_bounds import on_cut_box

N, TOP = 6, 9
SEEDED = settings(max_examples=15, derandomize=True, deadline=None, database=None)

# Each event's rows are a(x)'z + b(x) <= 0, given as the matrix of (z, 1) by (x, 1).
EVENTS = {
    "z <= x": [[[0, 0, 1], [0, 0, 0], [-1, 0, 0]], [[0, 0, 0], [0, 0, 1], [0, -1, 0]]],
    "z[0] <= x[0] + x[1] and z[0] + 2*z[1] <= 3*x[0] + x[1]": [
        [[0, 0, 1], [0, 0, 0], [-1, -1, 0]],
        [[0, 0, 1], [0, 0, 2], [-3, -1, 0]],
    ],
    "z @ x >= 6": [[[-1, 0, 0], [0, -1, 0], [0, 0, 6]]],
    "z @ x <= 20": [[[1, 0, 0], [0, 1, 0], [0, 0, -20]]],
    "z @ x >= 4 and z[0]*x[1] <= 7 + x[0]": [
        [[-1, 0, 0], [0, -1, 0], [0, 0, 4]],
        [[0, 1, 0], [0, 0, 0], [-1, 0, -7]],
    ],
}
REGIONS = {
    f"x <= {TOP}": (np.eye(2), [TOP, TOP]),
    f"x[0] + 2*x[1] <= {2 * TOP}": ([[1, 2]], [2 * TOP]),
}


def drawn(seed):
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 5, N) if seed % 2 else np.ones(N)
    return rng.integers(0, 8, (N, 2)) + (seed % 3 == 0) / 3, weights / weights.sum(), rng


def solved(facts, event, region, Y, q, cost, eps, unit):
    """In other units of the decisions, which must not matter."""
    text = f"""param Y[N, 2]; param q[N]; random z[2] {{ {facts} }}
    var y[2] >= 0; let x = y/{unit}; {region}
    P[{event}] >= 1 - {eps} using integers; minimize {cost.tolist()} @ x"""
    solution = droc.solve(source=text, data={"Y": Y, "q": q})
    assert solution.guarantee == "exact" and solution.status in ("optimal", "infeasible")
    return solution.objective if solution.status == "optimal" else np.inf


def least(cost, A, b):
    found = linprog(cost, A, b)
    return found.fun if found.status == 0 else np.inf


def subsets():
    return (list(lost) for k in range(N) for lost in combinations(range(N), k))


def worst_under_kl(mass, radius):
    def dual(weight):
        return weight * radius + 1 + weight * np.log(mass + (1 - mass) * np.exp(-1 / weight))

    return minimize_scalar(dual, bounds=(1e-2, 1e2)).fun if mass else 0.0


def worst_in_box(q, lost):
    return min(1.5 * q[lost].sum(), 1 - 0.5 * np.delete(q, lost).sum())


# The facts, the worst probability of some samples, and how far each may move in the inf-norm.
SETS = [
    ("z ~ empirical(Y, weights = q)", lambda q, lost: q[lost].sum(), 0),
    ("z in rows(Y); kl(z, q) <= 0.02", lambda q, lost: worst_under_kl(q[lost].sum(), 0.02), 0),
    ("z in rows(Y); variation(z, q) <= 0.2", lambda q, lost: q[lost].sum() + 0.1 * bool(lost), 0),
    ("z in rows(Y); 0.5*q <= prob(z) <= 1.5*q", worst_in_box, 0),
    (
        "z >= 0; wasserstein(z, Y, norm = inf, order = inf, weights = q) <= 0.5",
        lambda q, lost: q[lost].sum(),
        0.5,
    ),
]


@SEEDED
@given(
    st.sampled_from(SETS),
    st.sampled_from(list(EVENTS)),
    st.sampled_from(list(REGIONS)),
    st.sampled_from([0.2, 1 / 3, 0.5]),
    st.sampled_from([1e-3, 1, 1e4]),
    st.integers(0, 10_000),
)
def test_samples_that_stay_near_their_place(kind, event, region, eps, unit, seed):
    (facts, worst, move), (Y, q, rng) = kind, drawn(seed)
    cost = rng.integers(1, 6, 2) * (-1 if "<= 20" in event else 1)
    corners = np.maximum(Y[:, None] + move * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]), 0)
    rows = np.einsum("ick,jkl->icjl", np.dstack([corners, np.ones((N, 4))]), EVENTS[event])
    A, b = REGIONS[region]
    allowed = [set(lost) for lost in subsets() if worst(q, lost) <= eps + 1e-9]
    kept = (
        np.delete(rows, list(lost), axis=0).reshape(-1, 3)
        for lost in allowed
        if not any(lost < other for other in allowed)
    )
    best = min(least(cost, np.vstack([A, g[:, :2]]), np.append(b, -g[:, 2])) for g in kept)
    assert solved(facts, event, region, Y, q, cost, eps, unit) == pytest.approx(best, rel=1e-5)


@SEEDED
@given(
    st.sampled_from(list(EVENTS)[:4]),
    st.sampled_from(list(REGIONS)),
    st.sampled_from([0.2, 1 / 3, 0.5]),
    st.sampled_from([0.01, 0.2]),
    st.sampled_from([1e-3, 1, 1e4]),
    st.integers(0, 10_000),
)
@example(list(EVENTS)[1], list(REGIONS)[1], 1 / 3, 0.01, 1, 1021)  # ties at the quantile
def test_balls_of_order_one(event, region, eps, radius, unit, seed):
    """With the samples that fail outright fixed, the rest is a linear program in (x, t, s)."""
    Y, q, rng = drawn(seed)
    cost, forms = rng.integers(1, 6, 2) * (-1 if "<= 20" in event else 1), np.array(EVENTS[event])
    slopes = np.abs(forms[:, :2]).sum(axis=1)  # the 1-norm of a(x), for x >= 0
    if len(forms) > 1:
        forms, slopes = forms / slopes[:, 2, None, None], np.array([[0, 0, 1]])
    rows, (A, b) = np.einsum("ik,jkl->ijl", np.c_[Y, np.ones(N)], forms), REGIONS[region]

    def value(lost):
        kept = np.delete(np.arange(N), lost)
        g, own = rows[kept].reshape(-1, 3), np.eye(N)[kept].repeat(len(forms), axis=0)
        budget = np.r_[radius * slopes[0, :2], q[lost].sum() - eps, q]
        margins = np.c_[g[:, :2], np.ones(len(g)), -own]
        matrix = np.vstack([np.c_[A, np.zeros((len(A), N + 1))], margins, budget])
        limits = np.r_[b, -g[:, 2], -radius * slopes[0, 2]]
        return least(np.r_[cost, np.zeros(N + 1)], matrix, limits)

    best = min(value(lost) for lost in subsets() if q[lost].sum() < eps - 1e-9)
    facts = f"wasserstein(z, Y, norm = inf, weights = q) <= {radius}"
    assert solved(facts, event, region, Y, q, cost, eps, unit) == pytest.approx(best, rel=1e-5)


@settings(SEEDED, max_examples=100)
@given(st.integers(0, 10_000))
def test_the_bound_on_a_cut_box_is_that_of_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    c, a = rng.integers(-3, 4, (2, 3)).astype(float)
    low, high = rng.choice([-np.inf, -2, 0, 0], 3), rng.choice([np.inf, 0, 1, 4], 3)
    b = float(rng.integers(0, 5))
    found = linprog(-c, a[None], [b], bounds=np.c_[low, high], options={"presolve": False})
    expected = -found.fun if found.status == 0 else np.inf
    assert on_cut_box(c, a, b, Box(low, high)) == pytest.approx(expected)
