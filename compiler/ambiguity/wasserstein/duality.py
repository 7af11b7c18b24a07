"""The Lagrangian of a Wasserstein ball, with one multiplier for the distance to its samples.

In: integrands f, and a ball of radius r and order p around samples y_i with weights q.
Out: the integrands f + lam r^p + q's + max_i (-s_i - lam d(z, y_i)^p), for the rest of the set. The
maximum gives one cell for each sample.
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, Example 7; on scenarios Postek, den Hertog and
Melenberg, section 6.
Exact when: the order is finite, and no component is fixed.
"""

import numpy as np

from droc import limits
from droc.algebra import build
from droc.ambiguity.scenarios.marginals import separate_marginals
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ambiguity.wasserstein.costs import costs
from droc.ambiguity.wasserstein.extreme_forms import extreme_forms
from droc.ambiguity.wasserstein.gram_matrix import gram_matrix
from droc.ambiguity.wasserstein.lipschitz import lipschitz
from droc.ambiguity.wasserstein.neighbourhoods import neighbourhoods
from droc.ambiguity.wasserstein.shared_multipliers import shared_multipliers
from droc.ambiguity.wasserstein.structure import ConfinedBall, WassersteinBall
from droc.atoms.functions import MAX
from droc.ir.derivation import HANASUSANTO, Theorem
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.passes.context import Context
from droc.passes.duality.extreme_points import bound_over_family
from droc.passes.elimination.maxima import OVER_SAMPLES
from droc.passes.rule import Declined, Match, Verdict, exact, rule
from droc.passes.scope import Scope

_THEOREM = Theorem(
    "Lagrangian of the Wasserstein distance",
    f"{HANASUSANTO}, Example 7",
    r"\min_{\lambda \ge 0} \lambda r^p"
    r" + \sum_i q_i \sup_z \bigl(f(z) - \lambda \|z - y_i\|^p\bigr)",
)

_LONGEST_MOVE = 256.0  # in radii; no more than a trace of mass goes farther


@rule(_THEOREM)
def dual_of_balls(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    balls = scope.every(WassersteinBall)
    if scope.first(Unimodality):
        hint = "drop one of the two, or bound moments in place of the distance"
        raise NoRuleError("no rule joins a Wasserstein ball and a mode", balls[0].span, hint)
    # Where the Lipschitz bound is offered, the semi-infinite rows of this rule have no exact form.
    if scope.first(ConfinedBall) or isinstance(lipschitz.match(ctx, integrands, scope), Match):
        return Declined()
    return exact("; ".join(map(_condition, balls)), _bound, ctx, integrands, scope, balls)


@rule(_THEOREM)
def around_mixture(ctx: Context, ball: WassersteinBall, count: int) -> Verdict[Expr]:
    return exact(_condition(ball), _terms, ctx, ball, count)


RULES = (
    separate_marginals,
    shared_multipliers,
    lipschitz,
    gram_matrix,
    extreme_forms,
    neighbourhoods,
    dual_of_balls,
)
MIXTURE = (around_mixture,)


def _condition(ball: WassersteinBall) -> str:
    norms = f"{ball.norm:g}-norm" if ball.metric.is_ungrouped else f"sum of {ball.norm:g}-norms"
    return f"the distance is a {norms}, to the power {ball.order:g}"


def _bound(ctx: Context, integrands: Expr, scope: Scope, balls: list[WassersteinBall]) -> Expr:
    count = integrands.size
    if len(balls) > 1:
        combinations = count * np.prod([float(len(ball.samples)) for ball in balls])
        limits.enforce(combinations, limits.COMBINATIONS, "combinations of samples", balls[1].span)
    terms = sum((_terms(ctx, ball, count) for ball in balls), Expr.zeros(count))
    integrands += terms.select(terms.right != 0)
    rest = bound_over_family(ctx, integrands, scope.without(*balls))
    return terms.select(terms.right == 0) + rest


def _terms(ctx: Context, ball: WassersteinBall, count: int) -> Expr:
    """What the ball adds to each of `count` integrands."""
    limits.enforce(count * ball.samples.size, limits.TERMS, "terms in a dual", ball.span)
    unit = _unit_of_moves(ball)
    multiplier = ball.multiplier(ctx, count, unit).reshape(count, 1)
    levels = ctx.variable(count, len(ball.weights))
    ctx.multipliers.append((multiplier.flat, [ball.span], np.zeros(count, dtype=np.int64)))
    moves = (ball.of - ball.samples) / unit
    pieces = -levels - multiplier * costs(ctx.symbols, ball.metric, ball.order, moves)
    total: Expr = build.apply(ctx.symbols, MAX, pieces, param=OVER_SAMPLES)
    budget = float((ball.radius / unit) ** ball.order)
    return total + multiplier.flat * budget + (levels * ball.weights).sum(axis=1)


def _unit_of_moves(ball: WassersteinBall) -> float:
    """The outcomes' spread, unless the radius is far smaller."""
    spread = max(ball.spread, ball.radius)
    return 4 * ball.radius if 0 < ball.radius < spread / _LONGEST_MOVE else spread
