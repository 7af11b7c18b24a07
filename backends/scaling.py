"""Changes of units that leave every cone as it is.

A second-order cone takes one factor. A rotated or a power cone takes one for each of its first two
entries, and a semidefinite cone a diagonal congruence. An exponential cone takes a factor a for
(x, y) and another, ak, for z, if x becomes x + y log k.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from droc.backends.layout import Layout, rows_of
from droc.ir.arrays import Array, Sparse
from droc.ir.cones import Kind, triangle
from droc.ir.program import ConicProgram


@dataclass(frozen=True, eq=False)
class Freedom:
    """Row i's exponent is `share[i] * e[first[i]] + (1 - share[i]) * e[second[i]]`, for any e."""

    first: Array
    second: Array
    share: Array
    count: int

    def rows(self, exponents: Array) -> Array:
        first, second = exponents[self.first], exponents[self.second]
        by_row: Array = second + self.share * (first - second)
        return by_row

    def gather(self, by_row: Array) -> Array:
        """The transpose of `rows`."""
        first = np.bincount(self.first, self.share * by_row, self.count)
        return first + np.bincount(self.second, (1 - self.share) * by_row, self.count)


def freedom_of(layout: Layout, height: int, shear: bool = True) -> Freedom:
    """The free exponents of the rows. Any row beyond the layout has one of its own."""
    first, second, share = np.arange(height), np.arange(height), np.ones(height)
    for cone, rows in layout.items():
        if cone.kind is Kind.SECOND_ORDER or (cone.kind is Kind.EXPONENTIAL and not shear):
            first[rows] = second[rows] = rows[:, :1]
        elif cone.kind is Kind.EXPONENTIAL:
            first[rows[:, 0]] = second[rows[:, 0]] = rows[:, 1]
        elif cone.kind in (Kind.ROTATED, Kind.POWER):
            first[rows[:, 2:]], second[rows[:, 2:]] = rows[:, :1], rows[:, 1:2]
            share[rows[:, 2:]] = cone.alpha if cone.kind is Kind.POWER else 0.5
        elif cone.kind is Kind.PSD:
            row, column, _ = triangle(cone.size)
            diagonal = rows[:, row == column]
            first[rows], second[rows] = diagonal[:, row], diagonal[:, column]
            share[rows[:, row != column]] = 0.5
    number = np.cumsum(first == np.arange(height)) - 1
    return Freedom(number[first], number[second], share, int(number[-1]) + 1)


@dataclass(frozen=True, eq=False)
class Scaling:
    """The scaled program has slacks `row * s`, variables `x / column` and objective `cost * c'x`.

    `shear`, if there is one, is added to the slacks of exponential cones first.
    """

    row: Array
    column: Array
    cost: float
    shear: Sparse | None = None

    @classmethod
    def from_exponents(cls, layout: Layout, row: Array, column: Array, cost: float) -> "Scaling":
        """Factors that are these powers of two."""
        shear = None
        x, y, z = rows_of(layout, Kind.EXPONENTIAL).reshape(-1, 3).T
        if (sheared := row[z] != row[y]).any():
            amount = np.log(2) * (row[z] - row[y])[sheared]
            shear = sp.csc_array((amount, (x[sheared], y[sheared])), shape=(len(row), len(row)))
        return cls(np.exp2(row), np.exp2(column), float(2.0**cost), shear)

    @classmethod
    def identity(cls, program: ConicProgram) -> "Scaling":
        return cls(np.ones(len(program.b)), np.ones(len(program.c)), 1.0)

    def resembles(self, other: "Scaling") -> bool:
        """Whether no factor differs enough to matter to a solver."""
        ratios: list[Array | float] = [
            self.row / other.row,
            self.column / other.column,
            self.cost / other.cost,
        ]
        return all(abs(np.log2(ratio)).max() <= 2 for ratio in ratios)

    def apply(self, program: ConicProgram) -> ConicProgram:
        matrix, b = program.A, program.b
        if self.shear is not None:
            matrix, b = matrix + self.shear @ matrix, b + self.shear @ b
            matrix.sort_indices()
        values = matrix.data * self.row[matrix.indices] * self.column.repeat(np.diff(matrix.indptr))
        return replace(
            program,
            c=self.cost * self.column * program.c,
            A=sp.csc_array((values, matrix.indices, matrix.indptr), shape=matrix.shape),
            b=self.row * b,
            offset=self.cost * program.offset,
        )

    def primal(self, x: Array) -> Array:
        """The original's x, from the scaled program's."""
        original: Array = self.column * x
        return original

    def dual(self, y: Array) -> Array:
        """The original's y, from the scaled program's."""
        original: Array = self.row * y / self.cost
        if self.shear is not None:
            original += self.shear.T @ original
        return original
