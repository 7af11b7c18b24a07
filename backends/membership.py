"""How far a vector is from a cone, as a small change that puts it inside."""

import numpy as np

from droc.backends.layout import Layout
from droc.backends.terms import ratio
from droc.ir.arrays import Array
from droc.ir.cones import Cone, Kind, triangle, unpack_triangle


def repair(layout: Layout, slack: Array, size: Array | None = None) -> Array:
    """A v with slack + v in K, short when each entry is measured in its `size`."""
    size = np.ones(len(slack)) if size is None else size
    change = np.zeros(len(slack))
    with np.errstate(all="ignore"):
        for cone, rows in layout.items():
            change[rows] = _REPAIRS[cone.kind](slack[rows], size[rows], cone)
    return change


def into_dual(layout: Layout, y: Array, size: Array | None = None) -> Array:
    """A point of the dual cone of K near y."""
    y, size = y.copy(), np.ones(len(y)) if size is None else size
    with np.errstate(all="ignore"):
        for cone, rows in layout.items():
            if cone.kind in (Kind.EXPONENTIAL, Kind.POWER):
                onto = dual_to_primal(cone).T
                change = _REPAIRS[cone.kind](y[rows] @ onto, size[rows] @ abs(onto), cone)
                y[rows] += change @ np.linalg.inv(onto)
            elif cone.kind is not Kind.ZERO:
                y[rows] += _REPAIRS[cone.kind](y[rows], size[rows], cone)
    return y


def dual_to_primal(cone: Cone) -> Array:
    """The matrix that takes the dual of an exponential or a power cone onto the cone itself."""
    if cone.kind is Kind.EXPONENTIAL:
        return np.array([[1.0, -1, 0], [-1, 0, 0], [0, 0, 1]])
    return np.diag([1 / cone.alpha, 1 / (1 - cone.alpha), 1])


def _second_order(s: Array, size: Array, cone: Cone) -> Array:
    head, tail = np.maximum(s[:, :1], 0), s[:, 1:]
    norm = np.sqrt((tail**2).sum(axis=1, keepdims=True))
    return _nearest(s, size, [np.maximum(head, norm), tail], [head, tail * np.fmin(head / norm, 1)])


def _rotated(s: Array, size: Array, cone: Cone) -> Array:
    u, v, tail = np.maximum(s[:, :1], 0), np.maximum(s[:, 1:2], 0), s[:, 2:]
    half = (tail**2).sum(axis=1, keepdims=True) / 2
    even = np.sqrt(half * size[:, :1] / size[:, 1:2])
    return _nearest(
        s,
        size,
        [u, v, tail * np.fmin(np.sqrt(u * v / half), 1)],
        [np.maximum(u, half / v), v, tail],
        [u, np.maximum(v, half / u), tail],
        [np.maximum(u, even), np.maximum(v, half / even), tail],
    )


def _exponential(s: Array, size: Array, cone: Cone) -> Array:
    x, y, z = s[:, :1], np.maximum(s[:, 1:2], 0), np.maximum(s[:, 2:], 0)
    return _nearest(
        s,
        size,
        [np.minimum(x, 0), np.zeros_like(y), z],
        [np.minimum(x, y * np.log(z / y)), y, z],
        [x, y, np.maximum(z, y * np.exp(x / y))],
    )


def _power(s: Array, size: Array, cone: Cone) -> Array:
    x, y, z, alpha = np.maximum(s[:, :1], 0), np.maximum(s[:, 1:2], 0), s[:, 2:], cone.alpha
    mean = x**alpha * y ** (1 - alpha)
    return _nearest(
        s,
        size,
        [x, y, np.clip(z, -mean, mean)],
        [np.maximum(x, (abs(z) / y ** (1 - alpha)) ** (1 / alpha)), y, z],
        [x, np.maximum(y, (abs(z) / x**alpha) ** (1 / (1 - alpha))), z],
    )


def _nearest(s: Array, size: Array, *points: list[Array]) -> Array:
    """The shortest step to one of some points of the cone. The first point must be finite."""
    steps = np.array([np.concatenate(parts, axis=1) for parts in points]) - s
    length = ratio(steps, size).sum(axis=2)
    best = np.where(np.isnan(length), np.inf, length).argmin(axis=0)
    shortest: Array = steps[best, np.arange(len(s))]
    return shortest


def _semidefinite(s: Array, size: Array, cone: Cone) -> Array:
    """Raise the diagonal, or take away the negative eigenvalues, of the balanced matrix."""
    row, column, weight = triangle(cone.size)
    root = np.sqrt(size[:, row == column])
    unit = root[:, row] * root[:, column]
    values, vectors = np.linalg.eigh(unpack_triangle(np.where(unit > 0, s / unit, 0), cone.size))
    lacking = (vectors * np.maximum(-values, 0)[:, None, :]) @ vectors.transpose(0, 2, 1)
    projected = lacking[:, row, column] * weight
    raised = np.maximum(-values[:, :1], 0) * (row == column)
    steps = [np.where(unit > 0, unit * step, -s) for step in (raised, projected)]
    return _nearest(np.zeros_like(s), size, *([step] for step in steps))


_REPAIRS = {
    Kind.ZERO: lambda s, size, cone: -s,
    Kind.NONNEGATIVE: lambda s, size, cone: np.maximum(-s, 0),
    Kind.SECOND_ORDER: _second_order,
    Kind.ROTATED: _rotated,
    Kind.EXPONENTIAL: _exponential,
    Kind.POWER: _power,
    Kind.PSD: _semidefinite,
}
