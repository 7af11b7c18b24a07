"""Indicators are constant on cells.

In: a row with terms c * 1[event].
Out: one row for each cell of a cover of the support on which every event is settled. A cell whose
open version is empty is dropped; the others are closed.
Theorem: Wiesemann, Kuhn and Sim, Theorems 1 and 7; Hanasusanto, Roitch, Kuhn and Wiesemann,
Theorem 3.
Exact when: each cell can have mass (`slater.py`), and the cells are few. Otherwise the events are
bounded in chunks.
"""

from dataclasses import dataclass, replace

import numpy as np

from droc import limits
from droc.algebra.curvature import curvature
from droc.algebra.intervals import signs
from droc.ir.arrays import Array, distinct, max_by
from droc.ir.atom import CONVEX
from droc.ir.derivation import WIESEMANN, Theorem
from droc.ir.program import Guarantee
from droc.ir.semi_infinite import SemiInfinite
from droc.passes.analysis.rewards import Rewards
from droc.passes.context import Context
from droc.passes.elimination import unions
from droc.passes.elimination.job import INDICATOR, MAXIMUM, Terms
from droc.passes.elimination.majorant import majorise
from droc.passes.geometry.cases import Case, rewards_for
from droc.passes.geometry.cells import Cell
from droc.passes.geometry.partition import Partition, Zone, nested, partition, zones_of
from droc.passes.rule import (
    Declined,
    Match,
    Verdict,
    conservative,
    exact,
    first_match,
    rule,
)

_NESTED = Theorem(
    "one cell for each confidence set",
    f"{WIESEMANN}, Theorem 1",
    r"r(z) + \sum_{j : A_i \subseteq A_j} c_j \le 0 \quad \forall z \in A_i, \ \forall i",
)

_CELLS_IN_A_CHUNK = 64
_WIDEST_CUT_FIRST = 100


@dataclass(frozen=True, eq=False)
class _Events:
    """The events of a row on its cell `base`. `convex` says whether the rest of the row is."""

    base: Cell
    zones: list[Zone]
    gains: list[int]
    convex: bool

    def cases(self, cover: Partition) -> list[Case]:
        return [Case.of(self.zones[0].cells, cell, self.zones, truths) for cell, truths in cover]


def may_separate(terms: Terms) -> Array:
    """Rows in which an event, such as a box, may be all that joins many maxima."""
    is_event, is_maximum = terms.role == INDICATOR, terms.role == MAXIMUM
    if not (is_event.any() and is_maximum.any()):
        return np.zeros(terms.count, dtype=bool)
    widths = [
        max_by(terms.row[own], terms.width[own], terms.count) for own in (is_event, is_maximum)
    ]
    many_faces = is_event & (terms.sign <= 0) & (terms.width > _WIDEST_CUT_FIRST)
    return (widths[0] > widths[1]) & ~terms.rows_with(many_faces)


