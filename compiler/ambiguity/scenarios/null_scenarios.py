"""Scenarios that the facts leave no probability."""

import numpy as np

from droc.algebra.graph import footprint
from droc.algebra.points import values_at
from droc.algebra.substitution import replace, unwrap
from droc.ambiguity.scenarios.structure import Scenarios
from droc.atoms.functions import EXP_OVER
from droc.atoms.risk import E
from droc.ir.arrays import Array, any_by
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.ir.sets import Regime, Structure
from droc.passes.analysis.facial_reduction import Vanishing, vanishing
from droc.passes.analysis.members import has_evident_member
from droc.passes.analysis.null_sets import can_be_positive, linear_facts
from droc.passes.analysis.slater import keep_in_doubt
from droc.passes.context import Context
from droc.passes.duality.lagrangian import worst_mean
from droc.passes.scope import Scope

_MOST_SCENARIOS = 2000


def possible_scenarios(ctx: Context, regime: Regime, scenarios: Scenarios) -> Array:
    """Which scenarios the regime's linear facts allow a probability."""
    symbols, count = ctx.symbols, len(scenarios.points)
    facts, equal = linear_facts(symbols, regime)
    is_mean = symbols.is_op(facts.right, E)
    other = ~is_mean & (symbols.owner[facts.right] >= 0)
    rows = (~any_by(facts.row, other, facts.size)).nonzero()[0]
    if regime.every(Scenarios) != [scenarios] or not len(rows) or count > _MOST_SCENARIOS:
        return np.ones(count, dtype=bool)
    facts, masses = facts.take(rows), symbols.expr(scenarios.probabilities)
    means = facts.symbols()[symbols.is_op(facts.symbols(), E)]
    operands = unwrap(symbols, symbols.expr(means), E)
    if not np.isin(footprint(symbols, operands)[1], scenarios.ids).all():
        return np.ones(count, dtype=bool)
    values = values_at(symbols, operands, scenarios.ids, scenarios.points[scenarios.possible])
    allowed = masses.take(scenarios.possible.nonzero()[0])
    facts = Expr.concat(
        [replace(symbols, facts, means, allowed.mapped(values.T)), masses.sum() - 1]
    )
    return can_be_positive(ctx, masses, facts, np.append(equal[rows], True))


def with_mass(ctx: Context, scope: Scope, kept: Array) -> Array:
    """Those of the scenarios `kept` that are not shown to have no probability.

    One that stays in doubt makes the result conservative.
    """
    scenarios, root = scope.every(Scenarios)[0], scope.block.root
    kept = kept[possible_scenarios(ctx, scope.regime, scenarios)[kept]]
    if scenarios.weights is not None or scope.regime is not root or not len(kept):
        return kept
    if _is_settled(ctx, scope, scenarios):
        return kept
    try:
        found = ctx.cached(("masses", scenarios), lambda: _vanishing(ctx, scope, scenarios, kept))
    except NoRuleError:
        found = None
    if found is None or found.doubtful.any():
        keep_in_doubt(ctx, scope.block, "a scenario in which this is required may have no mass")
    return kept if found is None or found.proven.all() else kept[~found.proven]


def _is_settled(ctx: Context, scope: Scope, scenarios: Scenarios) -> bool:
    """Whether `possible_scenarios` has seen every fact, or all scenarios evidently have mass."""
    regime, symbols = scope.regime, ctx.symbols
    if not regime.moments:
        others = [own for own in regime.structures if not isinstance(own, Scenarios)]
        return len(others) <= 1 and all(_spreads_mass(own, scenarios) for own in others)
    if regime.structures != [scenarios]:
        return False
    ids = Expr.concat([fact.expr for fact in regime.moments]).symbols()
    is_linear = all(fact.cone.is_linear for fact in regime.moments)
    is_linear &= bool(symbols.is_op(ids[symbols.owner[ids] >= 0], E).all())
    if is_linear and len(scenarios.points) <= _MOST_SCENARIOS:
        return True
    return has_evident_member(ctx, scope.block)


def _spreads_mass(own: Structure, scenarios: Scenarios) -> bool:
    """Whether a structure is centred on some of the scenarios, and leaves room around them."""
    data = own.data()
    if not own.fills_support() or data is None or not np.array_equal(data.ids, scenarios.ids):
        return False
    both = np.vstack([scenarios.points, data.points])
    return len(np.unique(both, axis=0)) == len(np.unique(scenarios.points, axis=0))


def _vanishing(ctx: Context, scope: Scope, scenarios: Scenarios, kept: Array) -> Vanishing:
    side = ctx.fork(witness=True)
    rewards = side.nonnegative_variable(len(kept))
    # In units of an even share, so that many scenarios do not make each one doubtful.
    masses = side.symbols.expr(scenarios.probabilities[kept]) * len(kept)
    bound = worst_mean(side, (rewards * masses).sum().flat, Scope.of(scope.block))
    return vanishing(side, bound, rewards)


def still_possible(ctx: Context, scenarios: Scenarios) -> Array:
    """Which scenarios are still possible, after what this compilation has dropped."""
    result: Array = scenarios.possible & ctx.cache.get(("scenarios", scenarios), True)
    return result


def drop_null_scenarios(ctx: Context, regime: Regime, ids: Array, losses: Expr) -> None:
    """Done only where they can matter: to an exponential, or beside other, continuous outcomes."""
    own = regime.every(Scenarios)
    if len(own) != 1 or own[0].weights is not None or ("scenarios", own[0]) in ctx.cache:
        return
    atoms = ctx.symbols.closure(losses.symbols())
    if len(own[0].ids) < len(ids) or any(atom.is_op(EXP_OVER) for atom in atoms):
        ctx.cache["scenarios", own[0]] = possible_scenarios(ctx, regime, own[0])
