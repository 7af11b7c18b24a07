"""Cells: parts of a support cut out by conditions, and the test of whether one is empty."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from droc import limits
from droc.algebra import build
from droc.algebra.boxes import without_monotone
from droc.algebra.curvature import curvature
from droc.algebra.functions import AFFINE, CONCAVE, CONVEX, NEITHER
from droc.algebra.intervals import bounds
from droc.algebra.pieces import MAXIMA, branch, multiply_out
from droc.algebra.points import values_at
from droc.algebra.quadratics import is_quadratic, variables_of
from droc.algebra.substitution import substitute
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint, nonnegative
from droc.ir.errors import NoRuleError
from droc.ir.events import Event, Leaf
from droc.ir.expr import Expr
from droc.ir.program import Status
from droc.passes.builder import Builder
from droc.passes.elimination.regions import Region, describe, implies, quadratic_form, vertices
from droc.passes.elimination.support import Support, box_constraints

Cell = frozenset[int]  # numbers of conditions, all of which hold

# In standardised units: a gap below the first is round-off, below the second the solver's noise.
_TOUCHING = 1e-11
_THINNEST = 1e-7
_MOST_FACES = 64


@dataclass(frozen=True, eq=False)
class Condition:
    """g <= 0, or g < 0 if strict. Unless g is convex, what it cuts out is not."""

    g: Expr
    strict: bool
    in_fact: bool
    shape: int
    variables: Array
    bound: tuple[int, bool, float] | None  # variable, whether from above, limit

    @property
    def is_convex(self) -> bool:
        return bool(self.shape & CONVEX)

    @property
    def closed(self) -> Constraint:
        return nonnegative(-self.g)


class Cells:
    """The conditions and cells on one support, numbered. Cell 0 is the whole support."""

    def __init__(self, builder: Builder, support: Support) -> None:
        self.builder = builder
        self.symbols = builder.symbols
        self.support = support
        self.conditions: list[Condition] = []
        self.cells: list[Cell] = [frozenset()]
        self._numbers: dict[Hashable, int] = {frozenset(): 0}
        self._empty: dict[Cell, bool] = {}

    def number(self, cell: Cell) -> int:
        if cell not in self._numbers:
            self._numbers[cell] = len(self.cells)
            self.cells.append(cell)
        return self._numbers[cell]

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
        parts = [self.of_event(part, g, in_fact) for part in event.parts]
        return self._all(parts) if event.every else _any(parts)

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
        maxima = symbols.is_op(g.right, *MAXIMA).nonzero()[0]
        if len(maxima) > 1 and shape == CONVEX:
            maxima = (
                maxima if multiply_out(symbols, g, _MOST_FACES, lambda i: i > 0) else maxima[:0]
            )
        if len(maxima):
            limits.enforce(
                2.0 ** min(len(maxima), 60),
                limits.EVENT_REGIONS,
                "regions in an event",
                self.builder.span,
            )
            pieces = branch(symbols, g, g.right[maxima[:1]])[1]
            parts = [
                self.of_comparison(p, strict, in_fact) for p in pieces.split([1] * pieces.size)
            ]
            return self._all(parts) if g.val[maxima[0]] > 0 else _any(parts)
        if shape == NEITHER and not is_quadratic(symbols, g.right).all():
            raise NoRuleError(
                "the boundary of this event is neither convex, concave nor quadratic",
                self.builder.span,
                "build the event from linear comparisons, norms and quadratics",
            )
        return [frozenset([self._condition(g, strict, in_fact, shape)])]

    def beyond(self, number: int, strict: bool) -> list[Cell]:
        """Cells whose union is the outside of a condition, with its boundary unless strict."""
        condition = self.conditions[number]
        return self.of_comparison(-condition.g, strict, condition.in_fact)

    def is_empty(self, cell: Cell) -> bool:
        """False also where emptiness cannot be shown."""
        if cell not in self._empty:
            members = self.members(cell)
            convex = frozenset(i for i in cell if self.conditions[i].is_convex)
            if convex == cell:
                self._empty[cell] = self._convex_is_empty(members)
            else:
                missed = (self._misses(convex, c) for c in members if not c.is_convex)
                self._empty[cell] = self.is_empty(convex) or any(missed)
        return self._empty[cell]

    def support_is_empty(self) -> bool:
        support = self.support
        if (support.lower > support.upper + _TOUCHING).any():
            return True
        return bool(support.constraints) and self._solved_is_empty(
            [], support.ids, support.constraints
        )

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
            limits.enforce(
                len(joined), limits.EVENT_REGIONS, "regions in an event", self.builder.span
            )
            cells = [cell for cell in joined if not self.is_empty(cell)]
        return cells

    def _convex_is_empty(self, members: list[Condition]) -> bool:
        """Interval logic where that decides, and else a small conic problem."""
        variables = np.unique(
            np.concatenate([self.support.ids[:0], *(c.variables for c in members)])
        )
        ends = np.array(self.support.box(variables))
        is_open = np.zeros(ends.shape, dtype=bool)
        for condition in (c for c in members if c.bound):
            assert condition.bound
            variable, above, limit = condition.bound
            at = int(above), variables.searchsorted(variable)
            gain = (ends[at] - limit) * (1 if above else -1) / (1 + abs(limit))
            if gain >= -_TOUCHING:
                is_open[at] = condition.strict or (is_open[at] and gain <= _TOUCHING)
                ends[at] = limit
        width = (ends[1] - ends[0]) / (1 + np.abs(np.nan_to_num(ends[0], neginf=0)))
        if (width < np.where(is_open.any(axis=0), _TOUCHING, -_TOUCHING)).any():
            return True
        general = [c for c in members if not c.bound]
        variables_around, constraints = self.support.around(variables)
        if constraints or len(general) > 1 or general and general[0].shape != AFFINE:
            return self._solved_is_empty(members, variables_around, constraints)
        if not general:
            return False
        g = general[0].g
        slope = g.val[g.key != 0]
        at_least = (slope < 0).astype(int), variables.searchsorted(general[0].variables)
        terms = np.append(slope * ends[at_least], g.constant)
        if np.isinf(terms).any():
            return False
        slack = -terms.sum() / (1 + np.abs(terms).sum())
        return bool(
            slack < (_TOUCHING if general[0].strict or is_open[at_least].any() else -_TOUCHING)
        )

    def _solved_is_empty(
        self, members: list[Condition], variables: Array, constraints: list[Constraint]
    ) -> bool:
        """Maximise the margin of the strict conditions."""
        side = self.builder.fork()
        point, margin = side.variable(len(variables)), side.variable(1)
        strict = np.array([c.strict for c in members], dtype=float)
        parts = [Expr.concat([c.g for c in members]), *(c.expr for c in constraints)]
        moved = substitute(self.symbols, Expr.concat(parts), variables, point)
        g, *slacks = moved.split([part.size for part in parts])
        side.at_most_zero(Expr.concat([g + margin * strict - _TOUCHING, margin - 1]))
        for constraint, slack in zip(constraints, slacks, strict=True):
            side.add(replace(constraint, expr=slack))
        for constraint in box_constraints(point, *self.support.box(variables)):
            side.add(constraint)
        solved = side.minimise(1 - margin)
        return solved.status is Status.INFEASIBLE or solved.found and solved.value > 1 - _THINNEST

    def _misses(self, convex: Cell, condition: Condition) -> bool:
        """Whether a convex cell is known to hold no point of a non-convex condition."""
        least = 0.0 if condition.strict else _THINNEST
        if bounds(self.symbols, condition.g)[0].item() >= least:
            return True
        region = self.region(convex, condition.variables)
        inside = quadratic_form(self.symbols, condition.g, region.variables)
        if inside is not None and any(
            implies(f, inside, not condition.strict) for f in region.forms
        ):
            return True
        corners = vertices(region) if condition.shape == CONCAVE else None
        if corners is None:
            return False
        values = values_at(self.symbols, condition.g, region.variables, corners)
        return bool((values >= least - _TOUCHING).all())


def _any(parts: list[list[Cell]]) -> list[Cell]:
    cells = list(dict.fromkeys(cell for part in parts for cell in part))
    return [frozenset()] if frozenset() in cells else cells
