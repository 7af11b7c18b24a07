"""Where the facts put all the mass in a union of cells, a row need only hold on those.

In: a row with a term that marks such a union.
Out: one row for each cell of the union.
Exact when: the cells are few. Otherwise the union is widened to the whole support.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from droc.algebra.graph import footprint
from droc.ir.arrays import Array
from droc.ir.derivation import Theorem
from droc.ir.expr import Expr
from droc.ir.semi_infinite import SemiInfinite
from droc.passes.context import Context
from droc.passes.elimination.job import UNION, Terms
from droc.passes.geometry.cells import Cells
from droc.passes.rule import (
    Match,
    conservative,
    exact,
    rule,
)

NULL_SETS = Theorem(
    "keep to the cells that can have mass",
    "a set of probability zero plays no part",
    r"r(z) \le 0 \quad \forall z \in C, \ \forall C : \sup \mathbb{P}[C] > 0",
)


def marked(rows: Expr, cells: Cells) -> Expr:
    """Each row plus the mark of each union that its outcomes reach."""
    if not cells.unions:
        return rows
    symbols, marks = cells.symbols, np.array(list(cells.unions))
    reach = [footprint(symbols, expr) for expr in (rows, symbols.expr(marks))]
    labels = [cells.support.label(variable) for _, variable in reach]
    size = int(max(label.max(initial=0) for label in labels)) + 1
    row, mark = (
        sp.csr_array((np.ones(len(label)), (entry, label)), shape=(count, size))
        for (entry, _), label, count in zip(reach, labels, (rows.size, len(marks)), strict=True)
    )
    return rows + symbols.expr(marks).mapped((row @ mark.T).sign())


def too_many(terms: Terms) -> Array:
    """Rows with several unions, which together would cut them into too many cells."""
    is_mark, unions = terms.role == UNION, terms.job.cells.unions
    sizes = np.log([len(unions[mark]) for mark in terms.symbol[is_mark].tolist()])
    row, allowed = terms.row[is_mark], np.log(np.maximum(terms.batch.budget, 1))
    several = np.bincount(row, minlength=terms.count) > 1
    result: Array = several & (np.bincount(row, sizes, terms.count) > allowed)
    return result


@rule(NULL_SETS)
def ignore(ctx: Context, terms: Terms) -> Match[list[SemiInfinite]]:
    reason = "the cells that can have mass are too many, so the rest are kept as well"
    rows = terms.batch.rows - terms.total(terms.role == UNION)
    return conservative(reason, lambda: [replace(terms.batch, rows=rows)])


@rule(NULL_SETS)
def restrict(ctx: Context, terms: Terms) -> Match[list[SemiInfinite]]:
    return exact("the facts about probabilities leave the other cells none", _restricted, terms)


def _restricted(terms: Terms) -> list[SemiInfinite]:
    batch, cells = terms.batch, terms.job.cells
    chosen = terms.widest(terms.role == UNION)
    rows = batch.rows - terms.expressions(chosen).scatter(terms.row[chosen], terms.count)
    parent, numbers = [], []
    for k, mark in zip(terms.row[chosen].tolist(), terms.symbol[chosen].tolist(), strict=True):
        for part in cells.unions[mark]:
            if not cells.is_empty(cell := cells.cells[batch.cell[k]] | part):
                parent.append(k)
                numbers.append(cells.number(cell))
    source, cell_of = np.array([parent, numbers], dtype=np.int64)
    return [terms.job.alternatives(batch, source, rows.take(source), cell_of)]
