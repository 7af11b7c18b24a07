"""The state of one elimination, and the reading of a batch's terms that its rules share."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from droc.algebra.curvature import curvature, of_symbols, times
from droc.algebra.graph import chain_edges, components, footprint
from droc.algebra.intervals import signs
from droc.algebra.quadratics import is_quadratic
from droc.atoms import functions
from droc.ir.arrays import Array, any_by, distinct, gathered, offsets, positions, ranges, run_starts
from droc.ir.atom import CONCAVE, CONVEX
from droc.ir.expr import SHIFT, Expr
from droc.ir.semi_infinite import Lineage, SemiInfinite
from droc.ir.symbols import DECISION, Application
from droc.passes.context import Context
from droc.passes.geometry.cells import Cells

# What a term asks of the elimination.
EASY = 0  # affine or concave in the outcomes: conic duality takes it
MAXIMUM = 1  # with a non-negative coefficient
KINK = 2  # a maximum without decisions, whose coefficient may be negative
INDICATOR = 3
QUADRATIC = 4
UNION = 5  # the mark of a union of cells that holds all the mass
CURVED = 6  # anything else

_FEW_OUTCOMES = 2


@dataclass(eq=False)
class Job:
    ctx: Context
    cells: Cells
    lineage: Lineage
    lifted: list[int] = field(default_factory=list)  # atoms that their epigraphs may replace
    aside: list[tuple[Cells, SemiInfinite]] = field(default_factory=list)  # for jobs of their own

    def __post_init__(self) -> None:
        self.symbols = self.ctx.symbols

    def alternatives(
        self, batch: SemiInfinite, parent: Array, rows: Expr, cell: Array | None = None
    ) -> SemiInfinite:
        """Rows that replace their parents, each of which is the largest of its children."""
        budget = batch.budget[parent] / np.bincount(parent)[parent]
        nodes = self.lineage.grow(batch.node[parent], parts=False)
        return SemiInfinite(rows, batch.cell[parent] if cell is None else cell, nodes, budget)


class Terms:
    """A batch as terms: in each row, each function of the outcomes with its coefficient."""

    def __init__(self, job: Job, batch: SemiInfinite) -> None:
        self.job, self.batch, self.count = job, batch, batch.rows.size
        self.row, self.symbol, self.coefficient = batch.rows.select(
            batch.rows.right != 0
        ).coefficients()
        self.sign = np.zeros(len(self.row), dtype=np.int64)
        self.role = np.full(len(self.row), EASY)
        atoms = (job.symbols.owner[self.symbol] >= 0).nonzero()[0]
        if len(atoms):
            self.sign[atoms] = signs(job.symbols, self.coefficient.take(atoms))
            self.role[atoms] = _roles(job, self.symbol[atoms], self.sign[atoms])

    def where(self, mask: Array) -> "Terms":
        return self if mask.all() else Terms(self.job, self.batch.where(mask))

    def rows_with(self, mask: Array) -> Array:
        return any_by(self.row, mask, self.count)

    def total(self, mask: Array) -> Expr:
        """The sum of the masked terms in each row."""
        chosen = mask.nonzero()[0]
        return self.expressions(chosen).scatter(self.row[chosen], self.count)

    def expressions(self, chosen: Array) -> Expr:
        return self.coefficient.take(chosen).times_keys(self.symbol[chosen] << SHIFT)

    def widest(self, mask: Array) -> Array:
        """In each row, the masked term with the most variables."""
        chosen = mask.nonzero()[0]
        if not run_starts(self.row[chosen]).all():
            chosen = chosen[np.lexsort((-self.width[chosen], self.row[chosen]))]
        result: Array = chosen[run_starts(self.row[chosen])]
        return result

    @cached_property
    def variables(self) -> tuple[Array, Array]:
        """Sorted pairs of a term and a variable in it."""
        known = distinct(self.symbol)
        entry, variable = footprint(self.job.symbols, Expr.units(known << SHIFT))
        counts, at = np.bincount(entry, minlength=len(known)), known.searchsorted(self.symbol)
        terms = np.arange(len(at)).repeat(counts[at])
        return terms, variable[ranges(offsets(counts)[at], counts[at])]

    @cached_property
    def width(self) -> Array:
        return np.bincount(self.variables[0], minlength=len(self.row))

    @cached_property
    def has_few_outcomes(self) -> Array:
        """Rows in so few outcomes that cutting at every kink is cheap."""
        term, variable = self.variables
        own = positions(self.job.cells.support.ids, variable) >= 0
        rows = distinct(self.row[term[own]] << SHIFT | variable[own]) >> SHIFT
        return np.bincount(rows, minlength=self.count) <= _FEW_OUTCOMES

    @cached_property
    def conditions(self) -> tuple[Array, Array]:
        """Sorted pairs of a row and a condition of its cell."""
        return self.job.cells.listed(self.batch.cell)

    @cached_property
    def groups(self) -> tuple[Array, Array]:
        """A number for each term and for each pair in `conditions`, which those of a row share if
        a variable or a constraint of the support joins them."""
        cells, terms = self.job.cells, len(self.row)
        (term, variable), (row, condition) = self.variables, self.conditions
        pair, cut = gathered(condition, lambda k: cells.conditions[k].variables)
        item, rows = np.append(term, terms + pair), np.append(self.row[term], row[pair])
        label = cells.support.label(np.append(variable, cut))
        keys = rows << SHIFT | label
        codes = distinct(keys)
        node = codes.searchsorted(keys)
        group = len(codes) + np.arange(terms + len(row))
        group[item] = components(len(codes), *chain_edges(item, node))[node]
        return group[:terms], group[terms:]

    @cached_property
    def convexity(self) -> Array:
        """2 for a convex row, 1 if it is convex but for products of two outcomes, else 0."""
        symbols, rows = self.job.symbols, self.batch.rows
        bilinear = symbols.is_op(self.symbol, functions.PRODUCT) & (self.role == QUADRATIC)
        bilinear &= self.width == 2
        convex = [curvature(symbols, r) & CONVEX != 0 for r in (rows, self.total(~bilinear))]
        result: Array = convex[0].astype(int) + convex[1]
        return result

    @cached_property
    def in_nonconvex_cell(self) -> Array:
        cells, known = self.job.cells, distinct(self.batch.cell)
        found = [
            any(not c.is_convex for c in cells.members(cells.cells[n])) for n in known.tolist()
        ]
        result: Array = np.array(found, dtype=bool)[known.searchsorted(self.batch.cell)]
        return result


def is_lifted_outer(atom: Application) -> bool:
    return atom.is_op(functions.OUTER) and bool(atom.param)


def _roles(job: Job, ids: Array, sign: Array) -> Array:
    symbols = job.symbols
    decided = symbols.depends[ids] & DECISION != 0
    role = np.full(len(ids), CURVED)
    maximum = symbols.where(ids, lambda atom: atom.op.is_maximum)
    lifted = np.isin(ids, job.lifted) if job.lifted else np.zeros(len(ids), dtype=bool)
    role[maximum & (sign > 0) & ~lifted] = MAXIMUM
    role[symbols.is_op(ids, functions.INDICATOR) & ~decided] = INDICATOR
    role[symbols.is_op(ids, functions.UNION)] = UNION
    rest = ((role == CURVED) & ~decided).nonzero()[0]
    easy = times(of_symbols(symbols, ids[rest]), sign[rest]) & CONCAVE != 0
    easy |= symbols.where(ids[rest], is_lifted_outer) | lifted[rest]
    role[rest[easy]] = EASY
    rest = rest[~easy]
    role[rest[maximum[rest]]] = KINK
    role[rest[is_quadratic(symbols, ids[rest])]] = QUADRATIC
    return role
