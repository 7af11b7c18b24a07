"""A program's numbers as coordinates, the way the text formats list them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from droc.backends.layout import entry_columns
from droc.ir.arrays import Array, Sparse, offsets
from droc.ir.cones import Cone


def tidy(matrix: Sparse) -> Sparse:
    """A copy in CSC form with sorted rows, no repeated entry and no stored zero."""
    result = sp.csc_array(matrix, dtype=float, copy=True)
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def triplets(matrix: Sparse) -> tuple[Array, Array, Array]:
    """Row, column and value of each entry of a CSC matrix, column by column."""
    return matrix.indices, entry_columns(matrix), matrix.data


def each_cone(cones: Sequence[Cone], values: Sequence[object]) -> Array:
    """One value for each run, repeated for each of its cones."""
    return np.repeat(np.array(values), np.array([cone.count for cone in cones], dtype=np.int64))


@dataclass(frozen=True, eq=False)
class MatrixEntries:
    """Entries of symmetric matrices: which matrix, `low <= high` within it, and the plain value."""

    matrix: Array
    low: Array
    high: Array
    value: Array


def matrix_entries(orders: Array, row: Array, value: Array) -> MatrixEntries:
    """Where rows of PSD cones of these orders, laid one after another, fall in their matrices."""
    starts = offsets(orders * (orders + 1) // 2)
    matrix = starts.searchsorted(row, side="right") - 1
    within = row - starts[matrix]
    high = ((np.sqrt(8 * within + 1) - 1) // 2).astype(np.int64)
    low = within - high * (high + 1) // 2
    return MatrixEntries(matrix, low, high, np.where(low == high, value, value / np.sqrt(2)))
