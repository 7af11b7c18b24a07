"""A joint chance constraint with constant slopes is convex if the set is a cone about one point.

In: rows s_j'(z - m) <= t_j(x) with constant slopes, and a set that is a cone about m.
Out: one worst-case expectation, and a rotated cone for each row.
Formula: sup E[max(0, max_j tau_j s_j'(z - m))] <= eps and tau_j t_j(x) >= 1.
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, Theorem 12.
Exact when: the support is everything or an orthant at m, and the facts bound means and convex
functions that are positively homogeneous about m. A row that cannot rise needs only t_j >= 0.
"""

import numpy as np

from droc.algebra import build
from droc.algebra.quadratics import is_affine
from droc.algebra.substitution import replace
from droc.ir.arrays import Array, any_by
from droc.ir.constraints import rotated
from droc.ir.derivation import HANASUSANTO
from droc.ir.expr import Expr
from droc.passes.chance import facts
from droc.passes.chance.batches import Batch, is_separate
from droc.passes.context import Context
from droc.passes.duality.expectations import worst_expectation
from droc.passes.rule import (
    Declined,
    Verdict,
    exact,
    rule,
)


@rule(
    "a joint chance constraint over a conic moment set",
    f"{HANASUSANTO}, Theorem 12",
    r"\sup \mathbb{E}[\max_j (\tau_j s_j^\top (z - m))_+] \le \epsilon, \quad \tau_j t_j(x) \ge 1",
)
def joint(ctx: Context, batch: Batch) -> Verdict[None]:
    symbols = ctx.symbols
    if not batch.is_joint:
        return Declined()
    if reason := facts.beyond_moments(symbols, batch.scope):
        return Declined(reason)
    if not is_affine(symbols, batch.g).all():
        return Declined("the event is curved in the random variables")
    if not is_separate(symbols, batch.g).all():
        return Declined("decisions multiply random variables, which is NP-hard")
    if isinstance(apex := facts.apex(ctx, batch.scope), str):
        return Declined(apex)
    condition = "the slopes are constant, and the set is a cone about one point"
    return exact(condition, _require, ctx, batch, apex)


def _require(ctx: Context, batch: Batch, apex: Array) -> None:
    symbols, g = ctx.symbols, batch.g
    slopes = g.select(g.right != 0)
    at_apex = replace(symbols, slopes, batch.scope.ids, Expr.of(apex))
    unit, rises = slopes.magnitudes(), _can_rise(ctx, batch, slopes)
    # Both factors are near 1 when the tail is shared evenly.
    slack, weight = ctx.variable(*g.shape), ctx.variable(*g.shape)
    ctx.at_most_zero(g - slopes + at_apex + slack * (rises * unit / batch.tails[:, None]))
    used = rises.ravel().nonzero()[0]
    ctx.add(rotated(slack.take(used), weight.take(used), Expr.of(np.full(len(used), np.sqrt(2)))))
    pieces = weight * ((slopes - at_apex) * (rises / unit))
    mean = worst_expectation(ctx, build.largest(symbols, Expr.side_by_side(pieces, 0.0)))
    ctx.at_most_zero(mean - 1)


def _can_rise(ctx: Context, batch: Batch, slopes: Expr) -> Array:
    lower, upper = batch.scope.cells(ctx).support.box(slopes.right)
    free = np.isinf(np.where(slopes.val > 0, upper, lower))
    return any_by(slopes.row, free, slopes.size).reshape(slopes.shape)
