"""Worst cases by a linear program over the masses of given extreme distributions."""

import numpy as np
from scipy.optimize import linprog


def most(payoff, equal=(), at_most=()):
    """The largest mean of the payoff, given pairs of values and their mean; None if impossible."""
    equal = [(np.ones(len(payoff)), 1), *equal]
    result = linprog(
        -np.asarray(payoff, dtype=float),
        A_ub=np.array([values for values, _ in at_most], dtype=float) if at_most else None,
        b_ub=[mean for _, mean in at_most] or None,
        A_eq=np.array([values for values, _ in equal], dtype=float),
        b_eq=[mean for _, mean in equal],
        method="highs-ipm",
    )
    assert result.status in (0, 2), result.message
    return -result.fun if result.status == 0 else None


def near(points, gap=1e-6):
    """The points with their neighbours on both sides, where strictness shows."""
    return np.unique(np.add.outer(points, [-gap, 0, gap]))


def plane(first, second):
    return np.array(np.meshgrid(first, second)).reshape(2, -1)
