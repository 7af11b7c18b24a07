"""Cells and regimes that the facts leave no probability, such as the outside of a full histogram.

The dual would still see their directions of escape, and constraints that hold almost surely would
see all of them, so they are taken out of the support.
"""

import numpy as np

from droc.algebra.boxes import opened
from droc.algebra.graph import footprint
from droc.algebra.points import values_at
from droc.algebra.substitution import replace as replace_symbols
from droc.algebra.substitution import unwrap
from droc.ambiguity.scenarios.structure import Scenarios
from droc.ir.arrays import Array, any_by
from droc.ir.cones import Kind
from droc.ir.constraints import nonnegative, zero
from droc.ir.expr import Expr
from droc.ir.sets import Regime
from droc.ir.symbols import DISTRIBUTION, Symbols
from droc.passes.analysis.facial_reduction import vanishing
from droc.passes.context import Context
from droc.passes.geometry.cells import Cells
from droc.passes.geometry.partition import partition, zones_of

_MOST_CELLS = 256
_MOST_SCENARIOS = 2000


def possible_regimes(ctx: Context, outer: Regime) -> list[Regime]:
    """The inner regimes that can have weight."""
    key = "regimes", outer
    if key not in ctx.cache:
        weights = Expr.concat([r.weight for r in outer.regimes if r.weight is not None])
        possible = weights.constant > 0
        if not weights.is_constant:
            facts, equal = _linear_facts(ctx.symbols, outer)
            own = _about_unknowns(ctx.symbols, facts)
            possible = _can_be_positive(ctx, weights, facts.take(own), equal[own])
        ctx.cache[key] = [r for r, kept in zip(outer.regimes, possible, strict=True) if kept]
    found: list[Regime] = ctx.cache[key]
    return found


def drop_regime(ctx: Context, outer: Regime, inner: Regime) -> None:
    ctx.cache["regimes", outer] = [r for r in possible_regimes(ctx, outer) if r is not inner]


def possible_scenarios(ctx: Context, regime: Regime, scenarios: Scenarios) -> Array:
    """Which scenarios the regime's linear facts allow a probability."""
    symbols, count = ctx.symbols, len(scenarios.points)
    facts, equal = _linear_facts(symbols, regime)
    is_mean = symbols.is_op(facts.right, "E")
    other = ~is_mean & (symbols.owner[facts.right] >= 0)
    rows = (~any_by(facts.row, other, facts.size)).nonzero()[0]
    if regime.scenarios != [scenarios] or not len(rows) or count > _MOST_SCENARIOS:
        return np.ones(count, dtype=bool)
    facts, masses = facts.take(rows), symbols.expr(scenarios.probabilities)
    means = facts.symbols()[symbols.is_op(facts.symbols(), "E")]
    operands = unwrap(symbols, symbols.expr(means), "E")
    if not np.isin(footprint(symbols, operands)[1], scenarios.ids).all():
        return np.ones(count, dtype=bool)
    values = values_at(symbols, operands, scenarios.ids, scenarios.points[scenarios.possible])
    allowed = masses.take(scenarios.possible.nonzero()[0])
    facts = Expr.concat(
        [replace_symbols(symbols, facts, means, allowed.mapped(values.T)), masses.sum() - 1]
    )
    return _can_be_positive(ctx, masses, facts, np.append(equal[rows], True))


def drop_weightless_scenarios(ctx: Context, regime: Regime, ids: Array, losses: Expr) -> None:
    """Done only where they can matter: to an exponential, or beside outcomes that may escape."""
    key = "scenarios", regime
    if len(regime.scenarios) != 1 or regime.scenarios[0].weights is not None or key in ctx.cache:
        return
    scenarios, atoms = regime.scenarios[0], ctx.symbols.closure(losses.symbols())
    if len(scenarios.ids) < len(ids) or any(atom.op == "exp_over" for atom in atoms):
        scenarios.possible &= possible_scenarios(ctx, regime, scenarios)
        ctx.cache[key] = True


