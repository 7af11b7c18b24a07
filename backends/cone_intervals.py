"""Interval arithmetic on cones: what each asks of one slack, given intervals for the others."""

import numpy as np

from droc.backends.layout import Layout
from droc.ir.arrays import Array
from droc.ir.cones import Cone, Kind, triangle

_OUTWARD = 1 + 1e-9  # far above the round-off of a norm, a power or a logarithm
_MONOTONE = {
    Kind.NONNEGATIVE: [0],
    Kind.SECOND_ORDER: [0],
    Kind.ROTATED: [0, 1],
    Kind.EXPONENTIAL: [2],
    Kind.POWER: [0, 1],
}


def monotone_rows(layout: Layout, height: int) -> Array:
    """Marks the rows whose slack may grow without leaving the cone."""
    monotone = np.zeros(height, dtype=bool)
    for cone, rows in layout.items():
        monotone[rows[:, _MONOTONE.get(cone.kind, [])]] = True
    return monotone


def necessary(layout: Layout, low: Array, high: Array) -> tuple[Array, Array]:
    """Limits that every slack in the cones obeys, if it lies between `low` and `high`."""
    least, most = np.empty((2, len(low)))
    with np.errstate(all="ignore"):
        for cone, rows in layout.items():
            least[rows], most[rows] = _necessary(cone, low[rows], high[rows])
    return np.fmax(least, -np.inf), np.fmin(most, np.inf)  # inf * 0 tells nothing


def sufficient(layout: Layout, low: Array, high: Array) -> Array:
    """For each monotone row, a slack at which its cone holds whatever the others are; else inf."""
    enough = np.empty(len(low))
    with np.errstate(all="ignore"):
        for cone, rows in layout.items():
            enough[rows] = _sufficient(cone, low[rows], high[rows]) * _OUTWARD
    return np.asarray(np.fmin(enough, np.inf))


def _necessary(cone: Cone, low: Array, high: Array) -> tuple[Array, Array]:
    least, most = np.zeros(low.shape), np.full(low.shape, np.inf)
    if cone.is_linear:
        return least, least if cone.kind is Kind.ZERO else most
    top = np.maximum(high, 0)
    squares = np.maximum(np.maximum(low, -high), 0) ** 2 / _OUTWARD
    match cone.kind:
        case Kind.SECOND_ORDER:
            least[:, 0] = np.sqrt(squares[:, 1:].sum(axis=1))
            most[:, 1:] = top[:, :1]
        case Kind.ROTATED:
            others = np.where(top[:, 1::-1] > 0, top[:, 1::-1], np.inf)
            least[:, :2] = squares[:, 2:].sum(axis=1, keepdims=True) / (2 * others)
            most[:, 2:] = np.sqrt(2 * top[:, :1] * top[:, 1:2])
        case Kind.POWER:
            most[:, 2] = top[:, 0] ** cone.alpha * top[:, 1] ** (1 - cone.alpha)
        case Kind.PSD:
            row, column, weight = triangle(cone.size)
            diagonal = top[:, row == column]
            entries = weight * np.sqrt(diagonal[:, row] * diagonal[:, column])
            most[:, row != column] = entries[:, row != column]
        case Kind.EXPONENTIAL:
            y = np.clip(top[:, 2] / np.e, low[:, 1], top[:, 1])  # where y log(z / y) peaks
            peak = y * np.log(top[:, 2] / y)
            least[:, 0], most[:, 0] = -np.inf, peak + (_OUTWARD - 1) * (abs(peak) + y)
            return least, most
    most *= _OUTWARD
    signed = np.ones(cone.width, dtype=bool)
    signed[row == column if cone.kind is Kind.PSD else _MONOTONE[cone.kind]] = False
    least[:, signed] = -most[:, signed]
    return least, most


def _sufficient(cone: Cone, low: Array, high: Array) -> Array:
    if cone.kind is Kind.NONNEGATIVE:
        return np.zeros(low.shape)
    enough, size = np.full(low.shape, np.inf), np.maximum(-low, high)
    positive = np.where(low > 0, low, np.nan)
    match cone.kind:
        case Kind.SECOND_ORDER:
            enough[:, 0] = np.sqrt((size[:, 1:] ** 2).sum(axis=1))
        case Kind.ROTATED:
            enough[:, :2] = (size[:, 2:] ** 2).sum(axis=1, keepdims=True) / (2 * positive[:, 1::-1])
        case Kind.POWER:
            shares = np.array([cone.alpha, 1 - cone.alpha])
            enough[:, :2] = (size[:, 2:] / positive[:, 1::-1] ** (1 - shares)) ** (1 / shares)
        case Kind.EXPONENTIAL:
            ends = np.stack([positive[:, 1], high[:, 1]])  # y exp(x / y) is convex in y
            enough[:, 2] = (ends * np.exp(high[:, 0] / ends)).max(axis=0)
    return enough
