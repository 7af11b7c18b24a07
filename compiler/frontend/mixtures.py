"""Between a regime and those around it: weights, shared unknowns, and which facts mix."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from droc.frontend.evaluator import placed
from droc.frontend.site import probabilities
from droc.ir.arrays import Array
from droc.ir.constraints import nonnegative, zero
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.ir.sets import FiniteSupport, Regime
from droc.ir.symbols import Symbols

Chain = tuple[Regime, ...]  # from a block's own facts to a regime inside


def unknown_ids(regime: Regime) -> Array:
    return Expr.concat(list(regime.unknowns.values())).symbols()


def borrow(chain: Chain, variables: Array) -> None:
    """Note the unknowns of outer regimes among the variables of a fact."""
    for depth, outer in enumerate(chain[:-1]):
        shared = np.intersect1d(variables, unknown_ids(outer))
        for regime in chain[depth + 1 :] if len(shared) else ():
            if regime.weight is not None and not regime.weight.is_constant:
                raise NoRuleError(
                    "a regime of unknown weight cannot use an unknown from outside it: "
                    "their product is not convex",
                    hint="declare the unknown inside the regime, or fix the weights",
                )
            regime.borrowed = np.union1d(regime.borrowed, shared)


def settle(symbols: Symbols, chain: Chain) -> None:
    """Complete and check the last regime and all within it, once every fact has been read."""
    regime = chain[-1]
    if regime.regimes:
        _weigh(symbols, regime)
    _check_composition(chain)
    if regime.regimes or sum(len(part.every(FiniteSupport)) for part in chain) > 1:
        # Fixed weights hold overall, not within each regime or each other scenario.
        for own in regime.every(FiniteSupport):
            if own.weights is not None:
                fixed = zero(symbols.expr(own.probabilities) - own.weights)
                regime.moments.append(replace(fixed, span=own.span))
                own.weights = None
    for inner in regime.regimes:
        settle(symbols, (*chain, inner))


def _weigh(symbols: Symbols, outer: Regime) -> None:
    regimes, span = outer.regimes, outer.regimes[0].span
    weights = Expr.concat([regime.weight for regime in regimes if regime.weight is not None])
    fixed = weights.constant[symbols.dependence(weights) == 0]
    if weights.is_constant or (fixed < 0).any():
        with placed(span):
            normalised = probabilities(fixed, len(fixed), "the regimes' weights")
        for regime, weight in zip(regimes, normalised, strict=True):
            regime.weight = Expr.of(weight)
    else:
        facts = nonnegative(weights), zero(weights.sum() - 1)
        outer.moments += [replace(fact, span=span) for fact in facts]


def _check_composition(chain: Chain) -> None:
    """Each structure must accept the supports, regimes and other structures that it meets."""
    structures, regime = [own for part in chain for own in part.structures], chain[-1]
    for first, second in combinations(structures, 2):
        if error := first.objection(second, second.span) or second.objection(first, first.span):
            raise error
        if first.kind not in second.composes_with and second.kind not in first.composes_with:
            message = f"no rule joins `{first.span.excerpt}` and `{second.span.excerpt}`"
            raise NoRuleError(message, second.span)
    for own in regime.structures if regime.regimes else ():
        if "regimes" not in own.composes_with:
            what = own.name if own.shape_centre() is None else "the shape"
            hint = "state it inside each regime"
            raise NoRuleError(f"no rule covers {what} of a whole mixture", own.span, hint)
    for own in (own for own in structures if "support" not in own.composes_with):
        for fact in (fact for part in chain for fact in part.support if fact.span != own.span):
            message = f"no rule joins a support and `{own.span.excerpt}`"
            raise own.objection("support", fact.span or own.span) or NoRuleError(message, fact.span)
