"""True worst cases from linear programs on grids, and the judgement of droc's answer by them."""

import numpy as np
import pytest
from scipy.optimize import linprog

import droc


def grid(*axes):
    """The coordinates of every point with one value from each axis."""
    return [coordinate.ravel() for coordinate in np.meshgrid(*axes)]


def largest_mean(loss, equal=(), at_most=()):
    """Over distributions on a grid. A fact is a function's values there, and its mean or bound."""
    equal = [(np.ones(len(loss)), 1), *equal]
    result = linprog(
        -np.asarray(loss, dtype=float),
        A_eq=[values for values, _ in equal],
        b_eq=[mean for _, mean in equal],
        A_ub=[values for values, _ in at_most] or None,
        b_ub=[bound for _, bound in at_most] or None,
    )
    assert result.status == 0, result.message
    return -result.fun


def share_above(end, level, mode=0.0, gamma=1):
    """P[z > level] for z = mode + lam (end - mode), with lam ~ Beta(1, gamma)."""
    reach = np.where(end == mode, 1e-12, end - mode)
    beyond = (1 - np.clip((level - mode) / reach, 0, 1)) ** gamma
    return np.where(reach > 0, beyond, 1 - beyond)


def mean_excess(end, level, alpha=1.0):
    """E[pos(lam end - level)] for a positive level, with lam ~ Beta(alpha, 1)."""
    cut = level / np.maximum(end, level)
    return end * alpha / (alpha + 1) * (1 - cut ** (alpha + 1)) - level * (1 - cut**alpha)


def assert_honest(model, truth, tolerance=1e-4, refusal=None):
    """The model minimises, or asks for a `sup`. Its answer is the truth, or a labelled safe bound.

    An error will do too, if `refusal` matches it.
    """
    try:
        solution = droc.solve(source=model)
    except droc.DrocError as error:
        assert refusal and refusal in error.message, error
        return
    endless = solution.status == "infeasible" or (
        solution.status == "unbounded" and "evaluate" in model
    )
    assert endless or solution.status == "optimal", solution
    found = np.inf if endless else solution.objective
    if solution.guarantee == "exact":
        assert found == pytest.approx(truth, abs=tolerance), solution
    else:
        assert found >= truth - tolerance, solution
