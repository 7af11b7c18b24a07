"""One set of multipliers serves all the samples of a Wasserstein ball.

In: integrands that are a maximum of a few affine pieces a'z + b, and one ball.
Out: for each piece one slope v = a + g - h, with g, h >= 0 for the sides of the box, bounded in the
dual norm; and for each sample the row b + v'y_i - g'lo + h'hi <= s_i.
Theorem: Mohajerin Esfahani and Kuhn, Data-driven distributionally robust optimization using the
Wasserstein metric, Corollary 5.1, whose best multipliers are here the same for every sample.
Exact when: the order is finite and there is no support; or the order and the norm are 1, the scale
is no matrix, and the support is a box that holds the samples.
"""

import numpy as np

from droc.algebra import build
from droc.algebra.forms import multiples
from droc.algebra.linear import premultiply
from droc.algebra.quadratics import is_affine
from droc.ambiguity.wasserstein.frame import Frame, frame_of, pieces_of
from droc.atoms.functions import POWER_OVER
from droc.ir.arrays import Array
from droc.ir.constraints import nonnegative, zero
from droc.ir.derivation import ESFAHANI
from droc.ir.expr import Expr
from droc.passes.context import Context
from droc.passes.rule import Declined, Verdict, exact, rule
from droc.passes.scope import Scope

_MANY = 4


@rule(
    "share the multipliers across samples",
    f"{ESFAHANI}, Corollary 5.1",
    r"\lambda r + q^\top s, \quad b + v^\top y_i - g^\top l + h^\top u \le s_i,"
    r" \quad v = a + g - h, \quad \|v\|_* \le \lambda",
    hides_distribution=True,
)
def shared_multipliers(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    frame = frame_of(ctx, scope)
    if not frame or frame.ball.order == np.inf:
        return Declined()
    opened = pieces_of(ctx, integrands)
    if not opened or not is_affine(ctx.symbols, opened[1]).all():
        return Declined()
    is_separable = frame.ball.norm == frame.ball.order == 1 and frame.metric.is_diagonal
    if frame.has_support and (not is_separable or frame.outside.any()):
        return Declined()
    slopes = frame.slopes(opened[1])
    if (ctx.symbols.owner[slopes.key] >= 0).any():
        return Declined()
    in_box = "the ball is in the 1-norm and the box holds its samples"
    condition = in_box if frame.has_support else "there is no support"
    return exact(condition, _bound, ctx, frame, slopes, *opened)


def _bound(ctx: Context, frame: Frame, slopes: Expr, parent: Array, pieces: Expr) -> Expr:
    slopes, levels = _with_box(ctx, slopes, pieces.select(pieces.right == 0), frame.ends)
    multiplier = frame.multiplier(ctx, int(parent[-1]) + 1)
    levels += _conjugate_of_cost(ctx, frame, slopes, multiplier.take(parent))
    return multiplier * frame.budget + _mean_of_largest(ctx, frame, slopes, levels, parent)


def _with_box(ctx: Context, slopes: Expr, levels: Expr, ends: Array) -> tuple[Expr, Expr]:
    count, size = slopes.shape
    moving = np.bincount(slopes.row // size, minlength=count).nonzero()[0]
    for end, sign in zip(ends, (1, -1), strict=True):
        sides = np.isfinite(end).nonzero()[0]
        signed = ctx.nonnegative_variable(len(moving), len(sides)) * sign
        slopes += signed.scatter(moving[:, None] * size + sides, count, size)
        levels -= (signed * end[sides]).sum(axis=1).scatter(moving, count)
    return slopes, levels


def _conjugate_of_cost(ctx: Context, frame: Frame, slopes: Expr, multiplier: Expr) -> Expr:
    """The largest value of slope'd - multiplier * norm(d)^order, over all moves d of a sample."""
    symbols, order = ctx.symbols, frame.ball.order
    if order == 1:
        frame.metric.limit_dual(ctx, slopes, multiplier)
        return Expr.zeros(multiplier.size)
    steepness = frame.metric.dual(ctx, slopes)
    gain = build.elementwise(
        symbols, POWER_OVER, steepness / order, multiplier, param=order / (order - 1)
    )
    return gain * (order - 1)


def _mean_of_largest(ctx: Context, frame: Frame, slopes: Expr, levels: Expr, parent: Array) -> Expr:
    samples, weights, count = frame.samples, frame.ball.weights, int(parent[-1]) + 1
    if len(parent) == count:
        return (slopes * (weights @ samples)).sum(axis=1) + levels
    along_few = _along_few_forms(ctx, frame, slopes)
    slopes, levels = slopes if along_few else _named(ctx, slopes), _named(ctx, levels)
    tops = ctx.variable(count, len(samples))
    if along_few:
        ctx.add(nonnegative(tops[parent] - along_few - levels.reshape(levels.size, 1)))
    else:
        data = np.column_stack([samples, np.ones(len(samples))])
        for piece, row in enumerate(parent.tolist()):
            values = Expr.concat([slopes[piece], levels[piece]]).mapped(data)
            ctx.add(nonnegative(tops[row] - values))
    return (tops * weights).sum(axis=1)


def _along_few_forms(ctx: Context, frame: Frame, slopes: Expr) -> Expr | None:
    """Each slope times each sample, by variables, where many slopes are multiples of a few."""
    if min(slopes.shape) < _MANY or slopes.is_constant:
        return None
    number, factor, forms = multiples((slopes * ctx.symbols.expr(frame.ids)).sum(axis=1))
    if np.count_nonzero(factor) < _MANY * forms.size:
        return None
    values = ctx.variable(forms.size, len(frame.samples))
    ctx.add(zero(premultiply(frame.samples, frame.slopes(forms).T).T - values))
    result: Expr = values[number] * factor[:, None]
    return result


def _named(ctx: Context, expr: Expr) -> Expr:
    """Variables for the entries of several terms, which would else be repeated for each sample."""
    long = (expr.counts > 1).nonzero()[0]
    names, values = ctx.variable(len(long)), expr.take(long)
    curved = np.bincount(values.row, ctx.symbols.owner[values.key] >= 0, len(long)) > 0
    ctx.add(zero((values - names).take((~curved).nonzero()[0])))
    ctx.at_most_zero((values - names).take(curved.nonzero()[0]))
    return expr * (expr.counts <= 1).reshape(expr.shape) + names.scatter(long, *expr.shape)
