"""A loss that bends along one direction needs no matrix inequality over a Gelbrich ball.

In: a maximum of pieces s_l'z + b_l whose slopes lie on one line, and the ball as the only fact.
Out: g plus the bound under the centre's mean and covariance, with r^2 s_l's_l / (4 g) added to
each b_l. For a single piece that is its mean at the centre, plus r norm(s).
Theorem: the ball holds just the distributions within the Wasserstein distance r, of order 2, of
one with the centre's moments (Gelbrich's bound, which affine maps attain); g is the multiplier of
that distance.
Exact when: the slopes lie on one line, which is checked.
"""

from droc.algebra.substitution import replace
from droc.ambiguity.gelbrich.structure import GelbrichBall
from droc.ir.constraints import rotated
from droc.ir.expr import Expr
from droc.passes.chance.batches import is_bilinear
from droc.passes.chance.spread import deviation
from droc.passes.context import Context
from droc.passes.duality.projection import Ridge, bound_along, ridge_of, slopes_of
from droc.passes.rule import Declined, Verdict, exact, rule
from droc.passes.scope import Scope


def lone_ball(scope: Scope) -> GelbrichBall | None:
    """The ball, if it is about all the outcomes and is the only fact."""
    ball = scope.first(GelbrichBall)
    has_more = scope.support or scope.regime.moments or len(scope.structures) > 1
    if ball is None or has_more or not scope.only(GelbrichBall):
        return None
    return ball if len(ball.ids) == len(scope.ids) else None


@rule(
    "move the mean by the radius",
    "the Cauchy-Schwarz inequality",
    r"\sup \mathbb{E}[s^\top z] = s^\top \mu + r \|s\|",
    hides_distribution=True,
)
def affine_loss(ctx: Context, losses: Expr, scope: Scope) -> Verdict[Expr]:
    def apply(ball: GelbrichBall) -> Expr:
        nominal = replace(ctx.symbols, losses, ball.ids, Expr.of(ball.mean))
        return nominal + deviation(ctx, slopes_of(losses, ball.ids) * ball.radii)

    if (ball := lone_ball(scope)) is None or not is_bilinear(ctx.symbols, losses).all():
        return Declined()
    return exact("the loss is affine, and the ball is the only fact", apply, ball)


@rule(
    "project a Gelbrich ball on the direction that the loss sees",
    "Gelbrich's bound on the Wasserstein distance, and Popescu's projection",
    r"\min_{g \ge 0} \; g + \sup_{(\mu, \Sigma)}"
    r" \mathbb{E}[\max_l s_l^\top z + b_l + r^2 \|s_l\|^2 / (4g)]",
    hides_distribution=True,
)
def one_direction(ctx: Context, losses: Expr, scope: Scope) -> Verdict[Expr]:
    if (ball := lone_ball(scope)) is None or (ridge := ridge_of(ctx.symbols, losses)) is None:
        return Declined()
    if not is_bilinear(ctx.symbols, ridge.pieces).all():
        return Declined()
    condition = "the ball is the only fact, and the slopes lie on one line"
    return exact(condition, _project, ctx, ball, ridge)


def _project(ctx: Context, ball: GelbrichBall, ridge: Ridge) -> Expr:
    unit = float(ball.radii.max())
    moves = slopes_of(ridge.pieces, ball.ids) * (ball.radii / unit)
    tilted = (moves.rows_merged().counts > 0).nonzero()[0]
    price, gain = ctx.nonnegative_variable(ridge.direction.size), ctx.variable(len(tilted))
    ctx.add(rotated(2 * price.take(ridge.parent[tilted]), gain, moves[tilted]))
    at_mean = replace(ctx.symbols, ridge.pieces, ball.ids, Expr.of(ball.mean))
    raised = at_mean + gain.scatter(tilted, at_mean.size) * unit
    return price * unit + bound_along(ctx, ridge, raised, ball.centre, ball.ids)


RULES = affine_loss, one_direction
