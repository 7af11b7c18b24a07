"""An affine loss sees the mean and the deviation apart.

In: a sum of functionals of affine losses a_j'z + b_j, or a chance constraint on one such row.
Out: the same about the deviation alone, plus the largest value of a linear function of the mean.
Formula: F(a'(m + d)) = F(a'd) + a'm for a mean or a risk measure, and F(a'd) for a spread.
Theorem: translation equivariance. No minimum is exchanged with the supremum over means.
Exact when: no support or other fact ties the deviation to the mean.
"""

from droc.algebra.substitution import first_arguments, replace, substitute
from droc.ambiguity.uncertain_mean.means import apart, largest_means
from droc.ambiguity.uncertain_mean.reading import MeanTrace
from droc.ambiguity.uncertain_mean.structure import UncertainMean, over
from droc.atoms.risk import CVAR, EVAR, MAD_MEDIAN, OCE, SHORTFALL, STD, VAR, VARIANCE, E
from droc.ir.arrays import distinct
from droc.ir.expr import Expr
from droc.passes.chance import table
from droc.passes.chance.batches import Batch, ChanceRule, Rows, is_bilinear
from droc.passes.chance.facts import firm_terms
from droc.passes.context import Context
from droc.passes.duality.lagrangian import worst_mean
from droc.passes.rule import Declined, Verdict, conservative, exact, rule
from droc.passes.scope import Scope
from droc.passes.worst_case import as_one_expectation, worst

_MOVE_WITH_THE_MEAN = E, VAR, CVAR, EVAR, OCE, SHORTFALL
_SPREADS = VARIANCE, STD, MAD_MEDIAN

_separately = rule(
    "take the worst mean and the worst deviation apart",
    "translation equivariance",
    r"\sup F(a^\top z) = \sup_m a^\top m + \sup F(a^\top (z - \mathbb{E}[z]))",
)


@_separately
def of_functionals(ctx: Context, rows: Expr, scope: Scope) -> Verdict[Expr]:
    symbols, ids, (own,) = ctx.symbols, distinct(rows.right), scope.every(UncertainMean)
    if symbols.is_op(ids, E).all() or not symbols.is_op(ids, *_MOVE_WITH_THE_MEAN, *_SPREADS).all():
        return Declined()
    losses = first_arguments(symbols, ids)
    if not is_bilinear(symbols, losses).all():
        return Declined()

    def apply() -> Expr:
        with over(ctx, own.deviations):
            bound = worst(ctx, substitute(symbols, rows, own.ids, own.deviation(symbols)))
        ctx.trace(scope.regime, MeanTrace(Scope.of(own.deviations)))
        slopes = losses.select(losses.right != 0) * ~symbols.is_op(ids, *_SPREADS)
        return bound + largest_means(ctx, scope, replace(symbols, rows, ids, slopes))

    return apart(ctx, scope, losses, "the losses are affine", apply)


@rule(
    "choose a risk measure's threshold before the distribution",
    "the max-min inequality",
    r"\sup_{\mathbb{P}} \min_t \mathbb{E}[f_t] \le \min_t \sup_{\mathbb{P}} \mathbb{E}[f_t]",
)
def threshold_first(ctx: Context, rows: Expr, scope: Scope) -> Verdict[Expr]:
    if not ctx.symbols.is_op(rows.right, CVAR, EVAR, OCE, *_SPREADS).any():
        return Declined()
    reason = "a spread about an uncertain mean makes a set that is not convex"
    return conservative(reason, as_one_expectation, ctx, rows)


@_separately
def of_mean(ctx: Context, losses: Expr, scope: Scope) -> Verdict[Expr]:
    (own,) = scope.every(UncertainMean)
    if not is_bilinear(ctx.symbols, losses).all():
        return Declined()

    def apply() -> Expr:
        # This worst case is zero, but it tests the central facts and leaves a deviation to read.
        inner = Scope.of(own.deviations)
        ctx.trace(scope.regime, MeanTrace(inner))
        with over(ctx, own.deviations):
            nothing = worst_mean(ctx, Expr.zeros(losses.size), inner)
        return nothing + largest_means(ctx, scope, losses)

    facts = *scope.regime.moments, *own.deviations.root.moments
    if not any(len(firm_terms(ctx.symbols, fact)) for fact in facts):
        return exact("the loss is affine, and all the mass may lie at the mean", apply)
    return apart(ctx, scope, Expr.zeros(1), "the loss is affine", apply)


@_separately
def of_chance(ctx: Context, batch: Batch) -> Verdict[None]:
    symbols, g, (own,) = ctx.symbols, batch.g.flat, batch.scope.every(UncertainMean)
    if batch.is_joint or not is_bilinear(symbols, g).all():
        return Declined()

    def apply() -> None:
        shift = ctx.variable(g.size)
        ctx.at_most_zero(largest_means(ctx, batch.scope, g.select(g.right != 0)) - shift)
        rows = Rows.weak(replace(symbols, g, own.ids, own.deviation(symbols)) + shift, batch.tails)
        with over(ctx, own.deviations):
            table.require(ctx, rows)

    return apart(ctx, batch.scope, g, "the event is one affine row", apply)


OF_FUNCTIONALS = of_functionals, threshold_first
OF_CHANCES: list[ChanceRule] = [of_chance]
