"""Symmetry on a finite support, as facts about the scenarios' probabilities."""

import numpy as np

from droc.ir.arrays import Array
from droc.ir.constraints import Constraint, zero
from droc.ir.sets import FiniteSupport
from droc.ir.symbols import Symbols
from droc.ir.tolerances import LAST_DIGITS


def equal_pairs(
    symbols: Symbols, finite: FiniteSupport, ids: Array, centre: Array
) -> list[Constraint]:
    """Each point is as probable as its mirror image; one that is no scenario has probability 0."""
    order = finite.ids.argsort()
    points = finite.points[:, order[finite.ids[order].searchsorted(ids)]]
    place = _places(points - centre, np.abs(centre) + symbols.offset[ids])
    side = np.sign(place[np.arange(len(place)), (place != 0).argmax(axis=1)])
    pair = np.unique(place * side[:, None], axis=0, return_inverse=True)[1].ravel()
    excess = (symbols.expr(finite.probabilities) * side).scatter(pair, int(pair.max()) + 1)
    return [zero(excess.take(excess.counts.nonzero()[0]))] if excess.counts.any() else []


def _places(moves: Array, offset: Array) -> Array:
    """Each coordinate's signed rank by distance from the centre; equal but for round-off ties."""
    moves = np.vstack([0 * offset, moves])
    order = np.abs(moves).argsort(axis=0, kind="stable")
    sizes = np.take_along_axis(np.abs(moves), order, axis=0)
    apart = np.diff(sizes, axis=0, prepend=0) > 4 * LAST_DIGITS * (sizes + offset)
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, apart.cumsum(axis=0), axis=0)
    result: Array = (ranks * np.sign(moves).astype(np.int64))[1:]
    return result
