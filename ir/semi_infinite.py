"""For-all constraints, and the lineage that leads from their duals back to a distribution."""

from dataclasses import dataclass, field

import numpy as np

from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr


@dataclass(frozen=True, eq=False)
class SemiInfinite:
    """`rows[i] <= 0` for every outcome in the support that lies in cell number `cell[i]`."""

    rows: Expr
    cell: Array
    node: Array  # each row's place in the lineage
    budget: Array  # the pieces that each row may still be multiplied out into

    def take(self, index: Array) -> "SemiInfinite":
        return SemiInfinite(
            self.rows.take(index), self.cell[index], self.node[index], self.budget[index]
        )

    def where(self, mask: Array) -> "SemiInfinite":
        return self if mask.all() else self.take(mask.nonzero()[0])

    @staticmethod
    def concat(parts: list["SemiInfinite"]) -> "SemiInfinite":
        if len(parts) == 1:
            return parts[0]
        columns = zip(*((part.cell, part.node, part.budget) for part in parts), strict=True)
        return SemiInfinite(
            Expr.concat([part.rows for part in parts]), *map(np.concatenate, columns)
        )


@dataclass(frozen=True, eq=False)
class ConicLeaves:
    """Rows removed by conic duality. The duals of `mass` are the masses of one atom each.

    Row k of `moments` belongs to `nodes[row[k]]`; its dual is minus the mass times `symbol[k]`.
    """

    nodes: Array
    cell: Array
    mass: Constraint
    moments: Constraint
    row: Array
    symbol: Array


@dataclass(frozen=True, eq=False)
class MatrixLeaves:
    """Rows removed by the S-lemma. Each matrix's dual is the mass times E[(w, 1)(w, 1)'].

    w is the outcomes `variables`. The quadratic `forms` in (w, 1) are non-negative on the cell.
    """

    nodes: Array
    cell: int
    matrices: Constraint
    variables: Array
    forms: Array


@dataclass(frozen=True, eq=False)
class VertexLeaves:
    """Rows required at each of some points. The duals of `mass` run over points, then nodes."""

    nodes: Array
    cell: int
    mass: Constraint
    variables: Array
    points: Array


@dataclass(eq=False)
class Lineage:
    """A forest whose roots are the rows of one for-all constraint.

    Children either are alternatives, which share their parent's mass, or are parts, each of which
    has all its parent's mass and places other outcomes.
    """

    roots: int
    parents: list[Array] = field(default_factory=list)
    are_parts: list[bool] = field(default_factory=list)
    leaves: list[ConicLeaves | MatrixLeaves | VertexLeaves] = field(default_factory=list)

    def grow(self, parents: Array, parts: bool) -> Array:
        """New nodes under these parents."""
        start = self.roots + sum(len(generation) for generation in self.parents)
        self.parents.append(parents)
        self.are_parts.append(parts)
        return np.arange(start, start + len(parents))
