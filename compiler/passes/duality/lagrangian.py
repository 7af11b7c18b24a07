"""A worst-case expectation is the dual of a linear program over extreme distributions.

In: losses, and an ambiguity set whose facts about the distribution read E[w] in W.
Out: multipliers for W, and an integrand whose mean is bounded over the extreme distributions.
In a mixture, each regime's worst case is the coefficient of its weight.
Formula: sup {E[f] : G E[w] + h in K} = min over y in K* of h'y + sup E[f + y'G w].
Theorem: Wiesemann, Kuhn and Sim, Theorem 1; Postek, den Hertog and Melenberg, Theorem 3.
Exact when: the set is not empty, which is tested apart, and its facts can hold strictly, which
`slater.py` tests.
"""

from dataclasses import dataclass

import numpy as np

from droc.algebra.substitution import unwrap
from droc.atoms.functions import INDICATOR
from droc.atoms.risk import E
from droc.ir.arrays import Array, any_by, positions
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.derivation import POSTEK, WIESEMANN
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.ir.sets import FiniteSupport, Regime
from droc.ir.symbols import OUTCOME, Symbols
from droc.passes import registry
from droc.passes.analysis.null_sets import possible_regimes
from droc.passes.analysis.rewards import Rewards
from droc.passes.context import Context
from droc.passes.duality.conic_set import ConicSet
from droc.passes.duality.dualiser import Dual, dualise
from droc.passes.duality.extreme_points import bound_over_family
from droc.passes.duality.moments import bearing_on, moment_set
from droc.passes.duality.projection import known_mean, projection
from droc.passes.duality.squares import mean_of_squares
from droc.passes.rule import Declined, Match, Verdict, first_match, identity
from droc.passes.scope import Scope

_FORMULA = (
    r"\sup \{\mathbb{E}[f] : G\,\mathbb{E}[w] + h \in K\}"
    r" = \min_{y \in K^*} h^\top y + \sup \mathbb{E}[f + y^\top G w]"
)


@dataclass(frozen=True, eq=False)
class MomentTrace:
    """The duals of `dual.vanishing` are minus the regime's mass times its unknowns."""

    dual: Dual


@dataclass(frozen=True, eq=False)
class MixtureTrace:
    """The dual of each constraint is the mass of its regime."""

    masses: dict[Regime, Constraint]


def worst_mean(ctx: Context, losses: Expr, scope: Scope) -> Expr:
    """A convex bound on the largest mean of each loss, which minimising makes tight."""
    if isinstance(squares := mean_of_squares.match(ctx, losses, scope), Match):
        means, others = squares.apply()
        return means + worst_mean(ctx, others, scope)
    table = [known_mean, projection, *registry.rules("mean", scope.structures)]
    shortcut: Verdict[Expr] = first_match(ctx, table, losses, scope)
    if isinstance(shortcut, Match):
        return shortcut.apply()
    return dual_bound(ctx, losses, scope, Expr.zeros(losses.size))


def lagrangian(ctx: Context, losses: Expr, scope: Scope, linear: Expr) -> tuple[Expr, Expr]:
    """The Lagrangian of the regime's moments: its certain part, and the part under the mean.

    `linear` is linear in the unknowns of the set, and is maximised along with the losses.
    """
    if not scope.regime.moments and linear.is_certain:
        return linear, losses
    dual = _OF_PROBABILITIES if scope.first(FiniteSupport) else _OF_MEANS
    return dual(ctx, losses, scope, linear)


def _dualise_facts(ctx: Context, losses: Expr, scope: Scope, linear: Expr) -> tuple[Expr, Expr]:
    symbols, facts, rewards = ctx.symbols, moment_set(ctx, scope), Rewards.of(ctx)
    active = bearing_on(ctx, scope, losses)
    if rewards and rewards.only_linear:
        kept = _is_piecewise_linear(symbols, facts)[facts.start[active[1]]]
        active = active[0][kept], active[1][kept]
    probabilities = np.sort(
        np.concatenate([scope.ids[:0], *(s.probabilities for s in scope.every(FiniteSupport))])
    )

    def is_mean(ids: Array) -> Array:
        return symbols.is_op(ids, E) | (positions(probabilities, ids) >= 0)

    dual = dualise(ctx, linear, facts, active, is_mean)
    ctx.multipliers.append((dual.multipliers, facts.spans, facts.part_of[dual.cone]))
    ctx.trace(scope.regime, MomentTrace(dual))
    if rewards and rewards.with_margins:
        spreads = _bounds_a_spread(symbols, facts)[facts.start[dual.cone]]
        rewards.on_margins(dual.multipliers.take(spreads.nonzero()[0]))
    certain = dual.bound.right == 0
    return dual.bound.select(certain), losses + unwrap(symbols, dual.bound.select(~certain), E)


