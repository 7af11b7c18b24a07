"""One set of multipliers serves all the samples of a Wasserstein ball.

In: integrands that are a maximum of a few affine pieces a'z + b, and one ball.
Out: for each piece one slope v = a + g - h, with g, h >= 0 for the sides of the box, bounded in the
dual norm; and for each sample the row b + v'y_i - g'lo + h'hi <= s_i.
Theorem: Mohajerin Esfahani and Kuhn, Data-driven distributionally robust optimization using the
Wasserstein metric, Corollary 5.1, whose best multipliers are here the same for every sample.
Exact when: there is no support; or the order and the norm are 1, and the support is a box that
holds the samples.
"""

from dataclasses import dataclass

import numpy as np

from droc.algebra import build
from droc.algebra.boxes import single_terms
from droc.algebra.pieces import multiply_out
from droc.algebra.points import at_points
from droc.algebra.quadratics import is_affine
from droc.ambiguity.wasserstein import gram_matrix, lipschitz
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.ir.arrays import Array
from droc.ir.constraints import nonnegative, zero
from droc.ir.derivation import ESFAHANI, Theorem
from droc.ir.expr import Expr
from droc.ir.tolerances import ROUND_OFF
from droc.passes.context import Context
from droc.passes.scope import Scope

RULE = Theorem(
    "share the multipliers across samples",
    f"{ESFAHANI}, Corollary 5.1",
    r"\lambda r + q^\top s, \quad b + v^\top y_i - g^\top l + h^\top u \le s_i,"
    r" \quad v = a + g - h, \quad \|v\|_* \le \lambda",
)

_MOST_PIECES = 64


@dataclass(frozen=True, eq=False)
class _Frame:
    """The ball's own coordinates, about the outcomes' centre and in a unit near their spread."""

    ball: WassersteinBall
    ids: Array  # the outcome behind each coordinate
    factor: Array  # from that outcome to the coordinate
    samples: Array
    budget: float  # the transport cost allowed

    def slopes(self, affine: Expr) -> Expr:
        row, right, coefficient = affine.select(affine.right != 0).coefficients()
        order = self.ids.argsort()
        column = order[self.ids[order].searchsorted(right)]
        size = len(self.ids)
        return (coefficient / self.factor[column]).scatter(row * size + column, affine.size, size)


def bound(ctx: Context, integrands: Expr, scope: Scope) -> Expr | None:
    symbols, ball = ctx.symbols, scope.balls[0]
    if ctx.witness or len(scope.balls) > 1 or scope.scenarios or scope.symmetry:
        return None
    entries, ids, factor = single_terms(ball.of)
    support = scope.cells(ctx).support
    if len(entries) < ball.of.size or not np.array_equal(np.sort(ids), scope.ids):
        return None
    if support.constraints:
        return None
    unit = float(np.abs(factor).max())
    samples = (ball.samples - ball.of.constant) / unit
    frame = _Frame(ball, ids, factor / unit, samples, (ball.radius / unit) ** ball.order)
    ends = np.sort(np.array(support.box(ids)) * frame.factor, axis=0)
    opened = multiply_out(symbols, integrands, _MOST_PIECES * integrands.size, lambda i: i > 0)
    if opened is None:
        return _many(ctx, frame, integrands) if ball.order == 1 and np.isinf(ends).all() else None
    if is_affine(symbols, opened[1]).all():
        return _affine(ctx, frame, ends, *opened)
    if ball.order == 2 and np.isinf(ends).all():
        return _with_squares(ctx, frame, *opened)
    return None


def _affine(ctx: Context, frame: _Frame, ends: Array, parent: Array, pieces: Expr) -> Expr | None:
    ball, samples, count = frame.ball, frame.samples, int(parent[-1]) + 1
    boxed = bool(np.isfinite(ends).any())
    outside = max((ends[0] - samples.min(axis=0)).max(), (samples.max(axis=0) - ends[1]).max())
    if boxed and not (ball.norm == ball.order == 1 and outside <= ROUND_OFF):
        return None
    slopes = frame.slopes(pieces)
    if (ctx.symbols.owner[slopes.key] >= 0).any():
        return None
    in_box = "the ball is in the 1-norm and the box holds its samples"
    ctx.record(RULE, in_box if boxed else "there is no support")
    slopes, levels = _with_box(ctx, slopes, pieces.select(pieces.right == 0), ends)
    price = ctx.nonnegative_variable(count)
    levels += _price_slopes(ctx, ball, slopes, price.take(parent))
    return price * frame.budget + _mean_of_largest(ctx, frame, slopes, levels, parent)


