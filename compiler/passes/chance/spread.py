"""With a mean and a covariance alone, a row must keep some standard deviations from its limit.

In: a row g = s'z - t, and a mean mu and a covariance S.
Out: one second-order cone.
Formula: g(mu) + k norm(S^(1/2) s) <= 0, with k = sqrt((1 - eps)/eps). A shape has its own k.
A band abs(s'z + b) <= T holds just when some u >= 0 and 0 <= v <= T have
abs(s'mu + b) <= u + v and norm(u, S^(1/2) s) <= sqrt(eps) (T - v).
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, Examples 12 and 15; for the band, Selberg's
inequality.
Exact when: always.
"""

import numpy as np

from droc.algebra.linear import premultiply
from droc.algebra.substitution import replace
from droc.ir.arrays import Array
from droc.ir.constraints import second_order
from droc.ir.derivation import HANASUSANTO
from droc.ir.expr import Expr
from droc.ir.sets import Structure
from droc.ir.tolerances import SUM_ERROR
from droc.passes.analysis.covariance import Covariance, mean_and_covariance
from droc.passes.chance.batches import Batch, is_bilinear
from droc.passes.context import Context
from droc.passes.duality.projection import loadings_of
from droc.passes.rule import (
    Declined,
    Verdict,
    exact,
    rule,
)

as_margin = rule(
    "a chance constraint as a margin of standard deviations",
    f"{HANASUSANTO}, Examples 12 and 15",
    r"g(\mu) + k(\epsilon) \, \|\Sigma^{1/2} s\| \le 0",
)


@as_margin
def one_sided(ctx: Context, batch: Batch) -> Verdict[None]:
    if batch.is_joint or (moments := covariance_of(ctx, batch)) is None:
        return Declined()
    factors = np.sqrt((1 - batch.tails) / batch.tails)
    return exact("the facts are a mean and a covariance", keep_margin, ctx, batch, moments, factors)


def keep_margin(ctx: Context, batch: Batch, moments: Covariance, factors: Array) -> None:
    g, ids = batch.g.flat, batch.scope.ids
    middle = replace(ctx.symbols, g, ids, Expr.of(moments.mean))
    ctx.at_most_zero(middle + deviation(ctx, loadings_of(g, ids, moments.root)) * factors)


@rule(
    "a two-sided chance constraint as a second-order cone",
    "Selberg's inequality",
    r"|s^\top \mu + b| \le u + v, \quad \|(u, \Sigma^{1/2} s)\| \le \sqrt{\epsilon} \, (T - v)",
)
def two_sided(ctx: Context, batch: Batch) -> Verdict[None]:
    g = batch.g
    if g.shape[1] != 2 or (moments := covariance_of(ctx, batch)) is None:
        return Declined()
    size = g.select(g.right != 0).magnitudes()
    g *= size[:, :1] / size
    both = g.sum(axis=1)
    if (both.select(both.right != 0).magnitudes() > SUM_ERROR * size[:, 0]).any():
        return Declined()
    condition = "the two rows are a band, and the facts are a mean and a covariance"
    return exact(condition, _keep_band, ctx, batch, g, moments)


def _keep_band(ctx: Context, batch: Batch, g: Expr, moments: Covariance) -> None:
    scope, count = batch.scope, len(batch.tails)
    # With slack = T - v, each row at the mean is at most u - slack.
    middle = replace(ctx.symbols, g, scope.ids, Expr.of(moments.mean))
    offset, slack = ctx.nonnegative_variable(count), ctx.variable(count)
    ctx.at_most_zero(middle + (slack - offset).reshape(count, 1))
    ctx.at_most_zero(middle.sum(axis=1) / 2 + slack)
    sides = Expr.side_by_side(offset, loadings(g[:, 0], scope.ids, moments.root))
    ctx.add(second_order(slack * np.sqrt(batch.tails), sides))


def covariance_of(ctx: Context, batch: Batch, *kinds: type[Structure]) -> Covariance | None:
    """None unless the rows are bilinear, and the facts are these moments and such structures."""
    scope = batch.scope
    if scope.support or not scope.only(*kinds) or not is_bilinear(ctx.symbols, batch.g).all():
        return None
    return mean_and_covariance(ctx.symbols, scope.regime, scope.ids)


def loadings(g: Expr, ids: Array, root: Array) -> Expr:
    """For each entry with the slopes s on the outcomes `ids`, the row s' root."""
    row, right, slope = g.select(g.right != 0).coefficients()
    slopes = slope.scatter(ids.searchsorted(right) * g.size + row, len(ids), g.size)
    return premultiply(root.T, slopes).T


def deviation(ctx: Context, vectors: Expr) -> Expr:
    """An upper bound on the norm of each row."""
    if vectors.is_constant:
        return Expr.of(np.linalg.norm(vectors.constant, axis=1))
    bound = ctx.variable(vectors.shape[0])
    if vectors.shape[1] == 1:
        ctx.at_most_zero(Expr.concat([vectors.flat - bound, -vectors.flat - bound]))
    else:
        ctx.add(second_order(bound, vectors))
    return bound
