"""droc's bounds against a primal linear program over a grid, which shares nothing with the duals.

Every kink and edge lies on whole numbers, and the grid has a point just either side of each, so
the primal is exact but for the curvature of squares.
"""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import droc

TOP = 8
NUDGE = 1e-6


def grid(dimension):
    whole = np.arange(TOP + 1.0)
    fine = np.linspace(0, TOP, (40 if dimension == 1 else 4) * TOP + 1)
    axis = np.unique(np.clip(np.concatenate([fine, whole - NUDGE, whole + NUDGE]), 0, TOP))
    return np.stack(np.meshgrid(*[axis] * dimension), axis=-1).reshape(-1, dimension)


@st.composite
def functions(draw, dimension, kinds):
    """A function of z as text and as NumPy."""
    i, j = draw(st.integers(0, dimension - 1)), dimension - 1
    a, b = sorted(draw(st.lists(st.integers(1, TOP - 1), min_size=2, max_size=2, unique=True)))
    return {
        "mean": (f"E[z[{i}]]", lambda z: z[:, i]),
        "mad": (f"E[abs(z[{i}] - {a})]", lambda z: np.abs(z[:, i] - a)),
        "excess": (f"E[pos(z[{i}] - {b})]", lambda z: np.maximum(z[:, i] - b, 0)),
        "square": (f"E[(z[{i}] - {a})^2]", lambda z: (z[:, i] - a) ** 2),
        "huber": (
            f"E[huber(z[{i}] - {b}, 1)]",
            lambda z: np.where(
                abs(z[:, i] - b) < 1, (z[:, i] - b) ** 2 / 2, abs(z[:, i] - b) - 0.5
            ),
        ),
        "box": (f"P[{a} <= z <= {b}]", lambda z: ((a <= z) & (z <= b)).all(axis=1)),
        "below": (f"P[z[{i}] <= {a}]", lambda z: z[:, i] <= a),
        "above": (f"P[z[{i}] > {b}]", lambda z: z[:, i] > b),
        "either": (f"P[z[0] < {a} or z[{j}] >= {b}]", lambda z: (z[:, 0] < a) | (z[:, j] >= b)),
        "total": (
            f"E[pos(sum(z) - {dimension * a})]",
            lambda z: np.maximum(z.sum(axis=1) - dimension * a, 0),
        ),
        "sum": (
            f"E[sum(max(2*(z - {a}), {a} - z))]",
            lambda z: np.maximum(2 * (z - a), a - z).sum(axis=1),
        ),
        "capped": (
            f"E[min(pos(z[{i}] - {a}), {b - a})]",
            lambda z: np.clip(z[:, i] - a, 0, b - a),
        ),
        "concave": (
            f"E[min(z[0], {a}) - z[{j}]/2]",
            lambda z: np.minimum(z[:, 0], a) - z[:, j] / 2,
        ),
        "cross": (f"E[(z[0] - {a})*({b} - z[{j}])/4]", lambda z: (z[:, 0] - a) * (b - z[:, j]) / 4),
    }[draw(st.sampled_from(kinds))]


FACTS = ["mean", "mad", "excess", "square", "box", "below", "above", "either", "total"]
LOSSES = [*FACTS, "sum", "capped", "concave", "cross"]


@st.composite
def models(draw):
    """Facts are read off a few atoms, with room to spare, so the set is never empty."""
    dimension = draw(st.integers(1, 2))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    atoms, weights = rng.integers(0, 2 * TOP + 1, (8, dimension)) / 2, rng.dirichlet(np.ones(8))
    facts = []
    for text, f in draw(st.lists(functions(dimension, FACTS), min_size=1, max_size=4)):
        facts.append((text, f, draw(st.sampled_from(["<=", ">=", "=="])), weights @ f(atoms)))
    if draw(st.booleans()) and all("^2" not in fact[0] for fact in facts):
        loss = draw(functions(dimension, [k for k in LOSSES if k not in ("square", "cross")]))
        text, f = draw(functions(dimension, ["huber"]))
        facts.append((text, f, "<=", weights @ f(atoms)))
    else:
        loss = draw(functions(dimension, LOSSES))
    return dimension, facts, loss, draw(st.sampled_from([1, -1]))


def primal(dimension, facts, loss, sign):
    points = grid(dimension)
    equal = [(np.ones(len(points)), 1.0)]
    below = [(np.zeros(len(points)), 0.0)]
    for _, f, relation, level in facts:
        side = -1 if relation == ">=" else 1
        (equal if relation == "==" else below).append((side * f(points), side * level))
    result = linprog(-sign * loss(points), *zip(*below, strict=True), *zip(*equal, strict=True))
    assert result.status == 0
    return -result.fun


@settings(
    max_examples=120, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(models())
def test_a_grid_never_beats_the_bound_and_meets_an_exact_one(model):
    dimension, facts, (loss, f), sign = model
    lines = "\n".join(f"{text} {relation} {float(level)!r}" for text, _, relation, level in facts)
    source = f"random z[{dimension}] {{\n0 <= z <= {TOP}\n{lines}\n}}\nevaluate sup({sign}*{loss})"
    solution = droc.solve(source=source)
    attained = primal(dimension, facts, f, sign)
    assert solution.status == "optimal", source
    assert attained <= solution.objective + 1e-5, source
    if solution.guarantee == "exact":
        curved = any(mark in source for mark in ("^2", "huber", ")*("))
        accuracy = (1e-3 if dimension == 1 else 5e-2) if curved else 1e-4
        assert attained == pytest.approx(solution.objective, abs=accuracy), source
