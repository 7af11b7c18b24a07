"""With a mean and a covariance alone, a row must keep some standard deviations from its limit.

In: a row g = s'z - t, and a mean mu and a covariance S, perhaps with a shape about mu.
Out: one second-order cone.
Formula: g(mu) + k norm(S^(1/2) s) <= 0, where k is
    sqrt((1 - eps)/eps)                                  with no shape,
    sqrt(1/(2 eps))                                      if symmetric (0 from eps = 1/2),
    sqrt((1 - eps)/eps) (2 (1 - eps)/(a + 2))^(1/a)      if a-unimodal,
    sqrt(1/(2 eps)) (2/(a + 2))^(1/a)                    if both, up to 2 eps = a/(a + 2),
    sqrt((a + 2)/a) (1 - 2 eps)^(1/a)                    and from there up to eps = 1/2.
A band abs(s'z + b) <= T with no shape holds just when some u >= 0 and 0 <= v <= T have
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
from droc.ir.derivation import HANASUSANTO, Theorem
from droc.ir.expr import Expr
from droc.passes.analysis.covariance import Covariance, mean_and_covariance
from droc.passes.chance.batches import Batch, is_bilinear
from droc.passes.context import Context
from droc.passes.scope import Scope

RULE = Theorem(
    "a chance constraint as a margin of standard deviations",
    f"{HANASUSANTO}, Examples 12 and 15",
    r"g(\mu) + k(\epsilon) \, \|\Sigma^{1/2} s\| \le 0",
)
BAND = Theorem(
    "a two-sided chance constraint as a second-order cone",
    "Selberg's inequality",
    r"|s^\top \mu + b| \le u + v, \quad \|(u, \Sigma^{1/2} s)\| \le \sqrt{\epsilon} \, (T - v)",
)


def one_sided(ctx: Context, batch: Batch) -> str | None:
    scope, g = batch.scope, batch.g.flat
    moments = covariance_of(ctx, batch)
    if moments is None or scope.radial and not _has_mode_at(scope, moments.mean):
        return ""
    shapes = ["symmetry"] * bool(scope.symmetry) + ["a mode at the mean"] * bool(scope.radial)
    ctx.record(RULE, " and ".join(["the facts are a mean and a covariance", *shapes]))
    middle = replace(ctx.symbols, g, scope.ids, Expr.of(moments.mean))
    margin = deviation(ctx, loadings(g, scope.ids, moments.root))
    ctx.at_most_zero(middle + margin * _factor(scope, batch.tails))
    return None


def two_sided(ctx: Context, batch: Batch) -> str | None:
    scope, g, count = batch.scope, batch.g, len(batch.tails)
    moments = covariance_of(ctx, batch) if g.shape[1] == 2 and scope.only() else None
    if moments is None:
        return ""
    size = g.select(g.right != 0).magnitudes()
    g *= size[:, :1] / size
    both = g.sum(axis=1)
    if (both.select(both.right != 0).magnitudes() > 1e-13 * size[:, 0]).any():
        return ""
    ctx.record(BAND, "the two rows are a band, and the facts are a mean and a covariance")
    # With room = T - v, each row at the mean is at most u - room.
    middle = replace(ctx.symbols, g, scope.ids, Expr.of(moments.mean))
    offset, room = ctx.nonnegative_variable(count), ctx.variable(count)
    ctx.at_most_zero(middle + (room - offset).reshape(count, 1))
    ctx.at_most_zero(middle.sum(axis=1) / 2 + room)
    sides = Expr.side_by_side(offset, loadings(g[:, 0], scope.ids, moments.root))
    ctx.add(second_order(room * np.sqrt(batch.tails), sides))
    return None


def covariance_of(ctx: Context, batch: Batch) -> Covariance | None:
    """None unless the rows are bilinear, and the facts are these moments and a shape."""
    scope = batch.scope
    if scope.support or scope.regime.regimes or scope.scenarios or scope.balls or scope.density:
        return None
    shapes = [shape for shape in (scope.symmetry, scope.radial) if shape]
    if any(len(shape.ids) < len(scope.ids) for shape in shapes) or not batch.is_centred:
        return None
    if not is_bilinear(ctx.symbols, batch.g).all():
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


def _has_mode_at(scope: Scope, point: Array) -> bool:
    assert scope.radial is not None
    return scope.radial.gamma == 1 and np.allclose(scope.radial.mode, point, 0, 1e-12)


def _factor(scope: Scope, tails: Array) -> Array:
    alpha = scope.radial.alpha if scope.radial else np.inf
    if not scope.symmetry:
        shrink = (2 * (1 - tails) / (alpha + 2)) ** (1 / alpha)
        return np.asarray(np.sqrt((1 - tails) / tails) * shrink)
    both = np.minimum(2 * tails, 1)
    far = (2 / (alpha + 2)) ** (1 / alpha) / np.sqrt(both)
    near = np.sqrt(1 + 2 / alpha) * (1 - both) ** (1 / alpha)
    return np.where(both == 1, 0.0, np.where(both * (1 + 2 / alpha) <= 1, far, near))