def confine(ctx: Context, cells: Cells, regime: Regime) -> None:
    """Tell the cells of each union in which the regime's probability facts put all the mass."""
    symbols = ctx.symbols
    if not any(atom.op == "indicator" for atom in symbols.atoms):
        return
    facts, equal = _linear_facts(symbols, regime)
    facts = unwrap(symbols, facts, "E")
    is_event = symbols.where(facts.right, lambda a: a.op == "indicator" and a.args[1].is_constant)
    if not is_event.any():
        return
    shared = _about_unknowns(symbols, facts)
    other = ~is_event & (facts.key != 0) & ~_is_unknown(symbols, facts.right)
    usable = any_by(facts.row, is_event, facts.size) & ~any_by(facts.row, other, facts.size)
    events = facts.select(is_event & usable[facts.row])
    row, variable = footprint(symbols, events)
    groups: dict[bytes, list[int]] = {}
    for k, own in zip(
        np.unique(row), np.split(variable, np.diff(row).nonzero()[0] + 1), strict=False
    ):
        groups.setdefault(own.tobytes(), []).append(k)
    for variables, rows in groups.items():
        chosen = np.append(rows, shared).astype(np.int64)
        if _may_bind(facts.take(chosen), events.take(chosen)):
            _confine(
                ctx,
                cells,
                np.frombuffer(variables, dtype=np.int64),
                facts.take(chosen),
                equal[chosen],
            )


def _may_bind(facts: Expr, events: Expr) -> bool:
    """False for one event whose bounds are strictly between 0 and 1."""
    if len(events.symbols()) > 1 or len(facts.symbols()) > 1:
        return True
    level = -facts.constant[events.row] / events.val
    return bool(((level <= 0) | (level >= 1)).any())


def _confine(ctx: Context, cells: Cells, variables: Array, facts: Expr, equal: Array) -> None:
    symbols = ctx.symbols
    ids = facts.symbols()
    ids = ids[symbols.owner[ids] >= 0]
    zones, payoffs = zones_of(cells, ids)
    if not all(zone.has_listable_outside for zone in zones):
        return
    cover = partition(frozenset(), zones, [0] * len(zones), _MOST_CELLS)
    if not cover:
        return
    truths, kind = np.unique([truth for _, truth in cover], axis=0, return_inverse=True)
    masses = symbols.variable(len(truths), depends=DISTRIBUTION)
    rows = replace_symbols(symbols, facts, ids, masses.mapped(truths.T * payoffs.constant[:, None]))
    rows, equal = Expr.concat([rows, masses.sum() - 1]), np.append(equal, True)
    possible = _can_be_positive(ctx, masses, rows, equal)[kind.ravel()]
    if not possible.all():
        cells.confine(
            variables, [cell for (cell, _), kept in zip(cover, possible, strict=True) if kept]
        )


def _can_be_positive(ctx: Context, masses: Expr, facts: Expr, equal: Array) -> Array:
    """False for the masses that some linear facts are shown to hold at zero."""
    rows = Expr.concat([masses, facts])
    columns = rows.symbols().searchsorted(rows.right) + (rows.right != 0)
    key = "masses", masses.size, *(a.tobytes() for a in (rows.ptr, columns, rows.val, equal))
    if key not in ctx.cache:
        side = ctx.fork()
        multipliers = side.variable(rows.size)
        signed = np.append(np.ones(masses.size, dtype=bool), ~equal)
        side.add(nonnegative(multipliers.take(signed.nonzero()[0])))
        lagrangian = (multipliers * rows).sum().flat
        side.add(zero(lagrangian.select(lagrangian.right != 0).coefficients()[2]))
        bound = lagrangian.select(lagrangian.right == 0)
        null = vanishing(side, bound, multipliers.part(0, masses.size)).proven
        ctx.cache[key] = ~null | null.all()
    return np.asarray(ctx.cache[key])


def _linear_facts(symbols: Symbols, regime: Regime) -> tuple[Expr, Array]:
    """The rows of the linear facts, and which of them are equalities."""
    facts = [fact for fact in regime.moments if fact.cone.is_linear]
    equalities = Expr.concat([fact.expr for fact in facts if fact.cone.kind is Kind.ZERO])
    others = Expr.concat([fact.expr for fact in facts if fact.cone.kind is not Kind.ZERO])
    rows = Expr.concat([equalities, -opened(symbols, -others)])
    return rows, np.arange(rows.size) < equalities.size


def _is_unknown(symbols: Symbols, ids: Array) -> Array:
    result: Array = (symbols.owner[ids] < 0) & (symbols.depends[ids] == DISTRIBUTION)
    return result


def _about_unknowns(symbols: Symbols, facts: Expr) -> Array:
    other = (facts.key != 0) & ~_is_unknown(symbols, facts.right)
    return (~any_by(facts.row, other, facts.size)).nonzero()[0]
