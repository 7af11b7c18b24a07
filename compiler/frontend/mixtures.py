"""Between a regime and those around it: weights, shared unknowns, and which facts mix."""

from dataclasses import replace

import numpy as np

from droc.frontend.evaluator import placed
from droc.frontend.laws import probabilities
from droc.ir.arrays import Array
from droc.ir.constraints import nonnegative, zero
from droc.ir.errors import ModelError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.sets import Regime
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
    _check_shapes(chain)
    _check_density(chain)
    if regime.regimes or sum(len(part.scenarios) for part in chain) > 1:
        # Fixed weights hold overall, not within each regime or each other scenario.
        for own in regime.scenarios:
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


def _check_shapes(chain: Chain) -> None:
    regime, scenarios = chain[-1], [own for part in chain for own in part.scenarios]
    taken = [symbol for own in scenarios for symbol in own.ids.tolist()]
    if len(set(taken)) < len(taken):
        raise ModelError("this random variable already has a finite support", scenarios[-1].span)
    if (shape := regime.symmetry or regime.radial) and regime.regimes:
        hint = "state it inside each regime"
        raise NoRuleError("no rule covers the shape of a whole mixture", shape.span, hint)
    if regime.radial and scenarios:
        raise NoRuleError(
            "no distribution on scenarios has a mode in this sense", regime.radial.span
        )


def _check_density(chain: Chain) -> None:
    """A density sets the support and the shape, so no other fact may."""
    densities = [part.density for part in chain if part.density]
    if len(densities) > 1:
        raise ModelError("the regime around this one already has a density", densities[1].span)
    for part in chain if densities else ():
        for fact in part.support:
            if fact.span != densities[0].span:
                hint = "choose the reference so that it has this support"
                raise ModelError("a support fact cannot go with `sos_density`", fact.span, hint)
        for other in (*part.scenarios, *part.balls, part.symmetry, part.radial):
            if other is not None:
                message = f"no rule joins `{other.span.excerpt}` and `sos_density`"
                raise NoRuleError(message, other.span)
