"""A ray from a safe mode fails on the share of it that lies beyond the limit.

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
from droc.ambiguity.unimodal import averages
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array
from droc.ir.constraints import power, second_order
from droc.ir.derivation import HANASUSANTO, Theorem
from droc.ir.expr import Expr
from droc.passes.chance import facts, spread
from droc.passes.chance.batches import Batch, is_bilinear
from droc.passes.context import Context
from droc.passes.duality.extreme_points import bound_over_family
from droc.passes.duality.lagrangian import lagrangian
from droc.passes.scope import Scope

RULE = Theorem(
    "a chance constraint over rays from the mode",
    f"{HANASUSANTO}, Theorem 11",
    r"\sup \mathbb{E}[(y + \kappa - c \kappa^{1/(\alpha+1)} t^{\alpha/(\alpha+1)})_+]"
    r" \le \epsilon \kappa",
)

_STEPS = 400  # of the staircase above f, for gamma > 1
_NOISE = 1e-6


def where_exact(ctx: Context, batch: Batch) -> str | None:
    reason = _obstacle(ctx, batch)
    if reason is None and (reason := _loss(ctx, batch)) is None:
        ctx.record(RULE, "one affine row, convex facts, and no feasible point has an unsafe mode")
        _require(ctx, batch)
    return reason


def safely(ctx: Context, batch: Batch) -> str | None:
    if _obstacle(ctx, batch) is not None:
        return ""
    reason = "the rule for a chance constraint under a mode is safe but not exact, since"
    ctx.record(RULE, f"{reason} {_loss(ctx, batch)}", exact=False)
    _require(ctx, batch)
    return None


def _obstacle(ctx: Context, batch: Batch) -> str | None:
    """Why the rule cannot be used at all."""
    symbols, scope = ctx.symbols, batch.scope
    if not scope.radial or not batch.is_centred:
        return ""
    if feature := facts.beyond_moments(symbols, scope):
        return f"the set has {feature}"
    if len(scope.radial.ids) < len(scope.ids):
        return "only some of the random variables have a mode"
    if not is_bilinear(symbols, batch.g).all():
        return "the event is curved"
    moments = facts.operands(symbols, scope.regime)
    if len(averages.split_average(symbols, moments, scope.radial)[1].val):
        return "a moment is neither quadratic nor centred on the mode"
    return None


def _loss(ctx: Context, batch: Batch) -> str | None:
    """Why the rule may cut off feasible decisions."""
    scope, radial = batch.scope, batch.scope.radial
    assert radial is not None
    if radial.gamma > 1:
        return "the distribution is monotone of an order above 1"
    if reason := facts.against_pooling(ctx, scope):
        return reason
    at_mode = averages.at_mode(ctx.symbols, batch.g.flat, radial)
    doubtful = batch.tails[bounds(ctx.symbols, at_mode)[1] > 0]
    if len(doubtful) and doubtful.max() >= _mass_at_mode(ctx, batch) - _NOISE:
        return "it requires the event to hold at the mode, which a tail this large may not need"
    return None


def _mass_at_mode(ctx: Context, batch: Batch) -> float:
    """The largest probability that the mode itself can have."""
    scope, radial = batch.scope, batch.scope.radial
    assert radial is not None
    if (moments := far_moments(ctx, batch)) is not None:
        mean, root = moments
        whitened = np.linalg.lstsq(root, mean)[0]
        spanned = np.allclose(root @ whitened, mean, 0, 1e-9)
        return float(1 / (1 + whitened @ whitened)) * spanned
    key = "mass at the mode", scope.regime
    if key not in ctx.cache:
        side = ctx.fork()
        certain, integrand, far = _priced(side, 1, scope)
        level = side.variable(1)
        side.at_most_zero(bound_over_family(side, integrand, far) - level)
        at_mode = substitute(side.symbols, integrand, radial.ids, Expr.of(radial.mode))
        side.at_most_zero(1 + at_mode - level)
        solved = side.minimise(certain + level)
        known = solved.found and side.guarantee == "exact"
        ctx.cache[key] = solved.value if known else 0.0
    return float(ctx.cache[key])


def _require(ctx: Context, batch: Batch) -> None:
    symbols, scope, radial = ctx.symbols, batch.scope, batch.scope.radial
    assert radial is not None
    g, count, step = batch.g.flat, len(batch.tails), ctx.step
    slopes = g.select(g.right != 0)
    rise = slopes - averages.at_mode(symbols, slopes, radial)
    room, height, kink = (ctx.variable(count) for _ in range(3))
    ctx.at_most_zero(g - slopes + averages.at_mode(symbols, slopes, radial) + room)
    _above_the_share(ctx, radial, room, height, kink)
    mean = _mean_of_hinge(ctx, batch, rise, kink)
    ctx.step = step
    ctx.at_most_zero(mean / (batch.tails * (2 if scope.symmetry else 1)) - height)


def _above_the_share(
    ctx: Context, radial: Unimodality, room: Expr, height: Expr, kink: Expr
) -> None:
    """y + kink >= height f(y), wherever f is positive."""
    alpha = radial.alpha
    if radial.gamma == 1:
        weight, gain = alpha / (alpha + 1), ctx.variable(room.size)
        ctx.add(power(room, height, gain, weight))
        ctx.at_most_zero(height - gain * ((alpha + 1) / alpha**weight) - kink)
        return
    from scipy.special import betaincinv

    shares = np.linspace(0, 1, _STEPS + 1) ** 2
    reach = 1 / betaincinv(alpha, radial.gamma, 1 - shares[:-1])
    t, k, u = (part.reshape(part.size, 1) for part in (room, height, kink))
    ctx.at_most_zero(Expr.concat([-room, -height, k * shares[1:] - t * reach - u]))


def _mean_of_hinge(ctx: Context, batch: Batch, rise: Expr, kink: Expr) -> Expr:
    scope = batch.scope
    moments = None if scope.symmetry else far_moments(ctx, batch)
    if moments is not None:
        # Scarf's bound: (e + norm(e, deviation))/2, for a hinge whose argument has the mean e.
        slopes = spread.loadings(rise, scope.ids, np.column_stack(moments))
        middle = slopes[:, 0] + kink
        size = ctx.variable(rise.size)
        ctx.add(second_order(size, Expr.side_by_side(middle, slopes[:, 1:])))
        return (middle + size) / 2
    sides = [rise + kink, kink - rise] if scope.symmetry else [rise + kink]
    certain, integrand, far = _priced(ctx, rise.size, scope)
    hinge = build.maximum(ctx.symbols, *sides, 0.0)
    return certain + bound_over_family(ctx, integrand + hinge, far)


def _priced(ctx: Context, count: int, scope: Scope) -> tuple[Expr, Expr, Scope]:
    certain, integrand = lagrangian(ctx, Expr.zeros(count), scope, Expr.zeros(count))
    return certain, *averages.ray_average(ctx, integrand, scope)


def far_moments(ctx: Context, batch: Batch) -> tuple[Array, Array] | None:
    """The mean of v - m and a root of its covariance, if such moments are all the facts."""
    radial, moments = batch.scope.radial, spread.covariance_of(ctx, batch)
    if radial is None or moments is None:
        return None
    offset = moments.mean - radial.mode
    mean = offset / averages.moment(radial, 1)
    second = (moments.root @ moments.root.T + np.outer(offset, offset)) / averages.moment(radial, 2)
    values, vectors = np.linalg.eigh(second - np.outer(mean, mean))
    noise = 1e-12 * np.abs(second).max()
    if values[0] < -noise or values[-1] <= noise:
        return None
    return mean, vectors[:, values > noise] * np.sqrt(values[values > noise])
