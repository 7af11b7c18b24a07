"""The terms of a system of rows at a point, and the sizes that they give its rows and variables.

Every size here follows a change of the units of a row or a variable, so a ratio of two is free of
units. The same code serves the rows b - A x and, transposed, the dual equations A'y + c.
"""

from dataclasses import dataclass

import numpy as np

from droc.backends.layout import entry_columns
from droc.ir.arrays import Array, Sparse

FAR = 1e4  # a row whose constant is this many times its other terms is a far bound
_VISIBLE = 1e-3
_DEPTH = 8


@dataclass(frozen=True, eq=False)
class Terms:
    """A matrix in triplets, and a constant for each row."""

    row: Array
    column: Array
    value: Array
    constant: Array
    width: int

    @classmethod
    def of(cls, matrix: Sparse, b: Array, c: Array) -> tuple["Terms", "Terms"]:
        """Those of the rows and those of the columns of a CSC matrix."""
        row, column = matrix.indices, entry_columns(matrix)
        return cls(row, column, matrix.data, b, len(c)), cls(column, row, matrix.data, c, len(b))

    def at(self, x: Array) -> tuple[Array, Array]:
        """The product with x, and the sum of its terms' sizes. Neither holds the constant."""
        terms, height = self.value * x[self.column], len(self.constant)
        return np.bincount(self.row, terms, height), np.bincount(self.row, abs(terms), height)

    def sizes(self, x: Array, limit: Array | float = np.inf, implied: Array | float = 0) -> Array:
        """For each variable the larger of |x| and the least step that would outweigh a row of its.

        This gives a size to a variable that is zero but for a solver's noise. Rows of nothing but
        such noise must not count, so sizes spread outwards from the rows that have a constant and
        from the variables that are near their `limit`. Where none arrives the result is infinite.
        A row's `implied` size, if positive, counts as a constant does.
        """
        x, constant, varying = abs(x), abs(self.constant), self.at(x)[1]
        own = varying + constant
        limit = np.minimum(limit, self._steps(np.where(constant > 0, own, np.inf)))
        sizes = np.where(x > _VISIBLE * limit, np.maximum(x, limit), np.inf)
        rows = np.where((constant > 0) & (constant < FAR * varying), own, np.inf)
        rows = np.where(np.isinf(rows) & (implied > 0), varying + implied, rows)
        for _ in range(_DEPTH):
            unknown = np.isinf(sizes)
            if not unknown.any():
                break
            reached = self.at(np.where(unknown, 0, sizes))[1]
            rows = np.where(np.isinf(rows) & (reached > 0), np.maximum(own, reached), rows)
            steps = self._steps(rows)
            if not (found := unknown & np.isfinite(steps)).any():
                break
            sizes[found] = np.maximum(x, np.minimum(steps, limit))[found]
        return sizes

    def _steps(self, rows: Array) -> Array:
        """The least change of each variable that changes some row by that row's size."""
        steps = np.full(self.width, np.inf)
        np.minimum.at(steps, self.column, rows[self.row] / abs(self.value))
        return steps


def ratio(part: Array, whole: Array) -> Array:
    """|part| / whole, with 0/0 as 0."""
    with np.errstate(all="ignore"):
        return np.where(part == 0, 0.0, abs(part) / whole)
