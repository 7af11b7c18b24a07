"""A convex support: a box, further constraints, and the groups of outcomes that these join."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from droc.algebra.boxes import read_box
from droc.algebra.graph import chain_edges, components, footprint
from droc.ir.arrays import Array, positions
from droc.ir.constraints import Constraint, nonnegative, zero
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols


@dataclass(frozen=True, eq=False)
class Support:
    """A variable that is not among `ids` is free, and a group of its own."""

    symbols: Symbols
    ids: Array
    lower: Array
    upper: Array
    constraints: list[Constraint]

    @staticmethod
    def of(symbols: Symbols, ids: Array, constraints: list[Constraint]) -> "Support":
        return Support(symbols, ids, *read_box(symbols, ids, constraints))

    def box(self, variables: Array) -> tuple[Array, Array]:
        at = positions(self.ids, variables)
        return np.where(at < 0, -np.inf, self.lower[at]), np.where(at < 0, np.inf, self.upper[at])

    def label(self, variables: Array) -> Array:
        """The least variable in the group of each."""
        if not self.constraints:
            return variables
        at = positions(self.ids, variables)
        return np.where(at < 0, variables, self._groups[0][at])

    def is_constrained(self, variables: Array) -> Array:
        """Whether a constraint beyond the box bears on each variable."""
        return np.isin(self.label(variables), np.concatenate([variables[:0], *self._groups[1]]))

    def around(self, variables: Array) -> tuple[Array, list[Constraint]]:
        """The variables in the groups of these, and the constraints on those groups."""
        if not self.constraints:
            return variables, []
        labels, found = self.label(variables), []
        for constraint, label in zip(self.constraints, self._groups[1], strict=True):
            cone, rows = constraint.cone, np.isin(label, labels).nonzero()[0]
            if len(rows) and cone.is_linear:
                expr = constraint.expr.take(rows)
                found.append(replace(constraint, cone=cone.times(len(rows)), expr=expr))
            elif len(rows):
                found.append(constraint)
        return np.union1d(variables, self.ids[np.isin(self._groups[0], labels)]), found

    @cached_property
    def _groups(self) -> tuple[Array, list[Array]]:
        """The label of each variable, and that of each row of each constraint (0 if constant)."""
        reached = [footprint(self.symbols, c.expr) for c in self.constraints]
        edges = [np.zeros((2, 0), dtype=np.int64)]
        for constraint, (row, variable) in zip(self.constraints, reached, strict=True):
            group = row if constraint.cone.is_linear else 0 * row
            edges.append(np.array(chain_edges(group, self.ids.searchsorted(variable))))
        label = self.ids[components(len(self.ids), *np.hstack(edges))]
        by_row = [np.zeros(c.expr.size, dtype=np.int64) for c in self.constraints]
        for labels, (row, variable) in zip(by_row, reached, strict=True):
            labels[row] = label[self.ids.searchsorted(variable)]
        return label, by_row


def box_constraints(variables: Expr, lower: Array, upper: Array) -> list[Constraint]:
    fixed = lower == upper
    below, above = ((np.isfinite(side) & ~fixed).nonzero()[0] for side in (lower, upper))
    sides = [variables.take(below) - lower[below], upper[above] - variables.take(above)]
    found = [nonnegative(Expr.concat(sides))]
    if fixed.any():
        found.append(zero(variables.take(fixed.nonzero()[0]) - lower[fixed]))
    return [constraint for constraint in found if constraint.cone.count]
