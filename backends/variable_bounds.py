"""Rows that hold one variable, restated as its bounds for solvers that take bounds."""

from dataclasses import dataclass

import numpy as np

from droc.backends.layout import layout_of, rows_of
from droc.ir.arrays import Array, max_by
from droc.ir.cones import Kind
from droc.ir.program import ConicProgram


@dataclass(frozen=True, eq=False)
class VariableBounds:
    """`low` and `high` replace the rows that `replaced` marks.

    For each column, `low_row` and `high_row` give the row that sets its bound, or -1.
    """

    low: Array
    high: Array
    replaced: Array
    low_row: Array
    high_row: Array
    coefficient: Array  # of each replaced row

    def duals(self, row_duals: Array, reduced_costs: Array) -> Array:
        """All duals, from those of the other rows and from c + A'y over those rows."""
        y = np.zeros(len(self.replaced))
        y[~self.replaced] = row_duals
        active = np.where(reduced_costs > 0, self.low_row, self.high_row)
        rows = active[active >= 0]
        y[rows] = -reduced_costs[active >= 0] / self.coefficient[rows]
        return y


def variable_bounds(program: ConicProgram) -> VariableBounds:
    height, width = program.A.shape
    layout, entries = layout_of(program.K), program.A.tocoo()
    equal, linear = np.zeros((2, height), dtype=bool)
    equal[rows_of(layout, Kind.ZERO)] = linear[rows_of(layout, Kind.NONNEGATIVE)] = True
    alone = (linear | equal) & (np.bincount(entries.row, minlength=height) == 1)
    chosen = alone[entries.row] & (entries.data != 0)
    row, column, value = entries.row[chosen], entries.col[chosen], entries.data[chosen]
    coefficient = np.zeros(height)
    coefficient[row] = value

    def tightest(sign: int) -> tuple[Array, Array]:
        side = equal[row] | (sign * value < 0)
        limit = sign * program.b[row[side]] / value[side]
        best = max_by(column[side], limit, width, -np.inf)
        attains, source = limit == best[column[side]], np.full(width, -1)
        source[column[side][attains]] = row[side][attains]
        return sign * best, source

    (low, low_row), (high, high_row) = tightest(1), tightest(-1)
    return VariableBounds(low, high, coefficient != 0, low_row, high_row, coefficient)
