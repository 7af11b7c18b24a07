"""Conic forms of epigraphs and hypographs, for a vector t and the rows of each argument."""

from collections.abc import Callable
from math import isqrt

import numpy as np

from droc.ir.cones import triangle, triangle_index
from droc.ir.constraints import (
    Constraint,
    exponential,
    nonnegative,
    power,
    rotated,
    second_order,
    semidefinite,
)
from droc.ir.expr import Expr

New = Callable[..., Expr]  # makes variables of a given shape


def norm(p: float, new: New, t: Expr, x: Expr) -> list[Constraint]:
    if p == 2:
        return [second_order(t, x)]
    shares = new(*x.shape)
    cones = power(shares.flat, _beside(t, x), x.flat, 1 / p)
    return [cones, nonnegative(t - shares.sum(axis=1))]


def raised(p: float, new: New, t: Expr, base: Expr) -> list[Constraint]:
    x = base.flat
    if p == 2:
        return quad_over_lin(new, t, x, Expr.of(np.ones(t.size)))
    if p < 0:
        return [power(t, x, 1.0, 1 / (1 - p))]
    if p < 1:
        return weighted_mean(p, new, t, x, Expr.of(np.ones(t.size)))
    return [power(t, 1.0, x, 1 / p), *([] if p % 2 == 0 else [nonnegative(x)])]


def quad_over_lin(_: New, t: Expr, x: Expr, y: Expr) -> list[Constraint]:
    """Constant t and y become one radius, which keeps a tiny or a huge one well scaled."""
    if t.is_constant and y.is_constant and min(t.constant.min(), y.constant.min()) >= 0:
        return [second_order(np.sqrt(t.constant * y.flat.constant), x)]
    return [rotated(t, y.flat / 2, x)]


def weighted_mean(weight: float, new: New, t: Expr, x: Expr, y: Expr) -> list[Constraint]:
    # The cone bounds its last entry in size, but t may be very negative.
    root = new(t.size)
    return [power(x.flat, y.flat, root, weight), nonnegative(root - t)]


def huber(new: New, t: Expr, x: Expr, delta: Expr) -> list[Constraint]:
    inner, excess = new(t.size), new(t.size)
    sides = Expr.side_by_side(excess - x.flat + inner, excess + x.flat - inner)
    return [rotated(t - excess * delta.constant[:, 0], 1.0, inner), nonnegative(sides)]


def logsumexp(new: New, t: Expr, x: Expr) -> list[Constraint]:
    shares = new(*x.shape)
    cones = exponential(x.flat - _beside(t, x), 1.0, shares.flat)
    return [cones, nonnegative(1 - shares.sum(axis=1))]


def geo_mean(new: New, t: Expr, x: Expr) -> list[Constraint]:
    count, length = x.shape
    level, weights = [x[:, i] for i in range(length)], [1] * length
    cones = []
    while len(level) > 1:
        (a, b), (u, v), mean = level[:2], weights[:2], new(count)
        cones.append(power(a, b, mean, u / (u + v)))
        level, weights = [*level[2:], mean], [*weights[2:], u + v]
    return [*cones, nonnegative(level[0] - t), *([nonnegative(x)] if length == 1 else [])]


def entropy(new: New, t: Expr, x: Expr) -> list[Constraint]:
    terms = new(*x.shape)
    return [exponential(terms.flat, x.flat, 1.0), nonnegative(terms.sum(axis=1) - t)]


def sum_largest(k: int, new: New, t: Expr, x: Expr) -> list[Constraint]:
    """The least k s + sum(pos(x - s)) over thresholds s."""
    threshold, excess = new(t.size), new(*x.shape)
    return [
        nonnegative(excess),
        nonnegative(excess.flat - x.flat + _beside(threshold, x)),
        nonnegative(t - threshold * k - excess.sum(axis=1)),
    ]


def lambda_max(_: New, t: Expr, x: Expr) -> list[Constraint]:
    order = isqrt(x.shape[1])
    return [semidefinite(t.reshape(t.size, 1, 1) * np.eye(order) - x.reshape(t.size, order, order))]


def log_det(new: New, t: Expr, x: Expr) -> list[Constraint]:
    """det(X) is the largest product of Z's diagonal, for [[X, Z], [Z', diag(Z)]] semidefinite and
    Z triangular."""
    count, order = t.size, isqrt(x.shape[1])
    row, column, _ = triangle(order)
    factor, logs = new(count, len(row)), new(count, order)
    diagonal = factor.take(factor.index[:, np.diag(triangle_index(order))])
    place = np.arange(count * 4 * order * order).reshape(count, 2 * order, 2 * order)
    last = np.arange(order, 2 * order)
    upper_half = (
        x.scatter(place[:, :order, :order], *place.shape)
        + factor.scatter(place[:, row, order + column], *place.shape)
        + diagonal.scatter(place[:, last, last], *place.shape)
    )
    return [
        semidefinite(upper_half),
        exponential(logs.flat, 1.0, diagonal.flat),
        nonnegative(logs.sum(axis=1) - t),
    ]


def _beside(t: Expr, matrix: Expr) -> Expr:
    return t.reshape(t.size, 1).broadcast(matrix.shape).flat
