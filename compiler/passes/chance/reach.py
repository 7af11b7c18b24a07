"""Bounds that the worst distribution of a row cannot reach change nothing, as with returns >= -1.

In: an affine row with a tail below 1/2, a mean, a covariance, and a box.
Out: the rule for the same facts without the box, which needs no matrix inequality.
Formula: without the box, the worst atoms lie on the row's line of regression. One that fails has a
mass of at least eps, so it is within 1/sqrt(eps) standard deviations of the mean. One that holds is
within 1. The rest of an exact covariance takes sqrt(2 n) more.
Theorem: Chebyshev's inequality.
Exact when: the box holds all those points, which is checked.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from droc.ir.arrays import Array
from droc.passes.analysis.covariance import Covariance
from droc.passes.analysis.far_support import clearance
from droc.passes.chance.batches import Batch, ChanceRule
from droc.passes.context import Context
from droc.passes.rule import Declined, Verdict, first_match, rule

# The mean and covariance of the worst atoms, and how many standard deviations out they may lie.
Reach = tuple[Covariance, float]


def of_atoms(moments: Covariance | None, tails: Array) -> Reach | None:
    return None if moments is None else (moments, tails.min() ** -0.5)


def without_support(
    reach: Callable[[Context, Batch], Reach | None], *rules: ChanceRule
) -> ChanceRule:
    """The rule that tries `rules` without the box, if that lies beyond their `reach`."""

    @rule(
        "leave out a support that no worst case reaches",
        "Chebyshev's inequality",
        r"|z_i - \mu_i| \le \sigma_i / \sqrt{\epsilon}",
    )
    def match(ctx: Context, batch: Batch, /) -> Verdict[bool | None]:
        scope = batch.scope
        if batch.is_joint or not scope.support or batch.tails.max() >= 0.5:
            return Declined()
        free = replace(batch, scope=replace(scope, support=()))
        if (found := reach(ctx, free)) is None:
            return Declined()
        moments, deviations = found
        deviations += moments.is_exact * np.sqrt(2 * len(scope.ids))
        radii = deviations * np.linalg.norm(moments.root, axis=1)
        if not (radii < clearance(scope.cells(ctx).support, scope.ids, moments.mean)).all():
            return Declined()
        if isinstance(inner := first_match(ctx, rules, free), Declined):
            return Declined()
        return replace(inner, condition="each bound lies further out than the worst distribution")

    return match
