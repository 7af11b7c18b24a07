"""The support function of any conic set, for a batch of rows.

In: rows affine in the right symbols w, and a set {w : G w + h in K}.
Out: for each row, the constant part of row + y'(G w + h), with y in the dual cone and the
coefficient of each w constrained to vanish. Where such an equality defines one multiplier, that
multiplier is solved for, and both go.
Formula: sup {d'w : G w + h in K} = min {h'y : d + G'y = 0, y in K*}.
Exact when: the set is not empty; the minimum is attained when it has a relative interior point.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from droc import limits
from droc.ir.arrays import Array, offsets, positions, ranges
from droc.ir.cones import Cone, Kind
from droc.ir.constraints import Constraint, exponential, zero
from droc.ir.expr import SHIFT, Expr
from droc.passes.context import Context
from droc.passes.duality.conic_set import ConicSet, Pairs


@dataclass(frozen=True, eq=False)
class Dual:
    bound: Expr  # in the decisions, the multipliers and the kept symbols
    multipliers: Expr
    cone: Array  # of the set, for each multiplier
    vanishing: Constraint  # the coefficient of `symbol[k]` in `row[k]` is zero
    row: Array
    symbol: Array


def dualise(
    ctx: Context,
    rows: Expr,
    region: ConicSet,
    active: Pairs,
    keep: Callable[[Array], Array] | None = None,
) -> Dual:
    """Give each row multipliers for its active cones. Symbols that `keep` picks stay free."""
    row, cone = active
    if len(region.shapes) > 1:
        order = region.shape_of[cone].astype(np.int16).argsort(kind="stable")
        row, cone = row[order], cone[order]
    widths = region.width[cone]
    member, row = ranges(region.start[cone], widths), row.repeat(widths)
    limits.enforce(region.rows.counts[member].sum(), limits.TERMS, "terms in a dual", ctx.span)
    pivot, factor = region.pivots_of(row, member)
    solvable = (pivot != 0) & (not ctx.witness)
    if keep is not None:
        solvable &= ~keep(pivot)
    solved, free = solvable.nonzero()[0], (~solvable).nonzero()[0]

    fresh = ctx.variable(len(free))
    ctx.symbols.lower[fresh.key[region.is_kind(Kind.NONNEGATIVE)[member[free]]]] = 0
    added = region.rows.take(member[free]).times_keys(fresh.key)
    total = rows.flat + added.scatter(row[free], rows.size)

    stays = total.right == 0
    if keep is not None:
        stays |= keep(total.right)
    entry, symbol, coefficient = total.select(~stays).coefficients()
    at = positions(entry << SHIFT | symbol, row[solved] << SHIFT | pivot[solved])
    padded = Expr.concat([Expr.zeros(1), coefficient])
    defined = padded.take(at + 1) / -factor[solved]
    bound = total.select(stays)
    constants = region.rows.constant[member[solved]]
    if constants.any():
        bound += (defined * constants).scatter(row[solved], rows.size)

    remaining = np.delete(np.arange(len(entry)), at[at >= 0])
    vanishing = ctx.add(zero(coefficient.take(remaining)))
    place = np.empty(len(member), dtype=np.int64)
    place[np.append(free, solved)] = np.arange(len(member))
    multipliers = Expr.concat([fresh, defined]).take(place)
    counts = np.bincount(region.shape_of[cone], minlength=len(region.shapes))
    ends = offsets(counts * [shape.width for shape in region.shapes]).tolist()
    for shape, count, start, stop in zip(
        region.shapes, counts.tolist(), ends, ends[1:], strict=False
    ):
        if count and shape.kind is not Kind.ZERO:
            ctx.add(_in_dual_cone(shape.times(count), multipliers.part(start, stop)))
    return Dual(
        bound, multipliers, cone.repeat(widths), vanishing, entry[remaining], symbol[remaining]
    )


def _in_dual_cone(cone: Cone, y: Expr) -> Constraint:
    if cone.kind is Kind.EXPONENTIAL:
        u, v, w = (y.take(np.arange(i, y.size, 3)) for i in range(3))
        return exponential(u - v, -u, w)
    if cone.kind is Kind.POWER:
        return Constraint(cone, y / np.tile([cone.alpha, 1 - cone.alpha, 1], cone.count))
    return Constraint(cone, y)
