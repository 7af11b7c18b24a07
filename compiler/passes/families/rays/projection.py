"""With a mode, a mean and a covariance, a single kink sees only three numbers of its direction.

In: losses that are the larger of two affine pieces, and a set with just those three facts.
Out: the kink's slope w is written as centre + spread * s at the far end, where s has mean 0 and
variance 1. The bound is the mean of a quadratic in s above the kink, so no large matrix is left.
Formula: with d the mean less the mode, the far ends lie at d/m_1 on average and have the covariance
C = (S + d d')/m_2 - d d'/m_1^2. Then centre = w'd/m_1 and spread >= norm(C^(1/2) w).
Theorem: Van Parys, Goulart and Morari, Theorems 1 and 4, extended to decisions.
Exact when: alpha is a simple fraction, and C is positive definite. Both are checked.
"""

import numpy as np

from droc.algebra import substitution
from droc.algebra.linear import premultiply
from droc.ir.arrays import Array
from droc.ir.constraints import second_order
from droc.ir.derivation import VAN_PARYS, Rule
from droc.ir.expr import Expr
from droc.passes.builder import Builder
from droc.passes.covariance import mean_and_covariance
from droc.passes.families.rays import choquet, hinges, line
from droc.passes.families.rays.averages import moment
from droc.passes.families.rays.fans import fan_of
from droc.passes.scope import Scope

RULE = Rule(
    "project the rays on the direction that the loss sees",
    f"{VAN_PARYS}, Theorems 1 and 4, extended to decisions",
    r"\min g_0 + g_2 : g_0 + g_1 s + g_2 s^2 \ge M(c) (\mu + \sigma s) - P(c)\,t",
)


def bound(builder: Builder, losses: Expr, scope: Scope) -> Expr | None:
    symbols, radial, count = builder.symbols, scope.radial, losses.size
    root = _far_ends_root(builder, scope)
    if radial is None or root is None:
        return None
    fans = [fan_of(symbols, loss, radial) for loss in losses.split([1] * count)]
    pairs = [fan for fan in fans if fan and fan.slopes.size == fan.levels.size == 2]
    if len(pairs) < count:
        return None
    builder.record(RULE, "the facts are a mode, a mean and a covariance, and there is one kink")
    levels = Expr.concat([fan.levels for fan in pairs]).reshape(count, 2)
    if (symbols.owner[levels.left] >= 0).any():
        convex, levels = levels, builder.variable(count, 2)
        builder.at_most_zero(convex - levels)
    slopes = Expr.concat([fan.slopes for fan in pairs]).reshape(count, 2)
    means = substitution.replace(symbols, slopes, scope.ids, Expr.zeros(len(scope.ids)))
    centre = (means[:, 1] - means[:, 0]) / moment(radial, 1)
    spread = _spread(builder, slopes[:, 1] - slopes[:, 0], root, scope.ids)
    unit = spread.constant if spread.is_constant else np.ones(count)
    above = builder.variable(count, 3)
    kink = Expr.side_by_side(levels[:, 0] - levels[:, 1], spread, centre) / unit[:, None]
    hinges.require_above(builder, radial, Expr.side_by_side(above, kink))
    result: Expr = levels[:, 0] + means[:, 0] + (above[:, 0] + above[:, 2]) * unit
    return result


def _far_ends_root(builder: Builder, scope: Scope) -> Array | None:
    """A factor of the far ends' covariance, if the rule applies to this set."""
    radial, mean = scope.radial, scope.regime.mean
    if radial is None or mean is None or mean.any() or len(radial.ids) < len(scope.ids):
        return None
    if scope.support or scope.symmetry or scope.balls or scope.density:
        return None
    covariance = mean_and_covariance(builder.symbols, scope.regime, scope.ids)
    if covariance is None or choquet.rounded_up(radial) or not line.is_affordable(radial, 1):
        return None
    skew = np.outer(radial.mode, radial.mode)
    second = (covariance.root @ covariance.root.T + skew) / moment(radial, 2)
    try:
        return np.linalg.cholesky(second - skew / moment(radial, 1) ** 2)
    except np.linalg.LinAlgError:
        return None


def _spread(builder: Builder, slopes: Expr, root: Array, ids: Array) -> Expr:
    row, right, coefficient = slopes.select(slopes.right != 0).coefficients()
    weights = coefficient.scatter(
        ids.searchsorted(right) * slopes.size + row, len(ids), slopes.size
    )
    loadings = premultiply(root.T, weights).T
    if loadings.is_constant:
        return Expr.of(np.linalg.norm(loadings.constant, axis=1))
    spread = builder.variable(slopes.size)
    builder.add(second_order(spread, loadings))
    return spread
