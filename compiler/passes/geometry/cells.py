"""Cells: parts of a support cut out by conditions, and events as unions of them."""

from collections.abc import Hashable, Iterable

import numpy as np

from droc import limits
from droc.algebra import build
from droc.algebra.boxes import without_monotone
from droc.algebra.curvature import curvature
from droc.algebra.pieces import branch, multiply_out
from droc.algebra.quadratics import is_quadratic, variables_of
from droc.atoms.functions import UNION
from droc.ir.arrays import Array, gathered
from droc.ir.atom import AFFINE, CONVEX, NEITHER
from droc.ir.errors import NoRuleError
from droc.ir.events import Event, Leaf
from droc.ir.expr import Expr
from droc.ir.symbols import OUTCOME
from droc.passes.context import Context
from droc.passes.geometry import cell_feasibility
from droc.passes.geometry.conditions import Condition
from droc.passes.geometry.regions import Region, describe
from droc.passes.geometry.support import Support

Cell = frozenset[int]  # numbers of conditions, all of which hold

_MOST_FACES = 64


class Cells:
    """The conditions and cells on one support, numbered. Cell 0 is the whole support."""

    def __init__(self, ctx: Context, support: Support) -> None:
        self.ctx = ctx
        self.symbols = ctx.symbols
        self.support = support
        self.conditions: list[Condition] = []
        self.cells: list[Cell] = [frozenset()]
        self.unions: dict[int, list[Cell]] = {}  # that hold all the mass, by their marks
        self.null_cases: list[tuple[Cell, frozenset[Hashable]]] = []  # see `Case`
        self.partitions: dict[Hashable, list[tuple[Cell, tuple[bool, ...]]] | None] = {}
        self._events: dict[Hashable, list[Cell]] = {}
        self._numbers: dict[Hashable, int] = {frozenset(): 0}
        self._empty: dict[Cell, bool | None] = {}

    def number(self, cell: Cell) -> int:
        if cell not in self._numbers:
            self._numbers[cell] = len(self.cells)
            self.cells.append(cell)
        return self._numbers[cell]

    def confine(self, variables: Array, union: list[Cell]) -> None:
        reach = self.symbols.expr(variables[None])
        mark = self.symbols.add_atom(UNION, (reach,), None, np.array([OUTCOME]))
        self.unions[int(mark[0])] = union

    def listed(self, numbers: Array) -> tuple[Array, Array]:
        """Pairs of a position among these cells' numbers and a condition of that cell."""
        return gathered(numbers, lambda k: np.array(sorted(self.cells[k]), dtype=np.int64))

    def members(self, cell: Iterable[int]) -> list[Condition]:
        return [self.conditions[i] for i in sorted(cell)]

    def variables(self, cell: Cell) -> Array:
        return np.unique(
            np.concatenate([self.support.ids[:0], *(c.variables for c in self.members(cell))])
        )

    def region(self, cell: Cell, variables: Array) -> Region:
        variables = np.union1d(variables, self.variables(cell))
        return describe(self.support, variables, [c.closed for c in self.members(cell)])

    def of_event(self, event: Event, g: Expr, in_fact: bool) -> list[Cell]:
        """Cells whose union is the event."""
        if isinstance(event, Leaf):
            side = g.part(event.index, event.index + 1) * event.sign
            return self.of_comparison(side, event.strict, in_fact)
        key = event, build.fingerprint(g), in_fact
        if key not in self._events:
            parts = [self.of_event(part, g, in_fact) for part in event.parts]
            self._events[key] = self._all(parts) if event.every else _any(parts)
        return self._events[key]

    def of_comparison(self, g: Expr, strict: bool, in_fact: bool) -> list[Cell]:
        """Cells whose union is where the scalar g is at most, or below, zero."""
        symbols = self.symbols
        if g.is_constant:
            value = g.constant.item()
            return [frozenset()] if (value < 0 if strict else value <= 0) else []
        if (symbols.owner[g.right] < 0).all():
            return [frozenset([self._condition(g, strict, in_fact, AFFINE)])]
        g = without_monotone(symbols, g)
        shape = int(curvature(symbols, g).item())
        maxima = symbols.where(g.right, lambda atom: atom.op.is_maximum).nonzero()[0]
        if len(maxima) > 1 and shape == CONVEX:
            maxima = (
                maxima if multiply_out(symbols, g, _MOST_FACES, lambda i: i > 0) else maxima[:0]
            )
        if len(maxima):
            limits.enforce(
                2.0 ** min(len(maxima), 60),
                limits.EVENT_REGIONS,
                "regions in an event",
                self.ctx.span,
            )
            pieces = branch(symbols, g, g.right[maxima[:1]])[1]
            parts = [
                self.of_comparison(p, strict, in_fact) for p in pieces.split([1] * pieces.size)
            ]
            return self._all(parts) if g.val[maxima[0]] > 0 else _any(parts)
        if shape == NEITHER and not is_quadratic(symbols, g.right).all():
            raise NoRuleError(
                "the boundary of this event is neither convex, concave nor quadratic",
                self.ctx.span,
                "build the event from linear comparisons, norms and quadratics",
            )
        return [frozenset([self._condition(g, strict, in_fact, shape)])]

    def beyond(self, number: int, strict: bool) -> list[Cell]:
        """Cells whose union is the outside of a condition, with its boundary unless strict."""
        condition = self.conditions[number]
        return self.of_comparison(-condition.g, strict, condition.in_fact)

    def is_empty(self, cell: Cell) -> bool:
        """True only on a proof."""
        if cell not in self._empty:
            self._empty[cell] = self._verdict(cell)
        return bool(self._empty[cell])

    def has_inside(self, cell: Cell, number: int) -> bool:
        """False if the cell is known to lie on the boundary of this condition."""
        condition = self.conditions[number]
        inside = self.of_comparison(condition.g, True, condition.in_fact)
        return not all(self.is_empty(cell | part) for part in inside)

    def may_be_empty(self, cell: Cell) -> bool:
        """Whether a test of this cell has found neither a point nor a proof."""
        return self._empty.get(cell, False) is None

    def _verdict(self, cell: Cell) -> bool | None:
        members = self.members(cell)
        if cell_feasibility.are_opposed(self.ctx, members):
            return True
        convex = frozenset(i for i in cell if self.conditions[i].is_convex)
        if convex == cell:
            return cell_feasibility.convex_is_empty(self.ctx, self.support, members)
        if self.is_empty(convex) or cell_feasibility.nonconvex_is_empty(
            self.ctx, self.support, members
        ):
            return True
        return self._empty[convex]

    def support_is_empty(self) -> bool:
        return cell_feasibility.support_is_empty(self.ctx, self.support)

    def _condition(self, g: Expr, strict: bool, in_fact: bool, shape: int) -> int:
        g = g / np.abs(g.val[g.key != 0]).max()
        key = (build.fingerprint(g), strict, in_fact)
        if key not in self._numbers:
            right = g.right
            variables = right[right != 0] if shape == AFFINE else variables_of(self.symbols, g)
            bound = None
            if shape == AFFINE and len(variables) == 1:
                bound = int(variables[0]), bool(g.val[-1] > 0), -g.constant.item() / g.val[-1]
            self._numbers[key] = len(self.conditions)
            self.conditions.append(Condition(g, strict, in_fact, shape, variables, bound))
        return self._numbers[key]

    def _all(self, parts: list[list[Cell]]) -> list[Cell]:
        if not all(parts):
            return []
        cells = [frozenset().union(*(part[0] for part in parts if len(part) == 1))]
        for part in (part for part in parts if len(part) > 1):
            joined = _any([[a | b for a in cells for b in part]])
            limits.enforce(len(joined), limits.EVENT_REGIONS, "regions in an event", self.ctx.span)
            cells = [cell for cell in joined if not self.is_empty(cell)]
        return cells


def _any(parts: list[list[Cell]]) -> list[Cell]:
    cells = list(dict.fromkeys(cell for part in parts for cell in part))
    return [frozenset()] if frozenset() in cells else cells
