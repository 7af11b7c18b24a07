"""Functionals from their definitions, on weighted values.

Values have one row for each entry and one column for each outcome. Each measure returns its
value and its threshold, at which its integrand has a kink.
"""

from collections.abc import Callable

import numpy as np

from droc.ir.arrays import Array

Utility = Callable[[Array], Array]

_SUM_ERROR = 1e-12
_GOLDEN = (np.sqrt(5) - 1) / 2


def quantile(weights: Array, x: Array, eps: Array | float) -> Array:
    """The least t with P[X > t] <= eps."""
    order = (-x).argsort(axis=1)
    within = weights[order].cumsum(axis=1) <= np.reshape(eps, (-1, 1)) + _SUM_ERROR
    rows, place = np.arange(len(x)), within.sum(axis=1).clip(max=x.shape[1] - 1)
    return np.asarray(x[rows, order[rows, place]])


def value_at_risk(weights: Array, x: Array, eps: Array) -> tuple[Array, Array]:
    t = quantile(weights, x, eps)
    return t, t


def conditional_value_at_risk(weights: Array, x: Array, eps: Array) -> tuple[Array, Array]:
    t = quantile(weights, x, eps)
    return t + np.maximum(x - t[:, None], 0) @ weights / eps, t


def entropic_value_at_risk(weights: Array, x: Array, eps: Array) -> tuple[Array, None]:
    return entropic_bound(weights, x, eps)[0], None


def entropic_bound(weights: Array, x: Array, eps: Array) -> tuple[Array, Array]:
    """The least u log(E[exp(X/u)]/eps) over u > 0, and that u."""
    top = x.max(axis=1)
    below = x - top[:, None]

    def bound(log_u: Array) -> Array:
        u = np.exp(log_u)
        return np.asarray(u * np.log1p(np.expm1(below / u[:, None]) @ weights) - u * np.log(eps))

    middle = np.log(np.maximum(-below.min(axis=1), 1e-200))
    log_u = _least(bound, middle - 35, middle + 25)
    return top + bound(log_u), np.exp(log_u)


def deviation_from_median(weights: Array, x: Array) -> tuple[Array, Array]:
    t = quantile(weights, x, 0.5)
    return np.abs(x - t[:, None]) @ weights, t


def variance(weights: Array, x: Array) -> Array:
    return np.asarray((x - (x @ weights)[:, None]) ** 2 @ weights)


def optimised_equivalent(weights: Array, x: Array, utility: Utility) -> tuple[Array, Array]:
    def total(t: Array) -> Array:
        return np.asarray(t + utility(x - t[:, None]) @ weights)

    low, high = _bracket(weights, x)
    for _ in range(60):
        width, middle = high - low, total((low + high) / 2)
        noise = 1e-12 * width
        left, right = total(low) < middle - noise, total(high) < middle - noise
        if not (left | right).any():
            break
        low, high = low - left * width, high + right * width
    t = _least(total, low, high)
    return total(t), t


def shortfall(weights: Array, x: Array, utility: Utility) -> tuple[Array, Array]:
    t = _first(lambda t: utility(x - t[:, None]) @ weights <= 0, *_bracket(weights, x))
    return t, t


def certainty_equivalent(weights: Array, x: Array, utility: Utility) -> tuple[Array, Array]:
    """The largest t whose disutility is at most the mean disutility."""
    level = utility(x) @ weights
    return _first(lambda t: utility(t[:, None])[:, 0] > level, *_bracket(weights, x)), 0 * level


WITH_TAIL: dict[str, Callable[[Array, Array, Array], tuple[Array, Array | None]]] = {
    "VaR": value_at_risk,
    "CVaR": conditional_value_at_risk,
    "EVaR": entropic_value_at_risk,
}
WITH_UTILITY = {"OCE": optimised_equivalent, "shortfall": shortfall, "CE": certainty_equivalent}
PLAIN: dict[str, Callable[[Array, Array], tuple[Array, Array | None]]] = {
    "E": lambda weights, x: (x @ weights, None),
    "variance": lambda weights, x: (variance(weights, x), None),
    "std": lambda weights, x: (np.sqrt(variance(weights, x)), None),
    "sharpe": lambda weights, x: (x @ weights / np.sqrt(variance(weights, x)), None),
    "mad_median": deviation_from_median,
    "cov": lambda weights, x: (np.cov(x, aweights=weights, ddof=0).ravel(), None),
}


def _bracket(weights: Array, x: Array) -> tuple[Array, Array]:
    mean = x @ weights
    spread = np.abs(x - mean[:, None]) @ weights + 1e-6 * np.abs(mean) + 1e-12
    return mean - spread, mean + spread


def _first(holds: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where a test that fails below and holds above starts to hold."""
    for _ in range(100):
        left, right, width = holds(low), ~holds(high), high - low
        if not (left | right).any():
            break
        low, high = low - left * width, high + right * width
    else:
        low, high = np.where(left, -np.inf, low), np.where(right, np.inf, high)
    for _ in range(64):
        middle = (low + high) / 2
        good = holds(middle)
        low, high = np.where(good, low, middle), np.where(good, middle, high)
    return np.asarray((low + high) / 2)


def _least(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Golden sections, for a function that falls and then rises, entry by entry."""
    for _ in range(70):
        a, b = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        left = function(a) < function(b)
        low, high = np.where(left, low, a), np.where(left, b, high)
    return np.asarray((low + high) / 2)
