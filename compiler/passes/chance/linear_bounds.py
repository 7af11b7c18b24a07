"""The largest value of linear functions on a box, and on a box cut by one inequality."""

import numpy as np

from droc.backends.propagation import Box
from droc.ir.arrays import Array
from droc.ir.tolerances import SUM_ERROR


def on_box(c: Array, box: Box) -> Array:
    """The largest c'x, for each c along the last axis."""
    result: Array = (c * np.where(c > 0, box.high, np.where(c < 0, box.low, 0.0))).sum(axis=-1)
    return result


def difference(first: Array, second: Array) -> Array:
    """With zero where they cancel, since round-off times an infinite bound is infinite."""
    gap = first - second
    return np.where(np.abs(gap) <= SUM_ERROR * np.abs(first), 0.0, gap)


def on_cut_box(c: Array, a: Array, b: Array | float, box: Box) -> Array:
    """The largest c'x where also a'x <= b: a continuous knapsack problem, solved by its dual.

    Any multiplier y >= 0 gives the bound y b + max (c - y a)'x, so an error in y only loosens it.
    """
    c, a = np.broadcast_arrays(c, a)
    is_open = np.isinf(b)
    b = np.where(is_open, 0.0, b)
    y = np.where(is_open, 0.0, _multiplier(c, a, b, box))
    result: Array = y * b + on_box(difference(c, y[..., None] * a), box)
    return result


def _multiplier(c: Array, a: Array, b: Array, box: Box) -> Array:
    """The dual is convex and piecewise linear in y, with a kink at each c/a."""
    kinks = np.divide(c, a, out=np.zeros(c.shape), where=a != 0)
    no_low, no_high = np.isinf(box.low), np.isinf(box.high)
    # Wherever the dual is finite, a variable that lacks one end sits at the other.
    low = np.where(no_low, np.where(no_high, 0.0, box.high), box.low)
    high = np.where(no_high, low, box.high)
    last_slope = b - (a * np.where(a > 0, low, high)).sum(axis=-1)
    order = np.argsort(-kinks, axis=-1)
    falls = np.take_along_axis(np.abs(a) * (high - low), order, axis=-1).cumsum(axis=-1)
    best = np.where(falls > last_slope[..., None], np.take_along_axis(kinks, order, axis=-1), 0.0)
    floors = np.where((a > 0) & no_high | (a < 0) & no_low, kinks, 0.0)
    ceilings = np.where((a < 0) & no_high | (a > 0) & no_low, kinks, np.inf)
    y = np.minimum(best.max(axis=-1, initial=0), ceilings.min(axis=-1, initial=np.inf))
    result: Array = np.maximum(y, floors.max(axis=-1, initial=0))
    return result
