"""The Lagrangian of a Wasserstein ball, with one multiplier for the distance to its samples.

In: integrands f, and a ball of radius r and order p around samples y_i with weights q.
Out: the integrands f + lam r^p + q's + max_i (-s_i - lam d(z, y_i)^p), for the rest of the set. The
maximum gives one cell for each sample.
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, Example 7; on scenarios Postek, den Hertog and
Melenberg, section 6.
Exact when: always.
"""

import numpy as np

from droc import limits
from droc.algebra import build
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ambiguity.wasserstein.gram_matrix import gram_matrix
from droc.ambiguity.wasserstein.lipschitz import lipschitz
from droc.ambiguity.wasserstein.shared_multipliers import shared_multipliers
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.atoms.functions import MAX, POWER
from droc.ir.derivation import HANASUSANTO, Theorem
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.ir.symbols import OUTCOME, Symbols
from droc.passes.context import Context
from droc.passes.duality.extreme_points import bound_over_family
from droc.passes.elimination.maxima import OVER_SAMPLES
from droc.passes.rule import Verdict, exact, rule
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
    return exact("; ".join(map(_condition, balls)), _bound, ctx, integrands, scope, balls)


@rule(_THEOREM)
def around_mixture(ctx: Context, ball: WassersteinBall, count: int) -> Verdict[Expr]:
    return exact(_condition(ball), _terms, ctx, ball, count)


RULES = shared_multipliers, lipschitz, gram_matrix, dual_of_balls
MIXTURE = (around_mixture,)


def _condition(ball: WassersteinBall) -> str:
    return f"the distance is a {ball.norm:g}-norm, to the power {ball.order:g}"


def _bound(ctx: Context, integrands: Expr, scope: Scope, balls: list[WassersteinBall]) -> Expr:
    count = integrands.size
    terms = sum((_terms(ctx, ball, count) for ball in balls), Expr.zeros(count))
    integrands += terms.select(terms.right != 0)
    rest = bound_over_family(ctx, integrands, scope.without(*balls))
    return terms.select(terms.right == 0) + rest


def _terms(ctx: Context, ball: WassersteinBall, count: int) -> Expr:
    """What the ball adds to each of `count` integrands."""
    limits.enforce(count * ball.samples.size, limits.TERMS, "terms in a dual", ball.span)
    unit, multiplier = _unit_of_moves(ball), ctx.nonnegative_variable(count, 1)
    levels = ctx.variable(count, len(ball.weights))
    ctx.multipliers.append((multiplier.flat, [ball.span], np.zeros(count, dtype=np.int64)))
    pieces = -levels - multiplier * _costs(ctx.symbols, ball, unit)
    total: Expr = build.apply(ctx.symbols, MAX, pieces, param=OVER_SAMPLES)
    budget = float((ball.radius / unit) ** ball.order)
    return total + multiplier.flat * budget + (levels * ball.weights).sum(axis=1)


def _unit_of_moves(ball: WassersteinBall) -> float:
    """The outcomes' spread, unless the radius is far smaller."""
    spread = max(float(ball.of.magnitudes().max()), ball.radius)
    return 4 * ball.radius if 0 < ball.radius < spread / _LONGEST_MOVE else spread


def _costs(symbols: Symbols, ball: WassersteinBall, unit: float) -> Expr:
    moves = (ball.of - ball.samples) / unit
    if ball.order == 1:
        return build.norm(symbols, moves, ball.norm)
    if ball.order != ball.norm:
        return _powers(symbols, build.norm(symbols, moves, ball.norm), ball.order)
    # Separate powers let the outcomes split into groups.
    sizes = moves if ball.order % 2 == 0 else build.absolute(symbols, moves)
    return _powers(symbols, sizes, ball.order).sum(axis=1)


def _powers(symbols: Symbols, sizes: Expr, order: float) -> Expr:
    """These stay in the unit of a move. `build.apply` would rescale each by its sample's size."""
    if not sizes.magnitudes().all():
        return build.elementwise(symbols, POWER, sizes, param=order)
    column, depends = sizes.reshape(sizes.size, 1), np.full(sizes.size, OUTCOME)
    return build.intern(symbols, POWER, (column,), order, depends).reshape(*sizes.shape)
