"""What holds almost surely in a ball of order inf, or with fixed components.

In: rows with no functional, and such a ball.
Out: the rows on the support of each sample: as one batch, or else as a union of convex supports.
Exact when: no other fact is about the distribution, so any point of those supports can have mass.
"""

from dataclasses import replace

import numpy as np

from droc import limits
from droc.ambiguity.scenarios.structure import Scenarios
from droc.ambiguity.wasserstein.extreme_forms import extreme_forms
from droc.ambiguity.wasserstein.neighbourhoods import (
    checked_starts,
    neighbourhoods,
    remaining_radius,
)
from droc.ambiguity.wasserstein.starts import Starts
from droc.ambiguity.wasserstein.structure import ConfinedBall
from droc.ir.constraints import Constraint, nonnegative, zero
from droc.ir.derivation import Theorem
from droc.ir.expr import Expr
from droc.passes.context import Context
from droc.passes.rule import Declined, Verdict, conservative, exact, first_match, rule
from droc.passes.scope import Scope

Facts = tuple[Constraint, ...]

_THEOREM = Theorem(
    "require it around each sample",
    "the definition of the distance",
    r"f(x, z) \le 0 \quad \forall z : d(z, y_i) \le r, \ \forall i",
)
_ALONE = "no other fact limits where the samples go"


@rule(_THEOREM)
def around_each_sample(ctx: Context, rows: Expr, scope: Scope) -> Verdict[Expr]:
    if _has_other_facts(scope):
        return Declined()
    found = first_match(ctx, (extreme_forms, neighbourhoods), rows, scope, True)
    return found if isinstance(found, Declined) else exact(_ALONE, found.apply)


@rule(_THEOREM)
def supports_of_samples(ctx: Context, scope: Scope, ball: ConfinedBall) -> Verdict[list[Facts]]:
    finite = [own for own in scope.every(Scenarios) if np.isin(own.ids, ball.ids).any()]
    starts = checked_starts(ctx, Expr.zeros(0), replace(scope, structures=(ball, *finite)))
    if isinstance(starts, str):
        return conservative(f"the ball is left out, since {starts}", lambda: [()])
    if _has_other_facts(scope):
        reason = "other facts may keep the samples from part of their supports"
        return conservative(reason, _supports, ctx, starts)
    return exact(_ALONE, _supports, ctx, starts)


RULES = (around_each_sample,)
UNION = (supports_of_samples,)


def _has_other_facts(scope: Scope) -> bool:
    """Balls of different outcomes do not limit each other, and nor do free finite supports."""
    others = [own for own in scope.structures if not isinstance(own, Scenarios)]
    ids = np.concatenate([own.ids for own in others])
    return (
        any(regime.moments for regime in scope.chain)
        or any(own.weights is not None for own in scope.every(Scenarios))
        or len(np.unique(ids)) < len(ids)
    )


def _supports(ctx: Context, starts: Starts) -> list[Facts]:
    symbols, frame, metric = ctx.symbols, starts.frame, starts.metric
    limits.enforce(len(starts.sample), limits.REGIMES, "samples with a support each", ctx.span)
    moves = symbols.expr(frame.ids) - (frame.samples[starts.sample] + starts.flips)
    radii = remaining_radius(starts) if frame.ball.order == np.inf else None
    found = []
    for k in range(len(starts.sample)):
        facts = [zero(moves[k, j].flat) for j in metric.fixed.nonzero()[0].tolist()]
        if radii is not None and len(starts.moving):
            length = metric.of_moves(symbols, moves[k].reshape(1, len(frame.ids)))
            facts.append(nonnegative(radii[k] - length))
        found.append(tuple(replace(fact, span=frame.ball.span) for fact in facts))
    return found
