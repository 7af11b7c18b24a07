"""Rewards for mass away from the boundary of a support, for the test in `slater.py`."""

import numpy as np

from droc.algebra import build
from droc.ir.arrays import Array
from droc.ir.cones import Kind
from droc.ir.expr import Expr
from droc.passes.analysis.rewards import Rewards
from droc.passes.context import Context
from droc.passes.geometry.support import Support


def rewarded_slacks(ctx: Context, rewards: Rewards, support: Support, jointly: bool) -> Expr:
    """A weighted sum of the inequalities' slacks; if `jointly`, the lesser of a range's two."""
    z, lower, upper = ctx.symbols.expr(support.ids), support.lower, support.upper

    def beyond(end: Array, chosen: Array) -> Expr:
        at = (chosen & np.isfinite(end) & (lower < upper)).nonzero()[0]
        return (z.take(at) - end[at]) / np.maximum(1, np.abs(end[at]))

    both = np.isfinite(lower) & np.isfinite(upper) & (lower < upper) & jointly
    slacks = [beyond(lower, ~both), -beyond(upper, ~both)]
    if both.any():
        slacks.append(-build.maximum(ctx.symbols, -beyond(lower, both), beyond(upper, both)))
    rows = Expr.concat([c.expr for c in support.constraints if c.cone.kind is Kind.NONNEGATIVE])
    rows = rows.take(rows.counts.nonzero()[0])  # 0 >= 0 bounds nothing
    slacks.append(rows / np.maximum(rows.magnitudes(), np.abs(rows.constant)))
    margins = Expr.concat(slacks)
    return (rewards.on_margins(ctx.nonnegative_variable(margins.size)) * margins).sum()
