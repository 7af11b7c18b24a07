"""From rows of cells to the numbers of the table and the columns that the user means."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from droc.data.cells import is_number, number, quoted
from droc.data.choices import pick_columns, pick_one
from droc.data.decimals import decimal_mark
from droc.data.headers import headed_table
from droc.data.labels import data_columns
from droc.data.layout import Block, find_blocks
from droc.data.objects import check_shape
from droc.data.rows import Grid, Row, Table
from droc.data.totals import without_totals
from droc.ir.arrays import Array
from droc.ir.errors import DataError

NAME_COLUMNS = "name the columns of numbers with `columns = [...]`"


@dataclass(frozen=True)
class Request:
    """The options of `load` that bear on a table."""

    columns: Sequence[str] | None
    table: str | int | None
    decimal: str | None


@dataclass(frozen=True)
class Reading:
    """A table, the columns to read, and the decimal mark if anything shows it."""

    table: Table
    picked: Sequence[int]
    decimal: str | None

    def numbers(self) -> Array:
        table, mark = self.table, self.decimal or "."
        columns = [[number(cell, mark) for cell in table.column(at)] for at in self.picked]
        result = np.array(columns, dtype=np.float64).T.copy()  # None becomes NaN
        if not (finite := np.isfinite(result)).all():
            row, column = divmod(int(finite.argmin()), len(self.picked))
            raise _bad_cell(table, table.body[row], self.picked[column], mark)
        return result


def plan_reading(grid: Grid, request: Request) -> Reading:
    blocks = find_blocks(grid.rows)
    if not blocks:
        raise _no_numbers(grid)
    block = blocks[pick_one(request.table, [b.title for b in blocks], "table", grid.origin)]
    table = headed_table(grid, block.above, block.body, request.columns, request.decimal)
    if table.width == 1:
        _check_empty_cells(grid, block, table)
    table = without_totals(table)
    picked: Sequence[int]
    if request.columns is None:
        picked = data_columns(table.names, table.column(0), table.width, grid.origin, NAME_COLUMNS)
    elif table.names is None:
        raise DataError(
            f"{grid.origin} has no header with the column {quoted(request.columns[0])}: "
            f"its first row is {quoted(table.body[0].text)}",
            hint="add a header, or leave out `columns =`",
        )
    else:
        picked = pick_columns(request.columns, table.names, grid.origin)
    check_shape((len(table.body), len(picked)), grid.origin)
    return Reading(table, picked, request.decimal or decimal_mark(table, picked, grid.delimiter))


def _no_numbers(grid: Grid) -> DataError:
    filled = [row for row in grid.rows if row.extent]
    if not filled:
        return DataError(f"{grid.origin} is empty")
    last = filled[-1]
    return DataError(
        f"{grid.origin} has no rows of numbers; row {last.number} is {quoted(last.text)}",
        hint="a cell must hold a number alone, and commas, semicolons or tabs separate cells",
    )


def _check_empty_cells(grid: Grid, block: Block, table: Table) -> None:
    """In one column, a quoted empty cell or a gap in a sheet is a missing value."""
    first, last = table.body[0].number, table.body[-1].number
    top = first if block.above else first - 1
    if table.names and block.above:
        first = top = block.above[-1].number
    for row in grid.rows:
        marked = row.is_empty_cell and top <= row.number <= last + 1
        gap = grid.delimiter is None and first < row.number < last and not row.extent
        if (marked and grid.delimiter) or gap:
            raise _bad_cell(table, row, 0, ".")


def _bad_cell(table: Table, row: Row, at: int, decimal: str) -> DataError:
    cell, place = row.cell(table.start + at), table.place(row, at)
    hint = "write a number there, or delete the row"
    if table.names and table.width > 1 and not any(map(is_number, table.column(at))):
        hint = NAME_COLUMNS
    elif row is table.body[0] and not table.names:
        hint += f"; if the row is a header, {NAME_COLUMNS}"
    elif row is table.body[-1] and not any(map(is_number, row.cells)):
        hint += "; if the row is a note, put a blank row above it"
    if not cell:
        return DataError(f"{place}: the cell is empty", hint=hint)
    if is_number(cell) and number(cell, decimal) is None:
        return DataError(
            f'{place}: {quoted(cell)} is not a number if "{decimal}" is the decimal mark',
            hint="write all numbers with the same decimal mark, and give that as `decimal =`",
        )
    if cell.startswith("="):
        hint = "a formula needs its value: open the file in a spreadsheet and save it again"
    infinite = math.isinf(number(cell, decimal) or 0) or "inf" in cell[:4].lower()
    kind = "a finite number" if infinite else "a number"
    return DataError(f"{place}: {quoted(cell)} is not {kind}", hint=hint)