def cut(ctx: Context, terms: Terms) -> list[SemiInfinite]:
    job, symbols, batch, cells = terms.job, ctx.symbols, terms.batch, terms.job.cells
    chosen = (terms.role == INDICATOR).nonzero()[0]
    known = distinct(terms.symbol[chosen])
    zones, payoffs = zones_of(cells, known)
    at = known.searchsorted(terms.symbol[chosen])
    payoffs = payoffs.take(at)
    gains = terms.sign[chosen] * signs(symbols, payoffs)
    rest = batch.rows - terms.total(terms.role == INDICATOR)
    convex = curvature(symbols, rest) & CONVEX != 0
    convex[terms.row[chosen][symbols.dependence(payoffs) != 0]] = False

    starts = terms.row[chosen].searchsorted(np.arange(terms.count + 1)).tolist()
    covers: dict[object, Partition | Array] = {}
    chunk = np.full(len(terms.row), -1)
    parent: list[int] = []
    numbers, active, cases = [], [], []
    for row, (start, stop) in enumerate(zip(starts, starts[1:], strict=False)):
        own = [zones[k] for k in at[start:stop].tolist()]
        events = _Events(cells.cells[batch.cell[row]], own, gains[start:stop].tolist(), convex[row])
        key = events.base, events.convex, *own, *events.gains
        if key not in covers:
            covers[key] = _cover(ctx, events)
        cover = covers[key]
        if isinstance(cover, np.ndarray):
            chunk[chosen[start:stop]] = start + cover
            continue
        cases += events.cases(cover) if Rewards.of(ctx) else []
        for cell, truths in cover:
            active += [(len(parent), start + k) for k, truth in enumerate(truths) if truth]
            parent.append(row)
            numbers.append(cells.number(cell))

    source = np.array(parent, dtype=np.int64)
    target, term = np.array(active, dtype=np.int64).reshape(-1, 2).T
    values = (terms.coefficient.take(chosen) * payoffs).take(term).scatter(target, len(source))
    if Rewards.of(ctx):
        values += rewards_for(ctx, cases, of_events=True)
    made = job.alternatives(
        batch, source, rest.take(source) + values, np.array(numbers, dtype=np.int64)
    )
    found = [replace(made, budget=batch.budget[source])]
    if (crowded := terms.rows_with(chunk >= 0)).any():
        reason = f"its overlapping events cut the support into more than {limits.CELLS} cells"
        found += majorise(ctx, Terms(job, batch.where(crowded)), chunk[crowded[terms.row]], reason)
    return found


def _cover(ctx: Context, events: _Events) -> Partition | Array:
    """The cells, or else a chunk for each event."""
    found = first_match(ctx, (_nested_sets, _lower_bounds, _all_cells), events)
    if isinstance(found, Declined):
        return _chunks(events.base, events.zones, events.gains)
    cover = found.apply()
    smaller = _without_null_cases.match(ctx, events, cover)
    return smaller.apply() if isinstance(smaller, Match) else cover


@rule(_NESTED)
def _nested_sets(ctx: Context, events: _Events) -> Verdict[Partition]:
    if events.convex and min(events.gains) < 1 and (cover := nested(events.base, events.zones)):
        checked = "the sets are compact and strictly nested or disjoint, and the rest is convex"
        return exact(checked, lambda: cover)
    return Declined()


@rule(_NESTED)
def _lower_bounds(ctx: Context, events: _Events) -> Verdict[Partition]:
    if min(events.gains) == 1 and all(zone.what.in_fact for zone in events.zones):
        found = _all_cells.test(ctx, events)
        if isinstance(found, Match) and found.guarantee is Guarantee.EXACT:
            return exact("every probability is bounded from below only", found.apply)
    return Declined()


@rule(
    "cut the support into cells",
    f"{WIESEMANN}, Theorem 7",
    r"r(z) + \sum_{i : C \subseteq A_i} c_i \le 0 \quad \forall z \in C, \ \forall C",
)
def _all_cells(ctx: Context, events: _Events) -> Verdict[Partition]:
    most = limits.CELLS if len(events.zones) > 1 else limits.EVENT_REGIONS + 1
    if (cover := partition(events.base, events.zones, events.gains, most)) is None:
        return Declined()
    if any(events.zones[0].cells.may_be_empty(cell) for cell, _ in cover):
        reason = "the events cut out a cell so thin that it may be empty, and it is kept"
        return conservative(reason, lambda: cover)
    return exact("each cell was tested for emptiness, strictness included", lambda: cover)


@rule(unions.NULL_SETS)
def _without_null_cases(ctx: Context, events: _Events, cover: Partition) -> Verdict[Partition]:
    if events.zones[0].cells.null_cases:
        kept = [
            part
            for part, case in zip(cover, events.cases(cover), strict=True)
            if not case.is_dropped
        ]
        if len(kept) < len(cover):
            return exact("the facts together leave the other cells none", lambda: kept)
    return Declined()


def _chunks(base: Cell, zones: list[Zone], gains: list[int]) -> Array:
    """Runs of events that together make few cells, each numbered by its first event."""
    chunks, start = [0], 0
    for k in range(1, len(zones)):
        if partition(base, zones[start : k + 1], gains[start : k + 1], _CELLS_IN_A_CHUNK) is None:
            start = k
        chunks.append(start)
    return np.array(chunks)
