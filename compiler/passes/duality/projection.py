"""A loss that bends along one direction sees only the mean and the spread along it.

In: a maximum of pieces c'z + a_l w'z + b_l, and a set with just a mean and a covariance S.
Out: with the mean at zero and s >= norm(S^(1/2) w), the bound u + v under
(q - a_l s)^2 <= 4 v (u - b_l) for each piece.
Theorem: Popescu, Robust mean-covariance solutions for stochastic optimization, Theorem 1.
Exact when: the slopes of the pieces lie on one line, which is checked.
"""

from dataclasses import dataclass

import numpy as np

from droc import limits
from droc.algebra.linear import premultiply
from droc.algebra.pieces import multiply_out
from droc.algebra.quadratics import is_affine
from droc.algebra.substitution import replace
from droc.ir.arrays import Array, run_starts
from droc.ir.constraints import rotated, second_order
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols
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
    if not covariance or (ridge := ridge_of(symbols, losses)) is None:
        return Declined()
    condition = "the facts are a mean and a covariance, and the slopes lie on one line"
    at_mean = ridge.pieces.select(ridge.pieces.right == 0)
    return exact(condition, bound_along, ctx, ridge, at_mean, covariance, scope.ids)


@dataclass(frozen=True, eq=False)
class Ridge:
    """Losses as maxima of affine pieces, each with the number of its loss as its `parent`.

    The slope of a piece is that of its loss's first piece, plus `factor` times its `direction`.
    """

    parent: Array
    pieces: Expr
    factor: Array
    direction: Expr


def ridge_of(symbols: Symbols, losses: Expr) -> Ridge | None:
    opened = multiply_out(symbols, losses, limits.PIECES + 16 * losses.size, lambda ids: ids > 0)
    if not opened or not is_affine(symbols, opened[1]).all():
        return None
    parent, pieces = opened
    line = on_one_line(pieces.select(pieces.right != 0), parent)
    if line is None or (symbols.owner[line[1].left] >= 0).any():
        return None
    return Ridge(parent, pieces, *line)


def bound_along(
    ctx: Context, ridge: Ridge, at_mean: Expr, covariance: Covariance, ids: Array
) -> Expr:
    """The worst mean of each loss, given the values of its pieces at the mean."""
    parent, count = ridge.parent, ridge.direction.size
    spread = spread_along(ctx, ridge.direction, covariance, ids)
    level, curve, tilt = (ctx.variable(count) for _ in range(3))
    if (ctx.symbols.owner[at_mean.key] >= 0).any():
        convex, at_mean = at_mean, ctx.variable(at_mean.size)
        ctx.at_most_zero(convex - at_mean)
    gap = tilt.take(parent) - spread.take(parent) * ridge.factor
    ctx.add(rotated(2 * curve.take(parent), level.take(parent) - at_mean, gap))
    return level + curve


def on_one_line(slopes: Expr, parent: Array) -> tuple[Array, Expr] | None:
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


def slopes_of(rows: Expr, ids: Array) -> Expr:
    """For each entry that is affine in the sorted outcomes `ids`, a row of their coefficients."""
    row, right, slope = rows.select(rows.right != 0).coefficients()
    return slope.scatter(row * len(ids) + ids.searchsorted(right), rows.size, len(ids))


def loadings_of(rows: Expr, ids: Array, root: Array) -> Expr:
    """For each affine entry, a row whose norm is its standard deviation.

    Where the decisions only stretch one random quantity, as in share*sum(z) + z[0], two columns
    will do: the loadings along that quantity and across it.
    """
    random = rows.flat.select(rows.right != 0)
    if len(ids) <= 2 or (parts := _as_product(random.select(random.left != 0))) is None:
        return premultiply(root.T, slopes_of(random, ids).T).T
    factor, quantity = parts
    stretched, fixed = (
        slopes_of(part, ids).constant @ root for part in (quantity, random.select(random.left == 0))
    )
    length = np.linalg.norm(stretched, axis=1)
    unit = stretched / np.where(length > 0, length, 1)[:, None]
    along = (fixed * unit).sum(axis=1)
    across = np.linalg.norm(fixed - along[:, None] * unit, axis=1)
    return Expr.side_by_side(factor * length + along, *([across] if across.any() else []))


def _as_product(terms: Expr) -> tuple[Expr, Expr] | None:
    """c and y, if each entry is c(x) y(z)."""
    if not len(terms.val):
        return terms, terms
    row, first = terms.row, np.minimum(terms.ptr[:-1], len(terms.val) - 1)
    column = terms.select(terms.right == terms.right[first][row])
    line = terms.select(terms.left == terms.left[first][row])
    factor = Expr(column.shape, column.ptr, column.left, column.val)
    quantity = Expr(line.shape, line.ptr, line.key - line.left, line.val) / terms.val[first]
    if not np.array_equal(factor.counts * quantity.counts, terms.counts):
        return None
    product = factor * quantity
    is_same = np.array_equal(product.key, terms.key) and np.allclose(
        product.val, terms.val, 1e-12, 0
    )
    return (factor, quantity) if is_same else None


def spread_along(ctx: Context, rows: Expr, covariance: Covariance, ids: Array) -> Expr:
    """A bound on the standard deviation of each affine entry."""
    loadings = loadings_of(rows, ids, covariance.root)
    if loadings.is_constant:
        return Expr.of(np.linalg.norm(loadings.constant, axis=1))
    spread = ctx.variable(rows.size)
    ctx.add(second_order(spread, loadings))
    return spread
