"""A worst-case expectation is the dual of a linear program over extreme distributions.

In: losses, and an ambiguity set whose facts about the distribution read E[w] in W.
Out: multipliers for W, and an integrand whose mean a family bounds over its extreme distributions.
In a mixture, each regime's worst case is the price of its weight.
Formula: sup {E[f] : G E[w] + h in K} = min over y in K* of h'y + sup E[f + y'G w].
Theorem: Wiesemann, Kuhn and Sim, Theorem 1; Postek, den Hertog and Melenberg, Theorem 3.
Exact when: the set is not empty, which is tested apart, and its facts can hold strictly, which
`slater.py` tests.
"""

from dataclasses import dataclass

import numpy as np

from droc.algebra.substitution import unwrap
from droc.ambiguity.wasserstein.duality import transport_terms
from droc.ir.arrays import Array, any_by, positions
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.derivation import POSTEK, WIESEMANN, Theorem
from droc.ir.expr import Expr
from droc.ir.sets import Regime
from droc.ir.symbols import OUTCOME, Symbols
from droc.passes.analysis.null_sets import possible_regimes
from droc.passes.context import Context
from droc.passes.duality import projection
from droc.passes.duality.conic_set import ConicSet
from droc.passes.duality.dualiser import Dual, dualise
from droc.passes.duality.extreme_points import bound_over_family
from droc.passes.duality.moments import bearing_on, moment_set
from droc.passes.scope import Scope

_FORMULA = (
    r"\sup \{\mathbb{E}[f] : G\,\mathbb{E}[w] + h \in K\}"
    r" = \min_{y \in K^*} h^\top y + \sup \mathbb{E}[f + y^\top G w]"
)
MOMENTS = Theorem("dualise the facts about means", f"{WIESEMANN}, Theorem 1", _FORMULA)
PROBABILITIES = Theorem("support function of the probabilities", f"{POSTEK}, Theorem 3", _FORMULA)
MIXTURE = Theorem(
    "one worst case for each regime",
    f"{WIESEMANN}, section 3",
    r"\sup \mathbb{E}[f] = \sup_w \sum_k w_k \sup_{P_k} \mathbb{E}_{P_k}[f]",
)

_PIECEWISE_LINEAR = ("E", "indicator", "max", "abs")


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
    shortcut = projection.bound(ctx, losses, scope)
    return _bound(ctx, losses, scope, Expr.zeros(losses.size)) if shortcut is None else shortcut


def lagrangian(ctx: Context, losses: Expr, scope: Scope, priced: Expr) -> tuple[Expr, Expr]:
    """The Lagrangian of the regime's moments: its certain part, and the part under the mean.

    `priced` is linear in the unknowns of the set, and is maximised along with the losses.
    """
    symbols, regime = ctx.symbols, scope.regime
    if not regime.moments and priced.is_certain:
        return priced, losses
    facts = moment_set(ctx, scope)
    ctx.record(PROBABILITIES if scope.scenarios else MOMENTS, "the facts describe a convex set")
    active = bearing_on(ctx, scope, losses)
    if ctx.rewards and ctx.rewards.only_linear:
        kept = _is_piecewise_linear(symbols, facts)[facts.start[active[1]]]
        active = active[0][kept], active[1][kept]
    probabilities = np.sort(
        np.concatenate([scope.ids[:0], *(s.probabilities for s in scope.scenarios)])
    )

    def is_mean(ids: Array) -> Array:
        return symbols.is_op(ids, "E") | (positions(probabilities, ids) >= 0)

    dual = dualise(ctx, priced, facts, active, is_mean)
    ctx.multipliers.append((dual.multipliers, facts.spans, facts.part_of[dual.cone]))
    ctx.trace(regime, MomentTrace(dual))
    if ctx.rewards and ctx.rewards.with_margins:
        spreads = _bounds_a_spread(symbols, facts)[facts.start[dual.cone]]
        ctx.rewards.on_margins(dual.multipliers.take(spreads.nonzero()[0]))
    certain = dual.bound.right == 0
    return dual.bound.select(certain), losses + unwrap(symbols, dual.bound.select(~certain), "E")


def _is_piecewise_linear(symbols: Symbols, facts: ConicSet) -> Array:
    rows = facts.rows
    ids = rows.symbols()
    curved = [
        i
        for i in ids[symbols.owner[ids] >= 0].tolist()
        if any(atom.op not in _PIECEWISE_LINEAR for atom in symbols.closure(np.array([i])))
    ]
    is_linear = facts.is_kind(Kind.NONNEGATIVE) | facts.is_kind(Kind.ZERO)
    result: Array = is_linear & ~any_by(rows.row, np.isin(rows.right, curved), rows.size)
    return result


def _bounds_a_spread(symbols: Symbols, facts: ConicSet) -> Array:
    """The inequalities about the mean of a term that is neither affine nor an event."""
    inside = unwrap(symbols, facts.rows, "E")
    bent = (symbols.owner[inside.right] >= 0) & (symbols.depends[inside.right] == OUTCOME)
    bent &= ~symbols.is_op(inside.right, "indicator")
    result: Array = any_by(inside.row, bent, inside.size) & facts.is_kind(Kind.NONNEGATIVE)
    return result


def _bound(ctx: Context, losses: Expr, scope: Scope, priced: Expr) -> Expr:
    if scope.regime.regimes:
        return _mixture(ctx, losses, scope, priced)
    certain, integrand = lagrangian(ctx, losses, scope, priced)
    return certain + bound_over_family(ctx, integrand, scope)


def _mixture(ctx: Context, losses: Expr, scope: Scope, priced: Expr) -> Expr:
    symbols, count = ctx.symbols, losses.size
    parts = []
    for regime in possible_regimes(ctx, scope.regime):
        assert regime.weight is not None
        # An unknown shared with the outside is copied, and the copy's agreement is priced.
        shared = symbols.expr(regime.borrowed)
        copies = (ctx.variable(count, shared.size) * shared).sum(axis=1)
        level = ctx.variable(count)
        priced += level * regime.weight + copies * regime.weight.constant
        parts.append((regime, level, copies))
    certain, integrand = lagrangian(ctx, losses, scope, priced)
    integrand += transport_terms(ctx, count, scope)
    masses = {}
    for regime, level, copies in parts:
        inner = _bound(ctx, integrand, scope.inside(regime), -copies)
        if ctx.rewards and _weight_is_open(ctx, scope.inside(regime)):
            inner += ctx.rewards.on(ctx, [((scope.regime, regime), "mass")])
        ctx.record(MIXTURE, "the weights are not negative and sum to 1")
        masses[regime] = ctx.at_most_zero(inner - level)
    ctx.trace(scope.regime, MixtureTrace(masses))
    return certain


def _weight_is_open(ctx: Context, scope: Scope) -> bool:
    """Whether neither a constant weight nor an empty support settles if a regime has mass."""
    weight = scope.regime.weight
    assert weight is not None
    return not weight.is_constant and not scope.cells(ctx).support_is_empty()
