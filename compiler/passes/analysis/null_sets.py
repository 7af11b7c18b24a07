"""Cells and regimes that the facts leave no probability, such as the outside of a full histogram.

The dual would still see their recession directions, and constraints that hold almost surely would
see all of them, so they are taken out of the support. The proofs use linear facts alone, so they
hold whatever structures the set has.
"""

from collections.abc import Callable
from itertools import compress

import numpy as np

from droc.algebra.boxes import opened
from droc.algebra.graph import footprint
from droc.algebra.substitution import replace, unwrap
from droc.atoms.functions import INDICATOR
from droc.atoms.risk import E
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
from droc.passes.rule import identity

_MOST_CELLS = 256


def possible_regimes(ctx: Context, outer: Regime) -> list[Regime]:
    """The inner regimes that can have weight."""

    def find() -> list[Regime]:
        weights = Expr.concat([r.weight for r in outer.regimes if r.weight is not None])
        possible = weights.constant > 0
        if not weights.is_constant:
            facts, equal = linear_facts(ctx.symbols, outer)
            own = _about_unknowns(ctx.symbols, facts)
            possible = can_be_positive(ctx, weights, facts.take(own), equal[own])
        return list(compress(outer.regimes, possible))

    return ctx.cached(("regimes", outer), find)


@identity(
    "drop a cell or a regime without mass",
    "Borwein and Wolkowicz, Facial reduction for a cone-convex programming problem",
    r"\sup_{\mathbb{P}} \mathbb{P}[C] = 0",
    "a certificate shows that the facts leave it no probability",
)
def drop_null_set(ctx: Context, drop: Callable[[], None]) -> None:
    drop()


def drop_regime(ctx: Context, outer: Regime, inner: Regime) -> None:
    ctx.cache["regimes", outer] = [r for r in possible_regimes(ctx, outer) if r is not inner]


def confine(ctx: Context, cells: Cells, regime: Regime) -> None:
    """Tell the cells of each union in which the regime's probability facts put all the mass."""
    symbols = ctx.symbols
    if not any(atom.is_op(INDICATOR) for atom in symbols.atoms):
        return
    facts, equal = linear_facts(symbols, regime)
    facts = unwrap(symbols, facts, E)
    is_event = symbols.where(facts.right, lambda a: a.is_op(INDICATOR) and a.args[1].is_constant)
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
            ids = np.frombuffer(variables, dtype=np.int64)
            _confine(ctx, cells, ids, facts.take(chosen), equal[chosen])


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
    rows = replace(symbols, facts, ids, masses.mapped(truths.T * payoffs.constant[:, None]))
    rows, equal = Expr.concat([rows, masses.sum() - 1]), np.append(equal, True)
    possible = can_be_positive(ctx, masses, rows, equal)[kind.ravel()]
    if not possible.all():
        kept = [cell for cell, _ in compress(cover, possible)]
        drop_null_set(ctx, lambda: cells.confine(variables, kept))


def can_be_positive(ctx: Context, masses: Expr, facts: Expr, equal: Array) -> Array:
    """False for the masses that some linear facts are shown to hold at zero."""
    rows = Expr.concat([masses, facts])
    columns = rows.symbols().searchsorted(rows.right) + (rows.right != 0)
    key = "masses", masses.size, *(a.tobytes() for a in (rows.ptr, columns, rows.val, equal))

    def solve() -> Array:
        side = ctx.fork()
        multipliers = side.variable(rows.size)
        signed = np.append(np.ones(masses.size, dtype=bool), ~equal)
        side.add(nonnegative(multipliers.take(signed.nonzero()[0])))
        lagrangian = (multipliers * rows).sum().flat
        side.add(zero(lagrangian.select(lagrangian.right != 0).coefficients()[2]))
        bound = lagrangian.select(lagrangian.right == 0)
        null = vanishing(side, bound, multipliers.part(0, masses.size)).proven
        return np.asarray(~null | null.all())

    return ctx.cached(key, solve)


def linear_facts(symbols: Symbols, regime: Regime) -> tuple[Expr, Array]:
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
