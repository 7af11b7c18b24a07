"""For-all constraints, and the lineage that leads from their duals back to a distribution."""

from dataclasses import dataclass, field

import numpy as np

from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr


@dataclass(frozen=True, eq=False)
class ForAll:
    """`rows[i] <= 0` for every outcome in the support that lies in cell number `cell[i]`."""

    rows: Expr
    cell: Array
    node: Array  # each row's place in the lineage
    budget: Array  # the pieces that each row may still be multiplied out into

    def take(self, index: Array) -> "ForAll":
        return ForAll(self.rows.take(index), self.cell[index], self.node[index], self.budget[index])


@dataclass(frozen=True, eq=False)
class Leaves:
    """Rows that became convex constraints. Their duals are masses and moments of outcomes.

    `mass` has one row for each node. Row k of `moments` belongs to `nodes[row[k]]` and its dual is
    minus the mass times the outcome `symbol[k]`. Under the S-lemma, `matrices` holds instead one
    matrix for each node, whose dual is the mass times E[(w, 1)(w, 1)'] for the outcomes w =
    `symbol`; the quadratics of `forms`, in (w, 1), are non-negative on the cell.
    """

    nodes: Array
    cell: Array
    mass: Constraint
    symbol: Array
    row: Array | None = None
    moments: Constraint | None = None
    matrices: Constraint | None = None
    forms: Array | None = None


@dataclass(eq=False)
class Lineage:
    """A forest whose roots are the rows of one for-all constraint.

    Children either are alternatives, which share their parent's mass, or are parts, each of which
    has all its parent's mass and places other outcomes.
    """

    roots: int
    parents: list[Array] = field(default_factory=list)
    are_parts: list[bool] = field(default_factory=list)
    leaves: list[Leaves] = field(default_factory=list)

    def grow(self, parents: Array, parts: bool) -> Array:
        """New nodes under these parents."""
        start = self.roots + sum(len(generation) for generation in self.parents)
        self.parents.append(parents)
        self.are_parts.append(parts)
        return np.arange(start, start + len(parents))
