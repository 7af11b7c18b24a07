"""Chance constraints under a mode, as mixtures of distributions on segments from it (rays).

In: an affine row g, and outcomes m + lam (v - m) with lam ~ Beta(a, gamma).
Out: a safe mode, t = -g(m) >= 0, and one worst-case expectation over the far ends v. With
y = g(v) - g(m), a ray fails with probability f(y) = P[lam y > t], which is 1 - (t/y)^a for
gamma = 1. A hinge (y + u)_+ / k must lie above f, and have a mean of at most eps.
Formula: sup E[(y + u)_+] <= eps k and u >= k - c k^(1/(a+1)) t^(a/(a+1)), where
c = (a + 1)/a^(a/(a+1)). Under symmetry, abs(y) replaces y and 2 eps replaces eps.
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, Theorem 11, whose constant is the (a+1)-th power
of c.
Exact when: gamma = 1, the set allows pooling of the far ends, and no decision with an unsafe mode
is feasible. That is so if the mode itself may have more mass than eps, which a small program tests.
"""

import numpy as np

from droc.algebra import build
from droc.algebra.intervals import bounds
from droc.algebra.substitution import substitute
from droc.ambiguity.symmetry import chance as symmetry
from droc.ambiguity.symmetry.structure import Symmetry
from droc.ambiguity.unimodal import averages
from droc.ambiguity.unimodal.chance_moments import (
    far_moments,
    is_centred,
    margin,
    reach_of_far_ends,
)
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.constraints import power, second_order
from droc.ir.derivation import HANASUSANTO
from droc.ir.expr import Expr
from droc.passes.chance import facts, quantile, reach, spread
from droc.passes.chance.batches import Batch, ChanceRule, is_bilinear
from droc.passes.context import Context
from droc.passes.duality.extreme_points import bound_over_family
from droc.passes.duality.lagrangian import lagrangian
from droc.passes.rule import (
    Declined,
    Verdict,
    conservative,
    exact,
    rule,
)
from droc.passes.scope import Scope

_as_rays = rule(
    "a chance constraint over rays from the mode",
    f"{HANASUSANTO}, Theorem 11",
    r"\sup \mathbb{E}[(y + \kappa - c \kappa^{1/(\alpha+1)} t^{\alpha/(\alpha+1)})_+]"
    r" \le \epsilon \kappa",
)

_STEPS = 400  # of the staircase above f, for gamma > 1
_NOISE = 1e-6


@_as_rays
def rays(ctx: Context, batch: Batch) -> Verdict[None]:
    if declined := _obstacle(ctx, batch):
        return declined
    if reason := _loss(ctx, batch):
        return Declined(reason)
    condition = "one affine row, convex facts, and no feasible point has an unsafe mode"
    return exact(condition, _require, ctx, batch)


@_as_rays
def rays_as_bound(ctx: Context, batch: Batch) -> Verdict[None]:
    if declined := _obstacle(ctx, batch):
        return declined
    reason = "the rule for a chance constraint under a mode is safe but not exact, since"
    return conservative(f"{reason} {_loss(ctx, batch)}", _require, ctx, batch)


@rule("a point mass at the centre has its mode there", "the definition of unimodality")
def at_centre(ctx: Context, batch: Batch) -> Verdict[None]:
    if not batch.scope.first(Symmetry) or not is_centred(batch.scope):
        return Declined()
    return symmetry.at_centre.match(ctx, batch, Unimodality)


def _against_pooling(ctx: Context, scope: Scope) -> str | None:
    return symmetry.against_pooling(ctx, scope, Unimodality)


def _obstacle(ctx: Context, batch: Batch) -> Declined | None:
    """Why the rule cannot be used at all."""
    symbols, scope, (radial,) = ctx.symbols, batch.scope, batch.scope.every(Unimodality)
    if batch.is_joint or not is_centred(scope):
        return Declined()
    if reason := facts.beyond_moments(symbols, scope, Symmetry, Unimodality):
        return Declined(reason)
    if len(radial.ids) < len(scope.ids):
        return Declined("only some of the random variables have a mode")
    if not is_bilinear(symbols, batch.g).all():
        return Declined("the event is curved")
    moments = facts.operands(symbols, scope.regime)
    if len(averages.split_average(symbols, moments, radial)[1].val):
        return Declined("a moment is neither quadratic nor centred on the mode")
    return None


