"""A Wasserstein ball prices the distance to its samples.

In: integrands f, and a ball of radius r and order p around samples y_i with weights q.
Out: the integrands f + lam r^p + q's + max_i (-s_i - lam d(z, y_i)^p), for any other family. The
maximum gives one cell for each sample.
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, Example 7; on scenarios Postek, den Hertog and
Melenberg, section 6.
Exact when: always.
"""

import numpy as np

from droc import limits
from droc.algebra import build
from droc.ambiguity.wasserstein import shared_multipliers
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.ir.derivation import HANASUSANTO, Theorem
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.ir.symbols import OUTCOME, Symbols
from droc.passes.context import Context
from droc.passes.elimination.maxima import OVER_SAMPLES
from droc.passes.scope import Family, Scope

RULE = Theorem(
    "price the transport from each sample",
    f"{HANASUSANTO}, Example 7",
    r"\min_{\lambda \ge 0} \lambda r^p"
    r" + \sum_i q_i \sup_z \bigl(f(z) - \lambda \|z - y_i\|^p\bigr)",
)

_LONGEST_MOVE = 256.0  # in radii; no more than a trace of mass goes farther


def bound(ctx: Context, integrands: Expr, scope: Scope, rest: Family) -> Expr:
    if scope.radial:
        hint = "drop one of the two, or bound moments in place of the distance"
        raise NoRuleError("no rule joins a Wasserstein ball and a mode", scope.balls[0].span, hint)
    shared = shared_multipliers.bound(ctx, integrands, scope)
    if shared is not None:
        return shared
    terms = transport_terms(ctx, integrands.size, scope)
    certain = terms.right == 0
    return terms.select(certain) + rest(
        ctx, integrands + terms.select(~certain), scope.without(*scope.balls)
    )


def transport_terms(ctx: Context, count: int, scope: Scope) -> Expr:
    """What the scope's balls add to each of `count` integrands."""
    symbols, total = ctx.symbols, Expr.zeros(count)
    for ball in scope.balls:
        ctx.record(RULE, f"the distance is a {ball.norm:g}-norm, to the power {ball.order:g}")
        limits.enforce(count * ball.samples.size, limits.TERMS, "terms in a dual", ball.span)
        unit = _unit_of_moves(ball)
        price, levels = (
            ctx.nonnegative_variable(count, 1),
            ctx.variable(count, len(ball.weights)),
        )
        ctx.multipliers.append((price.flat, [ball.span], np.zeros(count, dtype=np.int64)))
        pieces = -levels - price * _costs(symbols, ball, unit)
        total += build.apply(symbols, "max", pieces, param=OVER_SAMPLES)
        total += price.flat * (ball.radius / unit) ** ball.order + (levels * ball.weights).sum(
            axis=1
        )
    return total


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
        return build.elementwise(symbols, "power", sizes, param=order)
    column, depends = sizes.reshape(sizes.size, 1), np.full(sizes.size, OUTCOME)
    return build.intern(symbols, "power", (column,), order, depends).reshape(*sizes.shape)
