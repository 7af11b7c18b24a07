"""Worst cases as linear programs over a grid of rays, with means taken by plain quadrature."""

import numpy as np
from scipy.optimize import linprog, minimize_scalar
from scipy.special import betaincinv


def pos(x):
    return np.maximum(x, 0)


def grid(*axes):
    return np.array([axis.ravel() for axis in np.meshgrid(*axes)])


def spread(centre, reach, count):
    """Points that are densest at the centre."""
    return centre + reach * np.sinh(np.linspace(-3, 3, count)) / np.sinh(3)


class Rays:
    """`ends` has a row for each outcome, or is one such row."""

    def __init__(self, mode, ends, alpha=1.0, gamma=1, nodes=None):
        nodes = nodes or (2000 if np.ndim(ends) == 1 else 300)
        shares = betaincinv(alpha, gamma, (np.arange(nodes) + 0.5) / nodes)
        mode = np.reshape(mode, (*np.shape(mode), 1, 1))
        self.points = mode + (ends[..., None] - mode) * shares

    def mean(self, function):
        return function(self.points).mean(axis=-1)

    def worst(self, loss, equal=(), at_most=()):
        """Facts are pairs of a function and a level."""
        return most(self.mean(loss), self.rows(equal), self.rows(at_most))

    def least_worst(self, loss, bounds, equal=(), at_most=()):
        """`loss` takes a scalar decision, then the outcomes."""
        facts = self.rows(equal), self.rows(at_most)

        def worst(x):
            return most(self.mean(lambda z: loss(x, z)), *facts)

        precision = {"xatol": 1e-3 * (bounds[1] - bounds[0])}
        return minimize_scalar(worst, bounds=bounds, options=precision).fun

    def rows(self, facts):
        return [(self.mean(function), level) for function, level in facts]


def most(gains, equal, at_most=()):
    equal = [(np.ones(len(gains)), 1.0), *equal]
    a_eq, b_eq = zip(*equal, strict=True)
    a_ub, b_ub = zip(*at_most, strict=True) if at_most else (None, None)
    result = linprog(-gains, a_ub, b_ub, a_eq, b_eq, options={"presolve": False})
    assert result.status == 0, result.message
    return -result.fun


def two_moments(mean, covariance):
    """As facts about two outcomes."""
    facts = [(lambda z, i=i: z[i], mean[i]) for i in range(2)]
    return facts + [
        (lambda z, i=i, j=j: (z[i] - mean[i]) * (z[j] - mean[j]), covariance[i][j])
        for i, j in [(0, 0), (0, 1), (1, 1)]
    ]
