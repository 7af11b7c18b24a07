"""Under symmetry, a half-space that holds the centre has at least half the mass.

In: an affine row g, a tail of 1/2 or more, and outcomes symmetric about m.
Out: g(m) <= 0.
Theorem: the definition of symmetry.
Exact when: the set allows pooling, so that all the mass may lie at m.
"""

import numpy as np

from droc.algebra.substitution import replace
from droc.ir.derivation import Theorem
from droc.ir.expr import Expr
from droc.passes.chance import facts
from droc.passes.chance.batches import Batch
from droc.passes.context import Context

RULE = Theorem(
    "a tail of 1/2 or more asks only for a safe centre", "the definition of symmetry", r"g(m) \le 0"
)


def at_centre(ctx: Context, batch: Batch) -> str | None:
    symmetry, g = batch.scope.symmetry, batch.g.flat
    if not symmetry or (batch.tails < 0.5).any():
        return ""
    if not np.isin(g.right, np.append(symmetry.ids, 0)).all() or not batch.is_centred:
        return ""
    if reason := facts.against_pooling(ctx, batch.scope):
        return reason
    ctx.record(RULE, "one affine row, and all the mass may lie at the centre")
    ctx.at_most_zero(replace(ctx.symbols, g, symmetry.ids, Expr.of(symmetry.centre)))
    return None