def _loss(ctx: Context, batch: Batch) -> str | None:
    """Why the rule may cut off feasible decisions."""
    scope, (radial,) = batch.scope, batch.scope.every(Unimodality)
    if radial.gamma > 1:
        return "the distribution is monotone of an order above 1"
    if reason := _against_pooling(ctx, scope):
        return reason
    at_mode = averages.at_mode(ctx.symbols, batch.g.flat, radial)
    doubtful = batch.tails[bounds(ctx.symbols, at_mode)[1] > 0]
    if len(doubtful) and doubtful.max() >= _mass_at_mode(ctx, batch) - _NOISE:
        return "it requires the event to hold at the mode, which a tail this large may not need"
    return None


def _mass_at_mode(ctx: Context, batch: Batch) -> float:
    """The largest probability that the mode itself can have."""
    if (moments := far_moments(ctx, batch)) is None:
        key = "mass at the mode", batch.scope.regime
        return ctx.cached(key, lambda: _solve_for_mass(ctx.fork(), batch.scope))
    whitened = np.linalg.lstsq(moments.root, moments.mean)[0]
    spanned = np.allclose(moments.root @ whitened, moments.mean, 0, 1e-9)
    return float(1 / (1 + whitened @ whitened)) * spanned


def _solve_for_mass(side: Context, scope: Scope) -> float:
    (radial,) = scope.every(Unimodality)
    certain, integrand, far = _averaged_lagrangian(side, 1, scope)
    level = side.variable(1)
    side.at_most_zero(bound_over_family(side, integrand, far) - level)
    at_mode = substitute(side.symbols, integrand, radial.ids, Expr.of(radial.mode))
    side.at_most_zero(1 + at_mode - level)
    solved = side.solve(certain + level)
    return solved.value if solved.found and side.guarantee == "exact" else 0.0


def _require(ctx: Context, batch: Batch) -> None:
    symbols, scope, (radial,) = ctx.symbols, batch.scope, batch.scope.every(Unimodality)
    g, count = batch.g.flat, len(batch.tails)
    slopes = g.select(g.right != 0)
    rise = slopes - averages.at_mode(symbols, slopes, radial)
    slack, height, kink = (ctx.variable(count) for _ in range(3))
    ctx.at_most_zero(g - slopes + averages.at_mode(symbols, slopes, radial) + slack)
    _majorise_failure(ctx, radial, slack, height, kink)
    mean = _mean_of_hinge(ctx, batch, rise, kink)
    ctx.at_most_zero(mean / (batch.tails * (2 if scope.first(Symmetry) else 1)) - height)


def _majorise_failure(
    ctx: Context, radial: Unimodality, slack: Expr, height: Expr, kink: Expr
) -> None:
    """y + kink >= height f(y), wherever f is positive."""
    alpha = radial.alpha
    if radial.gamma == 1:
        weight, gain = alpha / (alpha + 1), ctx.variable(slack.size)
        ctx.add(power(slack, height, gain, weight))
        ctx.at_most_zero(height - gain * ((alpha + 1) / alpha**weight) - kink)
        return
    from scipy.special import betaincinv

    shares = np.linspace(0, 1, _STEPS + 1) ** 2
    lengths = 1 / betaincinv(alpha, radial.gamma, 1 - shares[:-1])
    t, k, u = (part.reshape(part.size, 1) for part in (slack, height, kink))
    ctx.at_most_zero(Expr.concat([-slack, -height, k * shares[1:] - t * lengths - u]))


def _mean_of_hinge(ctx: Context, batch: Batch, rise: Expr, kink: Expr) -> Expr:
    scope = batch.scope
    moments = None if scope.first(Symmetry) else far_moments(ctx, batch)
    if moments is not None:
        # Scarf's bound: (e + norm(e, deviation))/2, for a hinge whose argument has the mean e.
        slopes = spread.loadings(rise, scope.ids, np.column_stack([moments.mean, moments.root]))
        middle = slopes[:, 0] + kink
        size = ctx.variable(rise.size)
        ctx.add(second_order(size, Expr.side_by_side(middle, slopes[:, 1:])))
        return (middle + size) / 2
    sides = [rise + kink, kink - rise] if scope.first(Symmetry) else [rise + kink]
    certain, integrand, far = _averaged_lagrangian(ctx, rise.size, scope)
    hinge = build.maximum(ctx.symbols, *sides, 0.0)
    return certain + bound_over_family(ctx, integrand + hinge, far)


def _averaged_lagrangian(ctx: Context, count: int, scope: Scope) -> tuple[Expr, Expr, Scope]:
    certain, integrand = lagrangian(ctx, Expr.zeros(count), scope, Expr.zeros(count))
    return certain, *averages.ray_average(ctx, integrand, scope)


RULES: list[ChanceRule] = [
    quantile.for_ties(_against_pooling),
    margin,
    reach.without_support(reach_of_far_ends, margin, rays),
    at_centre,
    rays,
]
FALLBACKS: list[ChanceRule] = [rays_as_bound]
