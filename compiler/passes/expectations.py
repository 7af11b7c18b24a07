"""The worst case of a mean, whichever blocks its terms belong to."""

import numpy as np

from droc.ir.expr import Expr
from droc.passes.blocks import by_block
from droc.passes.builder import Builder
from droc.passes.duality import worst_mean
from droc.passes.scope import Scope
from droc.passes.slater import check_means


def worst_expectation(builder: Builder, integrands: Expr) -> Expr:
    """A convex bound on sup E of each entry. Different blocks are at their worst apart."""
    integrands = integrands.flat
    builder.show("worst-case expectation", integrands)
    certain = integrands.right == 0
    # A convex function of the decisions stays with the outcomes that it multiplies.
    with_outcomes = np.isin(integrands.left, integrands.left[~certain])
    certain &= ~(with_outcomes & (builder.symbols.owner[integrands.left] >= 0))
    parts = by_block(builder.model, integrands)
    if len(parts) == 1:
        parts = [(parts[0][0], integrands.select(~certain))]
    total = integrands.select(certain if len(parts) == 1 else integrands.right == 0)
    for block, losses in parts:
        rows = losses.counts.nonzero()[0]
        check_means(builder, block, losses)
        total += worst_mean(builder, losses.take(rows), Scope.of(block)).scatter(rows, total.size)
    return total
