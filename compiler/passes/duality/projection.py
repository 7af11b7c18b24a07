"""A loss that bends along one direction sees only the mean and the spread along it.

In: a maximum of pieces c'z + a_l w'z + b_l, and a set with just a mean and a covariance S.
Out: with the mean at zero and s >= norm(S^(1/2) w), the bound u + v under
(q - a_l s)^2 <= 4 v (u - b_l) for each piece.
Theorem: Popescu, Robust mean-covariance solutions for stochastic optimization, Theorem 1.
Exact when: the slopes of the pieces lie on one line, which is checked.
"""

import numpy as np

from droc import limits
from droc.algebra.linear import premultiply
from droc.algebra.pieces import multiply_out
from droc.algebra.quadratics import is_affine
from droc.algebra.substitution import replace
from droc.ir.arrays import Array, run_starts
from droc.ir.constraints import rotated, second_order
from droc.ir.expr import Expr
from droc.passes.analysis.covariance import Covariance, mean_and_covariance
from droc.passes.context import Context
from droc.passes.rule import Declined, Verdict, exact, rule
from droc.passes.scope import Scope


@rule(
    "put in the mean",
    "linearity of the expectation",
    r"\mathbb{E}[a^\top z] = a^\top \mu",
    hides_distribution=True,
)
def known_mean(ctx: Context, losses: Expr, scope: Scope) -> Verdict[Expr]:
    """Every distribution of the set has this mean, so its structures do not matter."""
    if (mean := scope.regime.mean) is None:
        return Declined()
    ids, values = scope.ids[~np.isnan(mean)], Expr.of(mean[~np.isnan(mean)])
    if not np.isin(losses.right, np.append(ids, 0)).all():
        return Declined()
    condition = "the loss is affine, and a fact fixes the mean"
    return exact(condition, replace, ctx.symbols, losses, ids, values)


@rule(
    "project on the direction that the loss sees",
    "Popescu, Robust mean-covariance solutions for stochastic optimization, Theorem 1",
    r"\min u + v : (q - a_l s)^2 \le 4 v (u - b_l), \quad s \ge \|\Sigma^{1/2} w\|",
    hides_distribution=True,
)
def projection(ctx: Context, losses: Expr, scope: Scope) -> Verdict[Expr]:
    symbols, mean = ctx.symbols, scope.regime.mean
    if not scope.only() or scope.support or mean is None or mean.any():
        return Declined()
    covariance = mean_and_covariance(symbols, scope.regime, scope.ids)
    opened = covariance and multiply_out(symbols, losses, limits.PIECES, lambda ids: ids > 0)
    if not covariance or not opened or not is_affine(symbols, opened[1]).all():
        return Declined()
    parent, pieces = opened
    line = _line(pieces.select(pieces.right != 0), parent)
    if line is None or (symbols.owner[line[1].left] >= 0).any():
        return Declined()
    condition = "the facts are a mean and a covariance, and the slopes lie on one line"
    return exact(condition, _project, ctx, opened, line, covariance, scope.ids)


def _project(
    ctx: Context,
    opened: tuple[Array, Expr],
    line: tuple[Array, Expr],
    covariance: Covariance,
    ids: Array,
) -> Expr:
    (parent, pieces), (factor, direction) = opened, line
    spread = spread_along(ctx, direction, covariance, ids)
    level, curve, tilt = (ctx.variable(direction.size) for _ in range(3))
    base = pieces.select(pieces.right == 0)
    if (ctx.symbols.owner[base.key] >= 0).any():
        convex, base = base, ctx.variable(base.size)
        ctx.at_most_zero(convex - base)
    gap = tilt.take(parent) - spread.take(parent) * factor
    ctx.add(rotated(2 * curve.take(parent), level.take(parent) - base, gap))
    return level + curve


def _line(slopes: Expr, parent: Array) -> tuple[Array, Expr] | None:
    """For each loss a direction w, and for each piece the a with slope = first slope + a w."""
    firsts = run_starts(parent).nonzero()[0]
    given = _absolute(slopes)
    slopes -= slopes.take(firsts[parent])
    size = slopes.magnitudes()
    longest = np.lexsort((-size, parent))[firsts]
    direction = slopes.take(longest)
    beside = direction.take(parent)
    factor = size / np.maximum(beside.magnitudes(), 1e-300)
    # Of the two signs, keep the one that leaves nothing over.
    left_over = np.array([(slopes - beside * (sign * factor)).magnitudes() for sign in (1, -1)])
    factor *= 1 - 2 * left_over.argmin(axis=0)
    # Each term is judged against its like, since decisions may be in any units.
    terms = given + given.take(firsts[parent]) + given.take(longest[parent])
    if ((terms * 1e-12 - _absolute(slopes - beside * factor)).val < 0).any():
        return None
    return factor, direction


def _absolute(expr: Expr) -> Expr:
    return Expr(expr.shape, expr.ptr, expr.key, np.abs(expr.val))


def spread_along(ctx: Context, direction: Expr, covariance: Covariance, ids: Array) -> Expr:
    """A bound on the standard deviation of each entry."""
    row, right, coefficient = direction.coefficients()
    weights = coefficient.scatter(
        ids.searchsorted(right) * direction.size + row, len(ids), direction.size
    )
    loadings = premultiply(covariance.root.T, weights).T
    if loadings.is_constant:
        return Expr.of(np.linalg.norm(loadings.constant, axis=1))
    spread = ctx.variable(direction.size)
    ctx.add(second_order(spread, loadings))
    return spread
