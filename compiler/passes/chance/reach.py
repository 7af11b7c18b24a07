"""Bounds that the worst distribution of a row cannot reach change nothing, as with returns >= -1.

In: an affine row with a tail below 1/2, a mean, a covariance, perhaps a shape, and a box.
Out: the rule for the same facts without the box, which needs no matrix inequality.
Formula: without the box, the worst atoms (or far ends) lie on the row's line of regression. One
that fails has a mass of at least eps, so it is within 1/sqrt(eps) standard deviations of their
mean. One that holds is within 1; or with a mode d deviations off, within (d + 1) times the larger
of 1 and 4 eps/(a (1 - 2 eps)). The rest of an exact covariance takes sqrt(2 n) more.
Theorem: Chebyshev's inequality.
Exact when: the box holds all those points, which is checked.
"""

from dataclasses import replace

import numpy as np

from droc.ambiguity.unimodal import chance
from droc.ir.derivation import Theorem
from droc.passes.chance import spread
from droc.passes.chance.batches import Batch
from droc.passes.context import Context

RULE = Theorem(
    "leave out a support that no worst case reaches",
    "Chebyshev's inequality",
    r"|z_i - \mu_i| \le \sigma_i / \sqrt{\epsilon}",
)


def without_support(ctx: Context, batch: Batch) -> str | None:
    if not batch.scope.support or batch.tails.max() >= 0.5:
        return ""
    free = replace(batch, scope=replace(batch.scope, support=()))
    if not _is_out_of_reach(ctx, batch, free):
        return ""
    if spread.one_sided(ctx, free) is None or chance.where_exact(ctx, free) is None:
        ctx.record(RULE, "each bound lies further out than the worst distribution")
        return None
    return ""


def _is_out_of_reach(ctx: Context, batch: Batch, free: Batch) -> bool:
    moments, radial, tails = spread.covariance_of(ctx, free), free.scope.radial, batch.tails
    if moments is None:
        return False
    centre, root, reach = moments.mean, moments.root, tails.min() ** -0.5
    if radial:
        far = chance.far_moments(ctx, free)
        if far is None or far[1].shape[1] < len(centre):
            return False
        centre, root = radial.mode + far[0], far[1]
        stretch = max(1, 4 * tails.max() / (radial.alpha * (1 - 2 * tails.max())))
        reach = max(reach, (np.linalg.norm(np.linalg.solve(root, far[0])) + 1) * stretch)
    room = (reach + moments.is_exact * np.sqrt(2 * len(centre))) * np.linalg.norm(root, axis=1)
    support = batch.scope.cells(ctx).support
    inside = (support.lower < centre - room) & (centre + room < support.upper)
    return not support.constraints and bool(inside.all())
