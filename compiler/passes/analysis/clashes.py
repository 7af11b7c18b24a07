"""Facts that clash as plain bounds, judged by their own terms whatever the outcomes' scale."""

from dataclasses import replace

import numpy as np

from droc.algebra.boxes import read_box
from droc.algebra.intervals import bounds
from droc.algebra.substitution import substitute, unwrap
from droc.atoms.risk import E
from droc.ir.arrays import Array, any_by, max_by, positions
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.program import Status
from droc.ir.sets import RandomBlock, Regime
from droc.ir.symbols import Symbols
from droc.ir.tolerances import DEFAULT_TOLERANCE, EMPTY_CELL_MARGIN, SUM_ERROR
from droc.passes.context import Context

_FINE = 1e-3  # a constant, in its row's largest coefficient, that the general test may overlook


def plainly_clash(ctx: Context, block: RandomBlock, regime: Regime) -> bool:
    """True only on proof that the regime's facts leave no distribution, whatever its structures."""
    symbols, ids = ctx.symbols, block.ids
    facts = [fact for fact in regime.moments if fact.cone.is_linear]
    own = Expr.concat([fact.expr for fact in facts]).symbols()
    lower, upper, _ = read_box(symbols, own, facts)
    least, most = bounds(symbols, symbols.expr(own))
    offsets = _offsets(symbols, unwrap(symbols, symbols.expr(own), E))
    if _cross(np.maximum(lower, least), np.minimum(upper, most), offsets):
        return True
    # The mean is a point of the support that meets every fact about means.
    of_means = [replace(fact, expr=unwrap(symbols, fact.expr, E)) for fact in facts]
    rows = [_affine_in(ids, fact) for fact in of_means]
    lower, upper, joint = read_box(symbols, ids, [*regime.support, *rows])
    if _cross(lower, upper, symbols.offset[ids]):
        return True
    if any(row.cone.count for row in rows) and any(fact.cone.is_linear for fact in joint):
        rows += [_affine_in(ids, fact) for fact in regime.support if fact.cone.is_linear]
        if _clash_near_the_centre(ctx.fork(), rows):
            return True
    weighted = (
        r for r in regime.regimes if r.weight and r.weight.is_constant and r.weight.val.any()
    )
    return any(plainly_clash(ctx, block, inner) for inner in weighted)


def _affine_in(ids: Array, fact: Constraint) -> Constraint:
    expr = fact.expr
    foreign = any_by(expr.row, (expr.key != 0) & (positions(ids, expr.right) < 0), expr.size)
    expr = expr.take((~foreign & (expr.magnitudes() > 0)).nonzero()[0])
    return replace(fact, cone=fact.cone.times(expr.size), expr=expr)


def _offsets(symbols: Symbols, rows: Expr) -> Array:
    return np.bincount(rows.row, np.abs(rows.val) * symbols.offset[rows.right], rows.size)


def _cross(lower: Array, upper: Array, offsets: Array) -> bool:
    with np.errstate(invalid="ignore"):
        noise = SUM_ERROR * (np.abs(lower) + np.abs(upper) + offsets)
        return bool((lower - upper > noise).any())


def _clash_near_the_centre(ctx: Context, facts: list[Constraint]) -> bool:
    """Rows that the centre only just misses are tested alone, in units of that distance."""
    symbols = ctx.symbols
    mirrored = [-fact.expr for fact in facts if fact.cone.kind is Kind.ZERO]
    rows = Expr.concat([*(fact.expr for fact in facts), *mirrored])
    level = rows.constant + SUM_ERROR * (_offsets(symbols, rows) + np.abs(rows.constant))
    slopes = rows.select(rows.key != 0)
    ids, missed = slopes.symbols(), level[slopes.row] < 0
    distance = np.abs(level[slopes.row] / slopes.val)[missed]
    if not (distance < _FINE).any():
        return False
    unit = max_by(ids.searchsorted(slopes.right[missed]), distance, len(ids), distance.min())
    slopes = substitute(symbols, slopes, ids, ctx.variable(len(ids)) * unit)
    rows = (slopes + level) / slopes.magnitudes()
    violation = ctx.nonnegative_variable(1)
    ctx.at_most_zero(-rows.take((rows.constant < 1 / _FINE).nonzero()[0]) - violation)
    solved = ctx.solve(violation + 1, tolerance=DEFAULT_TOLERANCE)
    return solved.status is Status.OPTIMAL and solved.value > 1 + EMPTY_CELL_MARGIN
