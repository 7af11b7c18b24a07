"""The worst case of a mean, whichever blocks its terms belong to."""

import numpy as np

from droc.ir.expr import Expr
from droc.passes.analysis.slater import check_means
from droc.passes.blocks import by_block
from droc.passes.context import Context
from droc.passes.duality.lagrangian import worst_mean
from droc.passes.scope import Scope


def worst_expectation(ctx: Context, integrands: Expr) -> Expr:
    """A convex bound on sup E of each entry. Different blocks are at their worst apart."""
    integrands = integrands.flat
    ctx.show("worst-case expectation", integrands)
    certain = integrands.right == 0
    # A convex function of the decisions stays with the outcomes that it multiplies.
    with_outcomes = np.isin(integrands.left, integrands.left[~certain])
    certain &= ~(with_outcomes & (ctx.symbols.owner[integrands.left] >= 0))
    parts = by_block(ctx.model, integrands)
    if len(parts) == 1:
        parts = [(parts[0][0], integrands.select(~certain))]
    total = integrands.select(certain if len(parts) == 1 else integrands.right == 0)
    for block, losses in parts:
        rows = losses.counts.nonzero()[0]
        check_means(ctx, block, losses)
        total += worst_mean(ctx, losses.take(rows), Scope.of(block)).scatter(rows, total.size)
    return total
