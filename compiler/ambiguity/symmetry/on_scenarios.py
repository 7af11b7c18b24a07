"""Symmetry on a finite support, as facts about the scenarios' probabilities."""

from dataclasses import replace

import numpy as np

from droc.ir.arrays import Array
from droc.ir.constraints import zero
from droc.ir.sets import Regime
from droc.ir.symbols import Symbols
from droc.ir.tolerances import LAST_DIGITS


def restate_symmetry(symbols: Symbols, regime: Regime) -> None:
    """Each point is as probable as its mirror image; one that is no scenario has probability 0."""
    symmetry = regime.symmetry
    for scenarios in regime.scenarios:
        if symmetry is None or not np.isin(symmetry.ids, scenarios.ids).all():
            continue
        order = scenarios.ids.argsort()
        points = scenarios.points[:, order[scenarios.ids[order].searchsorted(symmetry.ids)]]
        place = _places(
            points - symmetry.centre, np.abs(symmetry.centre) + symbols.offset[symmetry.ids]
        )
        side = np.sign(place[np.arange(len(place)), (place != 0).argmax(axis=1)])
        pair = np.unique(place * side[:, None], axis=0, return_inverse=True)[1].ravel()
        excess = (symbols.expr(scenarios.probabilities) * side).scatter(pair, int(pair.max()) + 1)
        if excess.counts.any():
            fact = zero(excess.take(excess.counts.nonzero()[0]))
            regime.moments.append(replace(fact, span=symmetry.span))
        regime.structures.remove(regime.symmetry)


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
