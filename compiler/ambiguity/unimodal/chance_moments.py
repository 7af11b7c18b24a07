"""Chance constraints under a mode, where the other facts are a mean and a covariance.

In: one affine row, and an a-unimodal distribution, perhaps symmetric, whose mode is its mean.
Out: a margin of k standard deviations.
Formula: k is
    sqrt((1 - eps)/eps) (2 (1 - eps)/(a + 2))^(1/a)      without symmetry,
    sqrt(1/(2 eps)) (2/(a + 2))^(1/a)                    with it, up to 2 eps = a/(a + 2),
    sqrt((a + 2)/a) (1 - 2 eps)^(1/a)                    from there up to eps = 1/2, and then 0.
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, Examples 12 and 15.
Exact when: always.
"""

from dataclasses import replace

import numpy as np

from droc.ambiguity.symmetry.structure import Symmetry
from droc.ambiguity.unimodal import averages
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array
from droc.ir.tolerances import ROUND_OFF
from droc.passes.analysis.covariance import Covariance
from droc.passes.chance import reach, spread
from droc.passes.chance.batches import Batch
from droc.passes.context import Context
from droc.passes.rule import Declined, Verdict, exact
from droc.passes.scope import Scope


@spread.as_margin
def margin(ctx: Context, batch: Batch) -> Verdict[None]:
    (radial,), is_symmetric = batch.scope.every(Unimodality), bool(batch.scope.first(Symmetry))
    if batch.is_joint or radial.gamma != 1 or (moments := _covariance(ctx, batch)) is None:
        return Declined()
    if not np.allclose(radial.mode, moments.mean, 0, ROUND_OFF):
        return Declined()
    shape = "symmetry and " * is_symmetric + "a mode at the mean"
    condition = f"the facts are a mean and a covariance and {shape}"
    factors = _factors(radial.alpha, is_symmetric, batch.tails)
    return exact(condition, spread.keep_margin, ctx, batch, moments, factors)


def _factors(alpha: float, is_symmetric: bool, tails: Array) -> Array:
    if not is_symmetric:
        shrink = (2 * (1 - tails) / (alpha + 2)) ** (1 / alpha)
        return np.asarray(np.sqrt((1 - tails) / tails) * shrink)
    both = np.minimum(2 * tails, 1)
    far = (2 / (alpha + 2)) ** (1 / alpha) / np.sqrt(both)
    near = np.sqrt(1 + 2 / alpha) * (1 - both) ** (1 / alpha)
    return np.where(both == 1, 0.0, np.where(both * (1 + 2 / alpha) <= 1, far, near))


def is_centred(scope: Scope) -> bool:
    """False if the set has a centre of symmetry that is not the mode."""
    symmetry, (radial,) = scope.first(Symmetry), scope.every(Unimodality)
    if symmetry is None:
        return True
    same = np.array_equal(symmetry.ids, radial.ids)
    return same and np.allclose(symmetry.centre, radial.mode, 0, ROUND_OFF)


def _covariance(ctx: Context, batch: Batch) -> Covariance | None:
    scope, (radial,) = batch.scope, batch.scope.every(Unimodality)
    is_whole = len(radial.ids) == len(scope.ids) and is_centred(scope)
    return spread.covariance_of(ctx, batch, Symmetry, Unimodality) if is_whole else None


def far_moments(ctx: Context, batch: Batch) -> Covariance | None:
    """The moments of v - m, where the outcomes are m + lam (v - m); None under other facts."""
    (radial,), moments = batch.scope.every(Unimodality), _covariance(ctx, batch)
    if moments is None:
        return None
    offset = moments.mean - radial.mode
    mean = offset / averages.moment(radial, 1)
    second = (moments.root @ moments.root.T + np.outer(offset, offset)) / averages.moment(radial, 2)
    values, vectors = np.linalg.eigh(second - np.outer(mean, mean))
    noise = ROUND_OFF * np.abs(second).max()
    if values[0] < -noise or values[-1] <= noise:
        return None
    root = vectors[:, values > noise] * np.sqrt(values[values > noise])
    return replace(moments, mean=mean, root=root)


def reach_of_far_ends(ctx: Context, batch: Batch) -> reach.Reach | None:
    """An end v that fails is within 1/sqrt(eps) deviations of the mean of v. With the mode d
    deviations off, one that holds is within (d + 1) max(1, 4 eps/(a (1 - 2 eps)))."""
    (radial,), far, tails = batch.scope.every(Unimodality), far_moments(ctx, batch), batch.tails
    if far is None or far.root.shape[1] < len(far.mean):
        return None
    stretch = max(1, 4 * tails.max() / (radial.alpha * (1 - 2 * tails.max())))
    holding = (np.linalg.norm(np.linalg.solve(far.root, far.mean)) + 1) * stretch
    return replace(far, mean=radial.mode + far.mean), max(tails.min() ** -0.5, holding)
