"""Chance constraints of one row over a Gelbrich ball.

In: a row g = s'z - t, or a quadratic one, and a ball of radius r around mu and S.
Out: two second-order cones for an affine row; else a bound on worst-case CVaR.
Formula: g(mu) + k norm(S^(1/2) s) + r sqrt(1 + k^2) norm(s) <= 0, with k^2 = (1 - eps)/eps.
Theorem: Cantelli's inequality at each mean and covariance in the ball. For a quadratic row, VaR and
CVaR have one worst case at each of them, by the S-lemma.
Exact when: all the facts are about first and second moments.
"""

from dataclasses import replace

import numpy as np

from droc.algebra.substitution import replace as replace_symbols
from droc.ambiguity.gelbrich.projection import lone_ball
from droc.ambiguity.gelbrich.structure import GelbrichBall
from droc.ir.expr import Expr
from droc.passes.analysis.covariance import Covariance
from droc.passes.chance import cvar, reach
from droc.passes.chance.batches import Batch, ChanceRule, is_bilinear
from droc.passes.chance.spread import deviation
from droc.passes.context import Context
from droc.passes.duality.projection import slopes_of, spread_along
from droc.passes.rule import Declined, Verdict, exact, rule


@rule(
    "a chance constraint as a margin over a Gelbrich ball",
    "Cantelli's inequality",
    r"g(\mu) + k \, \|\Sigma^{1/2} s\| + r \sqrt{1 + k^2} \, \|s\| \le 0",
)
def margin(ctx: Context, batch: Batch) -> Verdict[None]:
    ball = lone_ball(batch.scope)
    if ball is None or batch.is_joint or not is_bilinear(ctx.symbols, batch.g).all():
        return Declined()
    return exact("one affine row, and the ball is the only fact", _keep_margin, ctx, batch, ball)


def _keep_margin(ctx: Context, batch: Batch, ball: GelbrichBall) -> None:
    g, tails = batch.g.flat, batch.tails
    middle = replace_symbols(ctx.symbols, g, ball.ids, Expr.of(ball.mean))
    spread = spread_along(ctx, g, ball.centre, ball.ids)
    moves = deviation(ctx, slopes_of(g, ball.ids) * ball.radii)
    ctx.at_most_zero(middle + spread * np.sqrt((1 - tails) / tails) + moves / np.sqrt(tails))


@rule("a quadratic chance constraint as worst-case CVaR", "the S-lemma", cvar.FORMULA)
def as_cvar(ctx: Context, batch: Batch) -> Verdict[None]:
    """Like the other facts, a ball only says which first and second moments are possible."""
    rest = batch.scope.without(*batch.scope.every(GelbrichBall))
    return cvar.quadratic.test(ctx, replace(batch, scope=rest))


def _reach(ctx: Context, batch: Batch) -> reach.Reach | None:
    """The worst mean lies within the radius, and so within one more deviation."""
    if (ball := lone_ball(batch.scope)) is None:
        return None
    widest = Covariance(ball.mean, ball.largest_deviations[:, None], is_exact=True)
    return widest, batch.tails.min() ** -0.5 + 1


RULES: list[ChanceRule] = [margin, reach.without_support(_reach, margin), as_cvar]