# One rewrite, which the literature states apart for finite and for continuous supports.
_OF_MEANS, _OF_PROBABILITIES = (
    identity(name, reference, _FORMULA, "the facts describe a convex set")(_dualise_facts)
    for name, reference in [
        ("Lagrangian of the facts about means", f"{WIESEMANN}, Theorem 1"),
        ("support function of the probabilities", f"{POSTEK}, Theorem 3"),
    ]
)


def _is_piecewise_linear(symbols: Symbols, facts: ConicSet) -> Array:
    rows = facts.rows
    ids = rows.symbols()
    curved = [
        i
        for i in ids[symbols.owner[ids] >= 0].tolist()
        if any(
            not (atom.op.is_maximum or atom.is_op(E, INDICATOR))
            for atom in symbols.closure(np.array([i]))
        )
    ]
    is_linear = facts.is_kind(Kind.NONNEGATIVE) | facts.is_kind(Kind.ZERO)
    result: Array = is_linear & ~any_by(rows.row, np.isin(rows.right, curved), rows.size)
    return result


def _bounds_a_spread(symbols: Symbols, facts: ConicSet) -> Array:
    """The inequalities about the mean of a term that is neither affine nor an event."""
    inside = unwrap(symbols, facts.rows, E)
    curved = (symbols.owner[inside.right] >= 0) & (symbols.depends[inside.right] == OUTCOME)
    curved &= ~symbols.is_op(inside.right, INDICATOR)
    result: Array = any_by(inside.row, curved, inside.size) & facts.is_kind(Kind.NONNEGATIVE)
    return result


def dual_bound(ctx: Context, losses: Expr, scope: Scope, linear: Expr) -> Expr:
    """With no shortcut. `linear` is as in `lagrangian`."""
    if scope.regime.regimes:
        return _mixture(ctx, losses, scope, linear)
    certain, integrand = lagrangian(ctx, losses, scope, linear)
    return certain + bound_over_family(ctx, integrand, scope)


@identity(
    "one worst case for each regime",
    f"{WIESEMANN}, section 3",
    r"\sup \mathbb{E}[f] = \sup_w \sum_k w_k \sup_{P_k} \mathbb{E}_{P_k}[f]",
    "the weights are not negative and sum to 1",
)
def _mixture(ctx: Context, losses: Expr, scope: Scope, linear: Expr) -> Expr:
    symbols, count, rewards = ctx.symbols, losses.size, Rewards.of(ctx)
    parts = []
    for regime in possible_regimes(ctx, scope.regime):
        assert regime.weight is not None
        # An unknown shared with the outside is copied, and the copy's agreement gets a multiplier.
        shared = symbols.expr(regime.borrowed)
        copies = (ctx.variable(count, shared.size) * shared).sum(axis=1)
        level = ctx.variable(count)
        linear += level * regime.weight + copies * regime.weight.constant
        parts.append((regime, level, copies))
    certain, integrand = lagrangian(ctx, losses, scope, linear)
    for own in (own for own in scope.structures if not own.is_inherited):
        terms = first_match(ctx, registry.rules("mixture", [own]), own, count)
        if isinstance(terms, Declined):
            raise NoRuleError(f"no rule covers a whole mixture with {own.name}", own.span)
        integrand += terms.apply()
    masses = {}
    for regime, level, copies in parts:
        inner = dual_bound(ctx, integrand, scope.inside(regime), -copies)
        if rewards and _weight_is_open(ctx, scope.inside(regime)):
            inner += rewards.on(ctx, [((scope.regime, regime), "mass")])
        masses[regime] = ctx.at_most_zero(inner - level)
    ctx.trace(scope.regime, MixtureTrace(masses))
    return certain


def _weight_is_open(ctx: Context, scope: Scope) -> bool:
    """Whether neither a constant weight nor an empty support settles if a regime has mass."""
    weight = scope.regime.weight
    assert weight is not None
    return not weight.is_constant and not scope.cells(ctx).support_is_empty()
