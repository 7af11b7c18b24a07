"""What is known of each nonlinear function: its values, curvature and monotonicity.

Every argument is a matrix with one row for each entry of the result.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from droc.ir.arrays import Array
from droc.ir.events import holds

NEITHER, CONVEX, CONCAVE, AFFINE = range(4)


class Trend(Enum):
    UP = auto()
    DOWN = auto()
    OUTWARD = auto()  # rises with the argument's size
    UP_FROM_ZERO = auto()  # rises, and is undefined below zero
    NONE = auto()


@dataclass(frozen=True)
class Function:
    evaluate: Callable[..., Array]  # of the parameter, then the arguments
    curvature: int
    trends: tuple[Trend, ...]
    degree: float | None = None  # of positive homogeneity in all arguments together
    least: float = -np.inf


def _norm(p: float, x: Array) -> Array:
    result: Array = np.linalg.norm(x, p, axis=-1)
    return result


def _huber(_: None, x: Array, delta: Array) -> Array:
    inside = np.minimum(np.abs(x), delta)
    result: Array = (inside * (np.abs(x) - inside / 2))[..., 0]
    return result


def _logsumexp(_: None, x: Array) -> Array:
    result: Array = np.logaddexp.reduce(x, axis=-1)
    return result


def _rel_entr(_: None, x: Array, y: Array) -> Array:
    return np.where(y < 0, np.nan, np.where(x == 0, 0.0, x * np.log(x / y)))[..., 0]


def _over(top: Array, y: Array, order: float = 1.0) -> Array:
    return np.where(y < 0, np.nan, np.where(top == 0, 0.0, top / y**order))[..., 0]


def _quad_form(_: None, x: Array, matrix: Array) -> Array:
    square = matrix.reshape(*x.shape, x.shape[-1])
    result: Array = np.einsum("...i,...ij,...j->...", x, square, x)
    return result


_UP, _DOWN, _OUT, _NONE = Trend.UP, Trend.DOWN, Trend.OUTWARD, Trend.NONE

_FUNCTIONS = {
    "max": Function(lambda _, x: x.max(axis=-1), CONVEX, (_UP,), 1),
    "abs": Function(lambda _, x: np.abs(x[..., 0]), CONVEX, (_OUT,), 1, 0),
    "norm": Function(_norm, CONVEX, (_OUT,), 1, 0),
    "huber": Function(_huber, CONVEX, (_OUT, _NONE), 2, 0),
    "exp": Function(lambda _, x: np.exp(x[..., 0]), CONVEX, (_UP,), None, 0),
    "log": Function(lambda _, x: np.log(x[..., 0]), CONCAVE, (_UP,)),
    "logsumexp": Function(_logsumexp, CONVEX, (_UP,)),
    "rel_entr": Function(_rel_entr, CONVEX, (_NONE, _DOWN), 1),
    "geo_mean": Function(lambda _, x: np.exp(np.log(x).mean(axis=-1)), CONCAVE, (_UP,), 1, 0),
    "quad_over_lin": Function(
        lambda _, x, y: _over((x * x).sum(axis=-1, keepdims=True), y), CONVEX, (_OUT, _DOWN), 1, 0
    ),
    # x^a y^(1 - a)
    "weighted_mean": Function(
        lambda a, x, y: (x**a * y ** (1 - a))[..., 0], CONCAVE, (_UP, _UP), 1, 0
    ),
    # abs(x)^p / y^(p - 1)
    "power_over": Function(
        lambda p, x, y: _over(np.abs(x) ** p, y, p - 1), CONVEX, (_OUT, _DOWN), 1, 0
    ),
    # y exp(x/y)
    "exp_over": Function(lambda _, x, y: (y * np.exp(x / y))[..., 0], CONVEX, (_UP, _NONE), 1, 0),
    "product": Function(lambda _, x, y: (x * y)[..., 0], NEITHER, (_NONE, _NONE)),
    "outer": Function(lambda _, x, y: (x * y)[..., 0], NEITHER, (_NONE, _NONE)),
    "quad_form": Function(_quad_form, NEITHER, (_NONE, _NONE)),
    "raise": Function(lambda _, x, y: (x**y)[..., 0], NEITHER, (_NONE, _NONE)),
    "sin": Function(lambda _, x: np.sin(x[..., 0]), NEITHER, (_NONE,)),
    "cos": Function(lambda _, x: np.cos(x[..., 0]), NEITHER, (_NONE,)),
    "indicator": Function(
        lambda p, g, payoff: holds(p.event, g) * payoff[..., 0], NEITHER, (_NONE, _NONE)
    ),
}

# These have no value at one outcome.
FUNCTIONALS = frozenset(
    {"E", "CVaR", "VaR", "EVaR", "variance", "std", "cov", "mad_median"}
    | {"OCE", "shortfall", "CE", "sharpe"}
)


def function(op: str, param: Any) -> Function:
    return _power(param) if op == "power" else _FUNCTIONS[op]


def has_values(op: str) -> bool:
    return op == "power" or op in _FUNCTIONS


def has_two_branches(op: str, param: Any) -> bool:
    """Whether it is an even negative power, which is convex on either side of zero."""
    return bool(op == "power" and param < 0 and param % 2 == 0)


def _power(p: float) -> Function:
    if p < 0:
        curvature, trend = CONVEX, _DOWN
    elif p < 1:
        curvature, trend = CONCAVE, _UP
    else:
        curvature, trend = CONVEX, _OUT if p % 2 == 0 else Trend.UP_FROM_ZERO
    least = -np.inf if p % 2 == 1 else 0.0
    return Function(lambda _, x: x[..., 0] ** p, curvature, (trend,), p, least)
