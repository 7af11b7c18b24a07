"""With a mode, a mean and a covariance, a loss with one kink is a problem in one dimension.

In: losses that are the larger of two affine pieces, and a set with just those three facts.
Out: the difference w of the slopes, applied to the endpoint, is centre + spread * s, where s has
mean 0 and variance 1. The bound is the mean of a quadratic majorant in s, with no large matrix.
Formula: with d the mean less the mode and m_k = E[lam^k], the endpoint less the mode has the mean
d/m_1 and the covariance C = (S + d d')/m_2 - d d'/m_1^2; centre = w'd/m_1, spread >= |C^(1/2) w|.
Theorem: Van Parys, Goulart and Morari, Theorems 1 and 4, extended to decisions.
Exact when: alpha is a simple fraction, and C is positive definite. Both are checked.
"""

from dataclasses import replace

import numpy as np

from droc.algebra import substitution
from droc.ambiguity.unimodal import hinges, line, remote
from droc.ambiguity.unimodal.averages import moment
from droc.ambiguity.unimodal.max_affine import MaxAffine, max_affine_of
from droc.ambiguity.unimodal.parts import epigraph, relaxing
from droc.ambiguity.unimodal.piecewise import Piecewise, larger
from droc.ambiguity.unimodal.profiles import ONE
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array
from droc.ir.derivation import VAN_PARYS
from droc.ir.expr import Expr
from droc.passes.analysis.covariance import Covariance, mean_and_covariance
from droc.passes.context import Context
from droc.passes.duality.projection import spread_along
from droc.passes.rule import Declined, Rule, Verdict, exact, rule
from droc.passes.scope import Scope


@rule(
    "project a unimodal distribution on the direction of the loss",
    f"{VAN_PARYS}, Theorems 1 and 4, extended to decisions",
    r"\min g_0 + g_2 : g_0 + g_1 s + g_2 s^2 \ge M(c) (\mu + \sigma s) - P(c)\,t",
    hides_distribution=True,
)
def _project(ctx: Context, losses: Expr, scope: Scope) -> Verdict[Expr]:
    radial = scope.first(Unimodality)
    if radial is None or (root := _endpoint_root(ctx, scope, radial)) is None:
        return Declined()
    maxima = [max_affine_of(ctx.symbols, loss, radial) for loss in losses.split([1] * losses.size)]
    pairs = [m for m in maxima if m and m.slopes.size == m.levels.size == 2]
    if len(pairs) < losses.size or any((m.slopes[1] - m.slopes[0]).is_certain for m in pairs):
        return Declined()
    condition = "the facts are a mode, a mean and a covariance, and there is one kink"
    return exact(condition, _bound, ctx, radial, pairs, root)


def _without_remote_support(ctx: Context, losses: Expr, scope: Scope) -> Verdict[Expr]:
    if not scope.support or not remote.is_remote(scope.cells(ctx).support, scope.ids):
        return Declined()
    return relaxing(remote.REASON, _project.match(ctx, losses, replace(scope, support=())))


RULES = (_project, Rule(remote.RULE, _without_remote_support, hides_distribution=True))


def _bound(ctx: Context, radial: Unimodality, pairs: list[MaxAffine], root: Array) -> Expr:
    symbols, ids, count = ctx.symbols, radial.ids, len(pairs)
    levels = epigraph(ctx, Expr.concat([maximum.levels for maximum in pairs]).reshape(count, 2))
    slopes = Expr.concat([maximum.slopes for maximum in pairs]).reshape(count, 2)
    means = substitution.replace(symbols, slopes, ids, Expr.zeros(len(ids)))
    centre = (means[:, 1] - means[:, 0]) / moment(radial, 1)
    jump = slopes[:, 1] - slopes[:, 0]
    covariance = Covariance(0 * root[0], root, True)
    spread = spread_along(ctx, jump.select(jump.right != 0), covariance, ids)
    unit = spread.constant if spread.is_constant else np.ones(count)
    above = ctx.variable(count, 3)
    kink = Expr.side_by_side(levels[:, 0] - levels[:, 1], spread, centre) / unit[:, None]
    if kink.is_constant:
        for k, (offset, _, middle) in enumerate(kink.constant.tolist()):
            _above_a_fixed_kink(ctx, radial, above[k], offset, middle)
    else:
        hinges.require_above(ctx, radial, Expr.side_by_side(above, kink))
    result: Expr = levels[:, 0] + means[:, 0] + (above[:, 0] + above[:, 2]) * unit
    return result


def _above_a_fixed_kink(
    ctx: Context, radial: Unimodality, above: Expr, offset: float, centre: float
) -> None:
    """Scalar polynomials serve here, in the distance y = s + centre from the mode."""
    first, second = moment(radial, 1), moment(radial, 2)
    functions = [
        ONE,
        Piecewise.polynomial(-centre, 1 / first),
        Piecewise.polynomial(centre**2, -2 * centre / first, 1 / second),
        larger(Piecewise.polynomial(-offset, 1.0), Piecewise.polynomial(0.0)),
    ]
    weights = Expr.concat([-above, Expr.of(1.0)]).reshape(1, 4)
    line.require_mean(ctx, radial, functions, weights, (-np.inf, np.inf))


def _endpoint_root(ctx: Context, scope: Scope, radial: Unimodality) -> Array | None:
    """A Cholesky factor of C, if the only facts are a joint mode, a mean and a covariance."""
    mean = scope.regime.mean
    is_centred, is_joint = mean is not None and not mean.any(), len(radial.ids) == len(scope.ids)
    if not (scope.only(Unimodality) and is_joint and is_centred and not scope.support):
        return None
    covariance = mean_and_covariance(ctx.symbols, scope.regime, scope.ids)
    if covariance is None or not line.is_affordable(radial, 2):
        return None
    skew = np.outer(radial.mode, radial.mode)
    second = (covariance.root @ covariance.root.T + skew) / moment(radial, 2)
    try:
        return np.linalg.cholesky(second - skew / moment(radial, 1) ** 2)
    except np.linalg.LinAlgError:
        return None
