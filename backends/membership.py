"""How far a vector is from a cone, as a small change that puts it inside."""

import numpy as np

from droc.backends.layout import Layout
from droc.ir.arrays import Array
from droc.ir.cones import Cone, Kind, triangle, unpack_triangle


def repair(layout: Layout, slack: Array) -> Array:
    """A short v with slack + v in K; zero in every cone that holds already."""
    change = np.zeros(len(slack))
    with np.errstate(all="ignore"):
        for cone, rows in layout.items():
            change[rows] = _REPAIRS[cone.kind](slack[rows], cone)
    return change


def into_dual(layout: Layout, y: Array) -> Array:
    """A point of the dual cone of K near y."""
    y = y.copy()
    with np.errstate(all="ignore"):
        for cone, rows in layout.items():
            if cone.kind in (Kind.EXPONENTIAL, Kind.POWER):
                onto = dual_to_primal(cone)
                y[rows] += _REPAIRS[cone.kind](y[rows] @ onto.T, cone) @ np.linalg.inv(onto).T
            elif cone.kind is not Kind.ZERO:
                y[rows] += _REPAIRS[cone.kind](y[rows], cone)
    return y


def dual_to_primal(cone: Cone) -> Array:
    """The matrix that takes the dual of an exponential or a power cone onto the cone itself."""
    if cone.kind is Kind.EXPONENTIAL:
        return np.array([[1.0, -1, 0], [-1, 0, 0], [0, 0, 1]])
    return np.diag([1 / cone.alpha, 1 / (1 - cone.alpha), 1])


def _second_order(s: Array, cone: Cone) -> Array:
    change = np.zeros_like(s)
    change[:, 0] = np.maximum(np.sqrt((s[:, 1:] ** 2).sum(axis=1)) - s[:, 0], 0)
    return change


def _rotated(s: Array, cone: Cone) -> Array:
    # The t with 2(u + t)(v + t) = x'x, in a form that keeps its digits when u is far above v.
    u, v, squares = s[:, 0], s[:, 1], (s[:, 2:] ** 2).sum(axis=1)
    root = np.sqrt((u - v) ** 2 + 2 * squares)
    shift = np.where(u + v > 0, (squares - 2 * u * v) / (root + u + v), (root - u - v) / 2)
    change = np.zeros_like(s)
    change[:, :2] = np.maximum(shift, 0)[:, None]
    return change


def _exponential(s: Array, cone: Cone) -> Array:
    x, y, z = s[:, 0], np.maximum(s[:, 1], 0), np.maximum(s[:, 2], 0)
    return _nearest(
        s,
        (np.minimum(x, 0), np.zeros_like(y), z),
        (np.minimum(x, y * np.log(z / y)), y, z),
        (x, y, np.maximum(z, y * np.exp(x / y))),
    )


def _power(s: Array, cone: Cone) -> Array:
    x, y, z, alpha = np.maximum(s[:, 0], 0), np.maximum(s[:, 1], 0), s[:, 2], cone.alpha
    mean = x**alpha * y ** (1 - alpha)
    return _nearest(
        s,
        (x, y, np.clip(z, -mean, mean)),
        (np.maximum(x, (abs(z) / y ** (1 - alpha)) ** (1 / alpha)), y, z),
        (x, np.maximum(y, (abs(z) / x**alpha) ** (1 / (1 - alpha))), z),
    )


def _nearest(s: Array, *points: tuple[Array, Array, Array]) -> Array:
    """The shortest step to one of some points of the cone; those that are not finite lose."""
    steps: Array = np.array(points).transpose(0, 2, 1) - s
    length = abs(steps).sum(axis=2)
    best = np.where(np.isnan(length), np.inf, length).argmin(axis=0)
    shortest: Array = steps[best, np.arange(len(s))]
    return shortest


def _semidefinite(s: Array, cone: Cone) -> Array:
    values, vectors = np.linalg.eigh(unpack_triangle(s, cone.size))
    lacking = (vectors * np.maximum(-values, 0)[:, None, :]) @ vectors.transpose(0, 2, 1)
    row, column, weight = triangle(cone.size)
    change: Array = lacking[:, row, column] * weight
    return change


_REPAIRS = {
    Kind.ZERO: lambda s, cone: -s,
    Kind.NONNEGATIVE: lambda s, cone: np.maximum(-s, 0),
    Kind.SECOND_ORDER: _second_order,
    Kind.ROTATED: _rotated,
    Kind.EXPONENTIAL: _exponential,
    Kind.POWER: _power,
    Kind.PSD: _semidefinite,
}