def _many(ctx: Context, frame: _Frame, integrands: Expr) -> Expr | None:
    symbols, size = ctx.symbols, len(frame.ids)
    found = lipschitz.steepest(symbols, integrands)
    if found is None or (symbols.owner[(slopes := frame.slopes(found[2]).flat).key] >= 0).any():
        return None
    ctx.record(lipschitz.RULE, "the loss is convex and piecewise affine, with no support")
    owner, group, _ = found
    used = slopes.counts.nonzero()[0]
    steep, price = ctx.nonnegative_variable(len(owner), size), ctx.variable(integrands.size)
    beside = steep.take(group[used // size] * size + used % size)
    ctx.at_most_zero(Expr.concat([slopes.take(used) - beside, -slopes.take(used) - beside]))
    ctx.at_most_zero(build.norm(symbols, steep, _dual_order(frame.ball)) - price.take(owner))
    values = at_points(symbols, integrands, frame.ids, frame.samples / frame.factor)
    return price * frame.budget + (values * frame.ball.weights[:, None]).sum(axis=0)


def _dual_order(ball: WassersteinBall) -> float:
    return np.inf if ball.norm == 1 else 1.0 if ball.norm == np.inf else ball.norm / (ball.norm - 1)


def _with_squares(ctx: Context, frame: _Frame, parent: Array, pieces: Expr) -> Expr | None:
    found = [gram_matrix.as_squares(ctx.symbols, p) for p in pieces.split([1] * pieces.size)]
    if not all(squares and (frame.ball.norm == 2 or squares.directions <= 1) for squares in found):
        return None
    count = int(parent[-1]) + 1
    price, tops = ctx.nonnegative_variable(count), ctx.variable(count, len(frame.samples))
    for squares, row in zip(filter(None, found), parent.tolist(), strict=True):
        slopes = frame.slopes(squares.entries)
        gram = gram_matrix.gram_of(ctx, slopes, price[row], _dual_order(frame.ball))
        gram_matrix.require_below(ctx, squares, slopes, gram, frame.samples, tops[row])
    return price * frame.budget + (tops * frame.ball.weights).sum(axis=1)


def _with_box(ctx: Context, slopes: Expr, levels: Expr, ends: Array) -> tuple[Expr, Expr]:
    count, size = slopes.shape
    moving = np.bincount(slopes.row // size, minlength=count).nonzero()[0]
    for end, sign in zip(ends, (1, -1), strict=True):
        sides = np.isfinite(end).nonzero()[0]
        force = ctx.nonnegative_variable(len(moving), len(sides)) * sign
        slopes += force.scatter(moving[:, None] * size + sides, count, size)
        levels -= (force * end[sides]).sum(axis=1).scatter(moving, count)
    return slopes, levels


def _price_slopes(ctx: Context, ball: WassersteinBall, slopes: Expr, price: Expr) -> Expr:
    """The most that moving a sample gains, beyond its price."""
    symbols, order, dual = ctx.symbols, ball.order, _dual_order(ball)
    if order == 1 and dual == np.inf:
        ctx.at_most_zero(Expr.side_by_side(slopes, -slopes) - price.reshape(price.size, 1))
        return Expr.zeros(price.size)
    steepness = build.norm(symbols, slopes, dual)
    if order == 1:
        ctx.at_most_zero(steepness - price)
        return Expr.zeros(price.size)
    gain = build.elementwise(
        symbols, "power_over", steepness / order, price, param=order / (order - 1)
    )
    return gain * (order - 1)


def _mean_of_largest(
    ctx: Context, frame: _Frame, slopes: Expr, levels: Expr, parent: Array
) -> Expr:
    samples, weights, count = frame.samples, frame.ball.weights, int(parent[-1]) + 1
    if len(parent) == count:
        return (slopes * (weights @ samples)).sum(axis=1) + levels
    slopes, levels = _named(ctx, slopes), _named(ctx, levels)
    tops = ctx.variable(count, len(samples))
    data = np.column_stack([samples, np.ones(len(samples))])
    for piece, row in enumerate(parent.tolist()):
        values = Expr.concat([slopes[piece], levels[piece]]).mapped(data)
        ctx.add(nonnegative(tops[row] - values))
    return (tops * weights).sum(axis=1)


def _named(ctx: Context, expr: Expr) -> Expr:
    """Variables for the entries of several terms, which would else be repeated for each sample."""
    long = (expr.counts > 1).nonzero()[0]
    names, values = ctx.variable(len(long)), expr.take(long)
    curved = np.bincount(values.row, ctx.symbols.owner[values.key] >= 0, len(long)) > 0
    ctx.add(zero((values - names).take((~curved).nonzero()[0])))
    ctx.at_most_zero((values - names).take(curved.nonzero()[0]))
    return expr * (expr.counts <= 1).reshape(expr.shape) + names.scatter(long, *expr.shape)
