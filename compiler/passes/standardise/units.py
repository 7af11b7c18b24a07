"""Choosing a centre and a scale for each random variable, from the facts that bind.

Any choice gives the same model. A good one keeps the program's numbers near 1, without which
solvers call wrong answers optimal. No constant in this file decides more than that choice.
"""

from dataclasses import replace

import numpy as np

from droc.algebra.substitution import unwrap
from droc.atoms.functions import ABS, NORM, POWER
from droc.atoms.risk import E
from droc.ir.arrays import Array, any_by
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.sets import FiniteSupport, Regime
from droc.ir.symbols import Symbols
from droc.ir.tolerances import LAST_DIGITS
from droc.passes.standardise.extent import extent
from droc.passes.standardise.means import Means, read_means
from droc.passes.standardise.ranges import stated_ranges
from droc.passes.standardise.spreads import Dispersions, Events, distances_to_planes

# Ratios of two scales: one that does no harm, and one at which the larger stands for no limit.
HARMLESS = 16.0
UNLIMITED = 2.0**16
# The middle of a range wider than this may be far from all that matters; zero never is.
WIDE = 2.0**12


def centre_and_scale(symbols: Symbols, ids: Array, root: Regime) -> tuple[Array, Array]:
    """Scales are powers of two, so that scaling is exact."""
    with np.errstate(all="ignore"):
        centre, scale = guess(symbols, ids, root)
    centre = np.nan_to_num(centre)
    scale = _first(_positive(scale), _positive(np.abs(centre)), np.ones(len(ids)))
    for scenarios in root.every(FiniteSupport):
        at, points = ids.searchsorted(scenarios.ids), scenarios.points
        worthwhile = np.abs(centre[at]) > HARMLESS * scale[at]
        if worthwhile.any():  # and only if it is exact, so that comparisons with the data stay so
            worthwhile &= (points - centre[at] + centre[at] == points).all(axis=0)
        centre[at] *= worthwhile
    return centre + 0.0, np.exp2(np.round(np.log2(scale)))


def guess(
    symbols: Symbols, ids: Array, regime: Regime, outer: Array | None = None
) -> tuple[Array, Array]:
    """A centre and a scale for each variable; NaN where the facts give no hint.

    `outer` holds the ends of the support around an inner regime.
    """
    means = read_means(symbols, ids, regime)
    stated, joint = stated_ranges(symbols, ids, regime)
    ends = extent(symbols, ids, joint, stated)
    around = ends if outer is None else _meet(ends, outer)
    of_means = _range_of_means(symbols, regime, means, around)
    dispersions = Dispersions(symbols, ids, [*regime.moments, *joint])
    events = Events(symbols, ids, regime.moments)
    located, spread = _from_data(symbols, ids, regime, around)

    is_narrow = ~(means.upper - means.lower > np.fmin(WIDE, HARMLESS * spread))
    middle = np.where(is_narrow, _anchor(means.lower, means.upper), np.nan)
    centre = _first(means.fixed, middle, located)
    if np.isnan(centre).any():
        in_box = _anchor(ends[0], ends[1], (ends != stated).any(axis=0))
        centre = _first(centre, dispersions.zeros(), _anchor(*events.levels()), events.zeros())
        centre = _first(centre, in_box, _anchor(means.lower, means.upper))
        centre = _first(centre, *(_finite(end) for end in (means.lower, means.upper, *ends)))
        centre = _first(centre, _anchor(of_means[0], of_means[1], True))
    centre = np.where(np.isnan(means.fixed), np.clip(centre, *of_means), centre)

    point = np.nan_to_num(centre)
    spread = np.fmin(_positive(dispersions.reach(point)), _positive(spread))
    scale = _positive((ends[1] - ends[0]) / 2)
    gap, to_events = _gap_to_an_end(centre, of_means, around), _positive(events.distances(point))
    scale = _narrowed(_narrowed(scale, gap), to_events)
    if joint and (scale > WIDE).any():
        rows = Expr.concat([fact.expr for fact in joint if fact.cone.is_linear])
        to_rows = distances_to_planes(symbols, ids, rows, point)
        scale = np.where(scale > UNLIMITED * to_rows, to_rows, scale)
    # A bound on the spread is taken at its word, unless it stands for no limit.
    binds = spread <= UNLIMITED * scale
    if not binds.all():
        equalities = [fact for fact in regime.moments if fact.cone.kind is Kind.ZERO]
        binds |= np.isfinite(Dispersions(symbols, ids, equalities).reach(point))
    scale = np.where(binds, np.fmin(spread, _positive((ends[1] - ends[0]) / 2)), scale)
    return centre, _first(scale, spread, _positive(means.upper - means.lower))


