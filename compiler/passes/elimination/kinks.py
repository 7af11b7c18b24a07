"""A maximum of outcomes with a coefficient of any sign is one of its pieces on each cell.

In: a row with a term c * max(a_1, ..., a_k), where no a_l holds a decision.
Out: r + c a_l <= 0 on the cell where a_l is largest, for each l.
Theorem: Wiesemann, Kuhn and Sim, Theorem 7.
Exact when: always. It is refused where the cells are too many.
"""

import numpy as np

from droc import limits
from droc.algebra.pieces import branch, pieces_of
from droc.ir.arrays import Array
from droc.ir.derivation import WIESEMANN
from droc.ir.errors import NoRuleError
from droc.ir.events import Junction, Leaf
from droc.ir.semi_infinite import SemiInfinite
from droc.passes.analysis.rewards import Rewards
from droc.passes.cones.convexity import blame
from droc.passes.context import Context
from droc.passes.elimination.job import KINK, QUADRATIC, Job, Terms
from droc.passes.geometry.cases import Case, rewards_for
from droc.passes.geometry.cells import Cell
from droc.passes.rule import (
    identity,
)


def kinked(terms: Terms) -> Array:
    """Terms that must be cut; and beside a quadratic in few outcomes, those worth cutting."""
    result: Array = terms.role == KINK
    curved = terms.rows_with(terms.role == QUADRATIC)
    if curved.any():
        is_maximum = terms.job.symbols.where(terms.symbol, lambda atom: atom.op.is_maximum)
        result |= (curved & terms.has_few_outcomes)[terms.row] & is_maximum
    return result


@identity(
    "cut the support at a kink",
    f"{WIESEMANN}, Theorem 7",
    r"r + c\,a_l \le 0 \quad \text{where } a_l = \max_m a_m, \ \forall l",
    "the pieces hold no decision",
)
def cut(ctx: Context, terms: Terms) -> list[SemiInfinite]:
    job, batch, cells = terms.job, terms.batch, terms.job.cells
    chosen = terms.symbol[terms.widest(kinked(terms))]
    source, rows = branch(job.symbols, batch.rows, chosen)
    zones = {symbol: _where_largest(job, symbol) for symbol in set(chosen.tolist())}
    piece = np.arange(len(source)) - source.searchsorted(source)
    kept, numbers = [], []
    for k, (row, place) in enumerate(zip(source.tolist(), piece.tolist(), strict=True)):
        for part in zones[chosen[row]][place]:
            if not cells.is_empty(cell := cells.cells[batch.cell[row]] | part):
                kept.append(k)
                numbers.append(cells.number(cell))
    if len(set(numbers)) > limits.CELLS and terms.batch.budget.min() < 1:
        name, span, notes = blame(job.symbols.atom_of(chosen[0]), ctx.span)
        raise NoRuleError(
            f"{name} is not convex here, and its kinks cut the support into more than "
            f"{limits.CELLS} cells; such problems are NP-hard in general",
            span,
            "in a fact, bound the mean of a convex expression from above only",
            notes,
        )
    index = np.array(kept, dtype=np.int64)
    rows = rows.take(index)
    if (rewards := Rewards.of(ctx)) and rewards.with_margins:
        # An exact mean of a maximum may keep all mass to one side of its kink.
        is_firm = terms.role[terms.widest(kinked(terms))] == KINK
        at = is_firm[source[index]].nonzero()[0]
        cases = [Case.of(cells, cells.cells[numbers[k]], [], ()) for k in at.tolist()]
        rows += rewards_for(ctx, cases, of_events=False).scatter(at, len(index))
    return [job.alternatives(batch, source[index], rows, np.array(numbers, dtype=np.int64))]


def _where_largest(job: Job, symbol: int) -> list[list[Cell]]:
    pieces = pieces_of(job.symbols, job.symbols.atom_of(symbol).restricted(np.array([symbol])))[1]
    every = Junction(True, tuple(Leaf(k) for k in range(pieces.size)))
    return [job.cells.of_event(every, pieces - pieces[k], True) for k in range(pieces.size)]
