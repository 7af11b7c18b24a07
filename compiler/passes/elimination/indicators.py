"""Indicators are constant on cells.

In: a row with terms c * 1[event].
Out: one row for each cell of a cover of the support on which every event is settled. A cell whose
open version is empty is dropped; the others are closed.
Theorem: Wiesemann, Kuhn and Sim, Theorems 1 and 7; Hanasusanto, Roitch, Kuhn and Wiesemann,
Theorem 3.
Exact when: each cell can have mass (`slater.py`), and the cells are few. Otherwise the events are
bounded in chunks.
"""

from dataclasses import replace

import numpy as np

from droc import limits
from droc.algebra.curvature import curvature
from droc.algebra.functions import CONVEX
from droc.algebra.intervals import signs
from droc.ir.arrays import Array, distinct, max_by
from droc.ir.derivation import WIESEMANN, Theorem
from droc.ir.semi_infinite import SemiInfinite
from droc.passes.elimination import unions
from droc.passes.elimination.job import INDICATOR, MAXIMUM, Job, Terms
from droc.passes.elimination.majorant import majorise
from droc.passes.geometry.cases import Case, rewards_for
from droc.passes.geometry.cells import Cell
from droc.passes.geometry.partition import Partition, Zone, nested, partition, zones_of

CELLS = Theorem(
    "cut the support into cells",
    f"{WIESEMANN}, Theorem 7",
    r"r(z) + \sum_{i : C \subseteq A_i} c_i \le 0 \quad \forall z \in C, \ \forall C",
)
NESTED = Theorem(
    "one cell for each confidence set",
    f"{WIESEMANN}, Theorem 1",
    r"r(z) + \sum_{j : A_i \subseteq A_j} c_j \le 0 \quad \forall z \in A_i, \ \forall i",
)

_CELLS_IN_A_CHUNK = 64
_WIDEST_CUT_FIRST = 100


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


def cut(job: Job, terms: Terms) -> list[SemiInfinite]:
    symbols, batch, cells = job.symbols, terms.batch, job.cells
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
    wants_cases = bool(job.ctx.rewards or cells.null_cases)
    for row, (start, stop) in enumerate(zip(starts, starts[1:], strict=False)):
        events, own = at[start:stop].tolist(), gains[start:stop].tolist()
        key = batch.cell[row], convex[row], *events, *own
        if key not in covers:
            base = cells.cells[batch.cell[row]]
            covers[key] = _cover(job, base, [zones[k] for k in events], own, convex[row])
        cover = covers[key]
        if isinstance(cover, np.ndarray):
            chunk[chosen[start:stop]] = start + cover
            continue
        for cell, truths in cover:
            if wants_cases:
                case = Case.of(cells, cell, [zones[k] for k in events], truths)
                if case.is_dropped:
                    job.ctx.record(unions.RULE, "the facts together leave the other cells none")
                    continue
                cases.append(case)
            active += [(len(parent), start + k) for k, truth in enumerate(truths) if truth]
            parent.append(row)
            numbers.append(cells.number(cell))

    source = np.array(parent, dtype=np.int64)
    target, term = np.array(active, dtype=np.int64).reshape(-1, 2).T
    values = (terms.coefficient.take(chosen) * payoffs).take(term).scatter(target, len(source))
    if job.ctx.rewards:
        values += rewards_for(job.ctx, cases, of_events=True)
    made = job.alternatives(
        batch, source, rest.take(source) + values, np.array(numbers, dtype=np.int64)
    )
    found = [replace(made, budget=batch.budget[source])]
    if (crowded := terms.rows_with(chunk >= 0)).any():
        reason = f"its overlapping events cut the support into more than {limits.CELLS} cells"
        found += majorise(job, Terms(job, batch.where(crowded)), chunk[crowded[terms.row]], reason)
    return found


def _cover(
    job: Job, base: Cell, zones: list[Zone], gains: list[int], convex: bool
) -> Partition | Array:
    """The cells, or else a chunk for each event."""
    if convex and min(gains) < 1 and (cover := nested(base, zones)):
        checked = "the sets are compact and strictly nested or disjoint, and the rest is convex"
        job.ctx.record(NESTED, checked)
        return cover
    most = limits.CELLS if len(zones) > 1 else limits.EVENT_REGIONS + 1
    if (cover := partition(base, zones, gains, most)) is not None:
        if any(job.cells.may_be_empty(cell) for cell, _ in cover):
            reason = "the events cut out a cell so thin that it may be empty, and it is kept"
            job.ctx.record(CELLS, reason, exact=False)
        elif min(gains) == 1 and all(zone.what.in_fact for zone in zones):
            job.ctx.record(NESTED, "every probability is bounded from below only")
        else:
            job.ctx.record(CELLS, "each cell was tested for emptiness, strictness included")
        return cover
    chunks, start = [0], 0
    for k in range(1, len(zones)):
        if partition(base, zones[start : k + 1], gains[start : k + 1], _CELLS_IN_A_CHUNK) is None:
            start = k
        chunks.append(start)
    return np.array(chunks)
