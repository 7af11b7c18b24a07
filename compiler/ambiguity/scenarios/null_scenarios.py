"""Scenarios that the linear facts leave no probability."""

import numpy as np

from droc.algebra.graph import footprint
from droc.algebra.points import values_at
from droc.algebra.substitution import replace, unwrap
from droc.ambiguity.scenarios.structure import Scenarios
from droc.atoms.functions import EXP_OVER
from droc.atoms.risk import E
from droc.ir.arrays import Array, any_by
from droc.ir.expr import Expr
from droc.ir.sets import Regime
from droc.passes.analysis.null_sets import can_be_positive, linear_facts
from droc.passes.context import Context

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


def drop_null_scenarios(ctx: Context, regime: Regime, ids: Array, losses: Expr) -> None:
    """Done only where they can matter: to an exponential, or beside other, continuous outcomes."""
    key, own = ("scenarios", regime), regime.every(Scenarios)
    if len(own) != 1 or own[0].weights is not None or key in ctx.cache:
        return
    atoms = ctx.symbols.closure(losses.symbols())
    if len(own[0].ids) < len(ids) or any(atom.is_op(EXP_OVER) for atom in atoms):
        own[0].possible &= ctx.cached(key, lambda: possible_scenarios(ctx, regime, own[0]))