def _range_of_means(symbols: Symbols, regime: Regime, means: Means, ends: Array) -> Array:
    """By Jensen's inequality the mean meets each convex fact with its E removed."""
    box = _meet(ends, np.array([means.lower, means.upper]))
    if not np.isnan(means.fixed).any():
        return box
    facts: list[Constraint] = []
    for fact in regime.moments:
        if fact.cone.is_linear and symbols.is_op(fact.expr.right, E).any():
            rows = unwrap(symbols, fact.expr, E)
            is_atom = symbols.owner[rows.right] >= 0
            is_convex = symbols.is_op(rows.right, ABS, NORM, POWER) & (rows.val < 0)
            wrong = is_atom & ~(is_convex & (fact.cone.kind is Kind.NONNEGATIVE))
            rows = rows.take((~any_by(rows.row, wrong, rows.size)).nonzero()[0])
            facts += [replace(fact, expr=rows)] if rows.size else []
    return extent(symbols, means.ids, facts, box)


def _gap_to_an_end(centre: Array, of_means: Array, ends: Array) -> Array:
    """By Markov's inequality, little mass lies many times farther from an end than the mean."""
    inner = np.where(of_means[::-1] == ends[::-1], centre, of_means[::-1])
    gaps = np.array([inner[0] - ends[0], ends[1] - inner[1]])
    result: Array = np.fmin(*_positive(np.where(gaps > LAST_DIGITS * np.abs(ends), gaps, np.nan)))
    return result


def _narrowed(scale: Array, narrow: Array) -> Array:
    """A scale that serves two lengths, or the narrow one alone if the other is far beyond it."""
    ratio = scale / narrow
    between = np.where(ratio > HARMLESS, np.sqrt(scale * narrow), scale)
    return _first(np.where(ratio > UNLIMITED, narrow, between), narrow)


def _from_data(symbols: Symbols, ids: Array, regime: Regime, ends: Array) -> tuple[Array, Array]:
    """What structures and inner regimes say of location and spread."""
    centre, spread = np.full((2, len(ids)), np.nan)
    if regime.regimes:
        inner = np.ma.masked_invalid([guess(symbols, ids, r, ends) for r in regime.regimes])
        centre = inner[:, 0].mean(axis=0).filled(np.nan)
        spread = np.fmax(
            inner[:, 1].max(axis=0).filled(np.nan), inner[:, 0].std(axis=0).filled(np.nan)
        )
    narrowest = np.full(len(ids), np.inf)
    for own in sorted(regime.structures, key=lambda own: own.rank):
        at, (middle, width) = ids.searchsorted(own.ids), own.location_and_scale()
        binds = ~np.isnan(middle) & ~(width > narrowest[at])
        centre[at[binds]] = middle[binds]
        narrowest[at] = np.fmin(narrowest[at], width)
    return centre, np.where(np.isinf(narrowest), spread, narrowest)


def _anchor(lower: Array, upper: Array, is_rough: Array | bool = False) -> Array:
    """The middle of a finite range; or its point nearest to zero, if it is wide or only rough."""
    near_zero = is_rough | (upper - lower > WIDE)
    anchor = np.where(near_zero, np.clip(0, lower, upper), (lower + upper) / 2)
    return np.where(np.isfinite(lower) & np.isfinite(upper), anchor, np.nan)


def _meet(first: Array, second: Array) -> Array:
    return np.array([np.maximum(first[0], second[0]), np.minimum(first[1], second[1])])


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def _positive(values: Array) -> Array:
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _first(*guesses: Array) -> Array:
    result = guesses[0]
    for guess in guesses[1:]:
        result = np.where(np.isnan(result), guess, result)
    return result
