"""On a finite support, the extreme distributions are the scenarios.

In: integrands, whose terms in prob(z) are the multipliers of the set of probabilities.
Out: one row for each integrand and scenario; under fixed weights, just their mean.
Formula: sup_p p'v = min {t : v_n + (G'y)_n <= t for every n} + h'y.
Theorem: Postek, den Hertog and Melenberg, Theorem 3.
Exact when: no other kind of structure is left, and each loss is convex in the decisions at each
scenario, which the cones pass checks.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from droc import limits
from droc.algebra.graph import footprint
from droc.algebra.points import at_points, holds_at
from droc.ambiguity.scenarios.marginals import separate_marginals
from droc.ambiguity.scenarios.null_scenarios import drop_null_scenarios, still_possible, with_mass
from droc.ambiguity.scenarios.structure import Scenarios
from droc.ir.arrays import Array, positions
from droc.ir.constraints import Constraint
from droc.ir.derivation import POSTEK
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.passes.context import Context
from droc.passes.duality.extreme_points import bound_over_family
from droc.passes.robust import Restricted
from droc.passes.rule import Declined, Verdict, exact, identity, rule
from droc.passes.scope import Scope


@dataclass(frozen=True, eq=False)
class ScenariosTrace:
    """The duals of `mass` are the probabilities of the scenarios `kept`; None if they are fixed."""

    scenarios: Scenarios
    kept: Array
    mass: Constraint | None


@rule(
    "one row for each scenario",
    f"{POSTEK}, Theorem 3",
    r"f(x, z_n) + (G^\top y)_n \le t \quad \forall n",
)
def worst_scenario(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    if not scope.only(Scenarios) or scope.every(Scenarios)[0].weights is not None:
        return Declined()
    return exact("the support is finite", _bound, ctx, integrands, scope)


@rule("average over the scenarios", "the definition", r"\mathbb{E}[f] = \sum_n q_n f(x, z_n)")
def average(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    if not scope.only(Scenarios) or scope.every(Scenarios)[0].weights is None:
        return Declined()
    return exact("the probabilities are fixed", _bound, ctx, integrands, scope)


@identity("list the possible scenarios", "the definition", "", "no other one can have probability")
def possible_points(ctx: Context, scope: Scope) -> Restricted:
    scenarios, (kept, inner) = scope.every(Scenarios)[0], within_support(ctx, scope)
    kept = with_mass(ctx, scope, kept)
    return inner, [(scenarios.ids, scenarios.points[kept])]


RULES = separate_marginals, worst_scenario, average
SUPPORT = (possible_points,)


def _bound(ctx: Context, integrands: Expr, scope: Scope) -> Expr:
    integrands = _without_other_regimes(integrands, scope)
    drop_null_scenarios(ctx, scope.regime, scope.ids, integrands)
    scenarios = scope.every(Scenarios)[0]
    kept, inner = within_support(ctx, scope)
    _limit_combinations(ctx, integrands, scope)
    values = _instances(ctx, integrands, scenarios, kept)
    if not values.is_certain:
        values = bound_over_family(ctx, values.flat, inner).reshape(*values.shape)
    level, mass, weights = ctx.variable(integrands.size), None, scenarios.weights
    if weights is None:
        mass = ctx.at_most_zero(values - level)
    elif len(kept) == np.count_nonzero(weights):
        level = (values * weights[kept, None]).sum(axis=0)
    ctx.trace(scope.regime, ScenariosTrace(scenarios, kept, mass))
    return level


def _limit_combinations(ctx: Context, integrands: Expr, scope: Scope) -> None:
    if len(finite := scope.every(Scenarios)) > 1:
        seen = footprint(ctx.symbols, integrands)[1]
        used = [own for own in finite if np.isin([*own.ids, *own.probabilities], seen).any()]
        count = math.prod(int(own.possible.sum()) for own in used)
        limits.enforce(count, limits.COMBINATIONS, "combinations of scenarios", ctx.span)


def _without_other_regimes(integrands: Expr, scope: Scope) -> Expr:
    """The scenarios of another regime have no probability in this one."""
    others = (regime for regime in scope.block.root.walk() if regime not in scope.chain)
    ids = [own.probabilities for regime in others for own in regime.every(Scenarios)]
    return integrands.select(~np.isin(integrands.right, np.concatenate(ids))) if ids else integrands


def within_support(ctx: Context, scope: Scope) -> tuple[Array, Scope]:
    """Which of the first scenarios meet the support, and the scope of the other outcomes."""
    scenarios, symbols = scope.every(Scenarios)[0], ctx.symbols
    allowed, others = still_possible(ctx, scenarios), []
    for constraint in scope.support:
        own = np.isin(footprint(symbols, constraint.expr)[1], scenarios.ids)
        if own.any() and not own.all():
            raise NoRuleError(
                "this support joins a variable on scenarios to another variable",
                constraint.span,
                "put all the variables in the scenarios, or state one regime for each scenario",
            )
        if own.all():
            allowed &= holds_at(symbols, constraint, scenarios.ids, scenarios.points)
        else:
            others.append(constraint)
    inner = replace(scope.without(scenarios), support=tuple(others))
    return allowed.nonzero()[0], inner


def _instances(ctx: Context, integrands: Expr, scenarios: Scenarios, kept: Array) -> Expr:
    """A scenario's probability is the mean of its indicator, so its multiplier is its own."""
    is_own = positions(scenarios.probabilities, integrands.right) >= 0
    points = scenarios.points if len(kept) == len(scenarios.points) else scenarios.points[kept]
    if not len(kept):
        return Expr.zeros(0, integrands.size)
    values = at_points(ctx.symbols, integrands.select(~is_own), scenarios.ids, points)
    own = integrands.select(is_own)
    scenario = positions(scenarios.probabilities[kept], own.right)
    used = scenario >= 0
    target = (scenario * integrands.size + own.row)[used]
    return values + Expr.from_terms(values.shape, target, own.left[used], own.val[used])
