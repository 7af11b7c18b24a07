"""The Lagrangian of a Gelbrich ball, with a quadratic as the multiplier of the moments.

In: integrands f, and a ball of radius r around the mean mu and the covariance L L'.
Out: with d = z - mu, the integrands f - d'Q d - 2 q'd for the rest of the set, plus the largest
mean of that quadratic over the ball.
Formula: the ball holds the moments E[d] = r m and E[d d'] = L L' + r (L K' + K L') + r^2 R with
R >> K K' + m m' and trace(R) <= 1. So the largest mean is trace(L'Q L) plus the least
g + trace(Z) with [[g I - r^2 Q, B], [B', Z]] >> 0, where B = r [Q L, q]. Unlike the usual form,
this subtracts no trace(S) from r^2, which would lose a small radius.
Theorem: Lagrangian duality for the first two moments.
Exact when: always.
"""

import numpy as np

from droc import limits
from droc.algebra import build
from droc.algebra.linear import premultiply
from droc.ambiguity.gelbrich.structure import GelbrichBall
from droc.ir.cones import triangle_index
from droc.ir.constraints import semidefinite
from droc.ir.derivation import Theorem
from droc.ir.expr import Expr
from droc.passes.context import Context
from droc.passes.duality.extreme_points import bound_over_family
from droc.passes.rule import Verdict, exact, rule
from droc.passes.scope import Scope

_THEOREM = Theorem(
    "Lagrangian of the Gelbrich distance",
    "Lagrangian duality for the first two moments",
    r"\min_{Q, q} \; \sup \mathbb{E}[f - d^\top Q d - 2 q^\top d]"
    r" + \sup_{\text{ball}} \mathbb{E}[d^\top Q d + 2 q^\top d], \quad d = z - \mu",
)
_CONDITION = "the radius is positive"


@rule(_THEOREM)
def dual_of_ball(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    def apply(ball: GelbrichBall) -> Expr:
        terms = _terms(ctx, ball, integrands.size)
        rest = integrands + terms.select(terms.right != 0)
        return terms.select(terms.right == 0) + bound_over_family(ctx, rest, scope.without(ball))

    return exact(_CONDITION, apply, scope.every(GelbrichBall)[0])


@rule(_THEOREM)
def around_mixture(ctx: Context, ball: GelbrichBall, count: int) -> Verdict[Expr]:
    return exact(_CONDITION, _terms, ctx, ball, count)


RULES = (dual_of_ball,)
MIXTURE = (around_mixture,)


def _terms(ctx: Context, ball: GelbrichBall, count: int) -> Expr:
    """What the ball adds to each of `count` integrands."""
    symbols, (size, rank) = ctx.symbols, ball.root.shape
    limits.enforce(count * size * size * rank, limits.TERMS, "terms in a dual", ball.span)
    curve, tilt = _symmetric(ctx, count, size), ctx.variable(count, size)
    moves = symbols.expr(ball.ids) - ball.mean
    products = build.multiply(symbols, moves.reshape(size, 1), moves.reshape(1, size))
    quadratic = (curve * products).sum(axis=2).sum(axis=1) + 2 * (tilt * moves).sum(axis=1)
    nominal = (curve * (ball.root @ ball.root.T)).sum(axis=2).sum(axis=1)
    return nominal + _largest_gain(ctx, ball, curve, tilt) - quadratic


def _largest_gain(ctx: Context, ball: GelbrichBall, curve: Expr, tilt: Expr) -> Expr:
    """Of each quadratic's mean, from the centre of the ball to its worst point.

    The matrix inequality is divided by the largest radius, so that its entries stay near 1.
    """
    (count, size), rank, unit = tilt.shape, ball.root.shape[1], float(ball.radii.max())
    radii, order = ball.radii / unit, size + rank + 1
    price, corner = ctx.variable(count), _symmetric(ctx, count, rank + 1)
    ctx.multipliers.append((price, [ball.span], np.zeros(count, dtype=np.int64)))
    rooted = premultiply(ball.root.T, curve.reshape(count * size, size).T).T
    side = Expr.side_by_side(rooted, tilt.flat).reshape(count, size, rank + 1) * radii[:, None]
    first = price.reshape(count, 1, 1) * np.eye(size) - curve * (unit * np.outer(radii, radii))
    place = np.arange(count * order * order).reshape(count, order, order)
    upper_half = (
        first.scatter(place[:, :size, :size], *place.shape)
        + side.scatter(place[:, :size, size:], *place.shape)
        + corner.scatter(place[:, size:, size:], *place.shape)
    )
    ctx.add(semidefinite(upper_half))
    ctx.at_most_zero(-price)
    return (price + (corner * np.eye(rank + 1)).sum(axis=2).sum(axis=1)) * unit


def _symmetric(ctx: Context, count: int, order: int) -> Expr:
    entries = ctx.variable(count, order * (order + 1) // 2)
    return entries.take(entries.index[:, triangle_index(order)])
