"""Chance constraints on a distribution that is symmetric about a point m.

In: one affine row g, in symmetric outcomes only.
Out: with a mean and a covariance, a margin of sqrt(1/(2 eps)) standard deviations. With other
facts, worst-case CVaR for eps < 1/2. From eps = 1/2, g(m) <= 0: a half-space that holds the centre
has at least half the mass.
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, Theorem 9 and Examples 12 and 15.
Exact when: the set allows pooling (see `passes/chance/facts.py`). A tail and its mirror image are
then pooled together; or all the mass may lie at m.
"""

import numpy as np

from droc.algebra.quadratics import is_affine
from droc.algebra.substitution import replace
from droc.ambiguity.symmetry.structure import Symmetry
from droc.ir.derivation import HANASUSANTO
from droc.ir.expr import Expr
from droc.ir.sets import Structure
from droc.passes.analysis.covariance import Covariance
from droc.passes.chance import cvar, facts, quantile, reach, spread
from droc.passes.chance.batches import Batch, ChanceRule
from droc.passes.context import Context
from droc.passes.rule import Declined, Verdict, exact, rule
from droc.passes.scope import Scope


def against_pooling(ctx: Context, scope: Scope, *kinds: type[Structure]) -> str | None:
    both_ways = scope.first(Symmetry) is not None
    return facts.against_pooling(ctx, scope, Symmetry, *kinds, both_ways=both_ways)


def _covariance(ctx: Context, batch: Batch) -> Covariance | None:
    (symmetry,) = batch.scope.every(Symmetry)
    is_whole = len(symmetry.ids) == len(batch.scope.ids)
    return spread.covariance_of(ctx, batch, Symmetry) if is_whole else None


@spread.as_margin
def margin(ctx: Context, batch: Batch) -> Verdict[None]:
    if batch.is_joint or (moments := _covariance(ctx, batch)) is None:
        return Declined()
    factors = np.where(batch.tails < 0.5, 1 / np.sqrt(2 * batch.tails), 0.0)
    condition = "the facts are a mean and a covariance and symmetry"
    return exact(condition, spread.keep_margin, ctx, batch, moments, factors)


@rule(
    "a tail of 1/2 or more asks only for a safe centre", "the definition of symmetry", r"g(m) \le 0"
)
def at_centre(ctx: Context, batch: Batch, *kinds: type[Structure]) -> Verdict[None]:
    """`kinds` are structures that a point mass at the centre is known to meet."""
    (symmetry,), g = batch.scope.every(Symmetry), batch.g.flat
    if batch.is_joint or (batch.tails < 0.5).any() or not _is_symmetric_and_affine(batch):
        return Declined()
    if reason := against_pooling(ctx, batch.scope, *kinds):
        return Declined(reason)

    def require() -> None:
        ctx.at_most_zero(replace(ctx.symbols, g, symmetry.ids, Expr.of(symmetry.centre)))

    return exact("one affine row, and all the mass may lie at the centre", require)


@rule("a chance constraint as worst-case CVaR", f"{HANASUSANTO}, Theorem 9", cvar.FORMULA)
def as_cvar(ctx: Context, batch: Batch) -> Verdict[None]:
    if batch.is_joint:
        return Declined("several rows are NP-hard if the distribution is symmetric")
    if reason := against_pooling(ctx, batch.scope):
        return Declined(reason)
    if not is_affine(ctx.symbols, batch.g).all():
        return Declined("the event is curved")
    if not _is_symmetric_and_affine(batch):
        return Declined("only some of its variables are symmetric")
    if (batch.tails >= 0.5).any():
        return Declined("the tail is 1/2 or more, under symmetry")
    condition = "one affine row, symmetry, convex facts and a tail below 1/2"
    return exact(condition, cvar.require, ctx, batch)


def _is_symmetric_and_affine(batch: Batch) -> bool:
    (symmetry,) = batch.scope.every(Symmetry)
    return bool(np.isin(batch.g.right, np.append(symmetry.ids, 0)).all())


CVAR_RULES: list[ChanceRule] = [as_cvar]
RULES: list[ChanceRule] = [
    quantile.for_ties(against_pooling),
    margin,
    reach.without_support(
        lambda ctx, free: reach.of_atoms(_covariance(ctx, free), free.tails), margin
    ),
    at_centre,
    as_cvar,
]
