"""Letting the mean vary with the outcome makes the set convex.

In: any losses f.
Out: their worst case over the distributions of a pair (d, m), where d meets the central facts, m
meets the facts about the mean almost surely, and m + d meets the others.
Theorem: a worst case grows with its set, and a constant m is one such pair.
Exact when: not in general. The bound is tight for a monotone loss of one direction.
"""

from dataclasses import replace

from droc.algebra.substitution import substitute
from droc.ambiguity.uncertain_mean.means import as_support, is_about_means
from droc.ambiguity.uncertain_mean.reading import PairsTrace
from droc.ambiguity.uncertain_mean.structure import UncertainMean, over
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.sets import RandomBlock, Regime
from droc.ir.symbols import OUTCOME, Symbols
from droc.passes.context import Context
from droc.passes.duality.expectations import worst_expectation
from droc.passes.rule import Verdict, conservative, rule
from droc.passes.scope import Scope
from droc.passes.standardise.blocks import in_users_units, standardise


@rule(
    "let the mean vary with the outcome",
    "a worst case grows with its set",
    r"\sup \mathbb{E}[f(m + d)], \quad m \in M \text{ almost surely}",
    never_exact=True,
)
def random_mean(ctx: Context, losses: Expr, scope: Scope) -> Verdict[Expr]:
    def apply() -> Expr:
        symbols, size, (own,) = ctx.symbols, len(scope.ids), scope.every(UncertainMean)
        block = ctx.cached(("random mean", scope.regime), lambda: _pairs(symbols, scope, own))
        deviation, mean = in_users_units(symbols, block).split([size, size])
        moved = substitute(symbols, losses, own.ids, deviation * own.scale + mean)
        ctx.trace(scope.regime, PairsTrace(Scope.of(block)))
        with over(ctx, block):
            return worst_expectation(ctx, moved)

    reason = "the mean is uncertain, and is allowed to vary with the outcome"
    return conservative(reason, apply)


def _pairs(symbols: Symbols, scope: Scope, own: UncertainMean) -> RandomBlock:
    def put(facts: list[Constraint], ids: Array, values: Expr) -> list[Constraint]:
        return [replace(fact, expr=substitute(symbols, fact.expr, ids, values)) for fact in facts]

    # A loss must not share an atom with a fact, since the two are relaxed oppositely.
    shared, symbols.shared = symbols.shared, {}
    raw, inner = symbols.allocate(2 * len(own.ids), OUTCOME), own.deviations
    deviation, mean = symbols.expr(raw).split([len(own.ids)] * 2)
    outcomes, facts = deviation * own.scale + mean, scope.regime.moments
    of_mean = [fact for fact in facts if is_about_means(symbols, fact)]
    pairs = Regime(scope.regime.span)
    pairs.support += put(inner.root.support, inner.ids, deviation)
    pairs.support += put(
        [*(as_support(symbols, f) for f in of_mean), *scope.support], own.ids, mean
    )
    pairs.support += put(list(scope.support), own.ids, outcomes)
    pairs.moments += put(inner.root.moments, inner.ids, deviation)
    pairs.moments += put([fact for fact in facts if fact not in of_mean], own.ids, outcomes)
    block = standardise(symbols, scope.block.variables, raw, pairs, scope.block.span, None)
    symbols.shared = shared
    return block
