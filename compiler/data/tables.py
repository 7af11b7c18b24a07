"""From rows of cells to the numbers of the table and the columns that the user means."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from droc.data.cells import is_gap, is_number, number, quoted
from droc.data.choices import pick_one
from droc.data.decimals import decimal_mark
from droc.data.headers import headed_table
from droc.data.labels import data_columns, label_column, row_names
from droc.data.layout import Block, find_blocks
from droc.data.objects import check_shape
from droc.data.rows import Grid, Row, Table
from droc.data.selection import GAP_HINT, Source
from droc.data.totals import without_totals
from droc.ir.arrays import Array
from droc.ir.errors import DataError
from droc.ir.labels import Labelled

NAME_COLUMNS = "name the columns of numbers with `columns = [...]`"

_DECLARES_CODES = re.compile(
    r"missing|no[ _]?data|not available|unavailable|fill[ _]?value|fehlend|fehlwert", re.IGNORECASE
)
# A negative number or a run of nines; any other number in such a note is a count or a year.
_CODE = re.compile(r"(?<![\w.])(?:[-−]\d+(?:\.\d+|,9+)?|9{3,}(?:[.,]9+)?|99[.,]9+)(?!\w|\.\d)")
_ASCII = str.maketrans("−,", "-.")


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
    label: int | None  # the column that names the rows
    codes: list[float]  # for missing data, as the file's notes declare them

    def numbers(self) -> Array:
        """With NaN for each gap."""
        table, mark = self.table, self.decimal or "."
        result = np.empty((len(table.body), len(self.picked)))
        for place, at in enumerate(self.picked):
            result[:, place] = [cell_value(cell, mark) for cell in table.column(at)]
        if (faulty := np.isinf(result)).any():
            row, column = divmod(int(faulty.argmax()), len(self.picked))
            raise _bad_cell(table, table.body[row], self.picked[column], mark)
        return result

    def labels(self) -> list[str]:
        return [] if self.label is None else self.table.column(self.label)

    def whole(self) -> Source:
        return self.source(self.numbers(), self.labels(), self.table.body.__getitem__)

    def source(self, values: Array, labels: list[str], row: Callable[[int], Row]) -> Source:
        """`row` finds a row of the file by its place among the values, for a message."""
        table, picked = self.table, self.picked
        names = table.header.names_of(picked) if table.header else None
        corner = table.names[self.label or 0] if table.names else ""
        return Source(
            Labelled(values, (row_names(labels, corner) if labels else None, names)),
            table.origin,
            lambda at: table.place(row(at[0]), picked[at[1]]),
            lambda at: _bad_cell(table, row(at[0]), picked[at[1]], self.decimal or "."),
            self.codes,
        )


def cell_value(cell: str, decimal: str) -> float:
    """NaN for a gap, and infinity for any other cell that is no finite number."""
    value = number(cell, decimal)
    return value if value is not None else math.nan if is_gap(cell) else math.inf


def plan_reading(grid: Grid, request: Request) -> Reading:
    blocks = find_blocks(grid.rows)
    if not blocks:
        raise _no_numbers(grid)
    block = blocks[pick_one(request.table, [b.title for b in blocks], "table", grid.origin)]
    table = headed_table(grid, block.above, block.body, request.columns, request.decimal)
    if table.width == 1:
        table = _with_empty_cells(grid, block, table)
    table = without_totals(table)
    top = [table.body[0].cell(table.start + at) for at in range(table.width)]
    picked: Sequence[int]
    if request.columns is None:
        picked = data_columns(table.names, top, table.column, grid.origin, NAME_COLUMNS)
    elif table.header is None:
        raise DataError(
            f"{grid.origin} has no header with the column {quoted(request.columns[0])}: "
            f"its first row is {quoted(table.body[0].text)}",
            hint="add a header, or leave out `columns =`",
        )
    else:
        picked = table.header.pick(request.columns, grid.origin)
    check_shape((len(table.body), len(picked)), grid.origin)
    decimal = request.decimal or decimal_mark(table, picked, grid.delimiter)
    label = label_column(table.names, top, table.column, picked)
    return Reading(table, picked, decimal, label, _declared_codes(grid, block))


def _declared_codes(grid: Grid, block: Block) -> list[float]:
    """The codes in notes such as "Missing data are indicated by -99.99 or -999"."""
    top, bottom = block.body[0].number, block.body[-1].number
    outside = (row for row in grid.rows if not top <= row.number <= bottom)
    texts = ((grid.delimiter or " ").join(row.filled) for row in outside)
    notes = [text for text in texts if _DECLARES_CODES.search(text)]
    return [float(code.translate(_ASCII)) for note in notes for code in _CODE.findall(note)]


def _no_numbers(grid: Grid) -> DataError:
    filled = [row for row in grid.rows if row.extent]
    if not filled:
        return DataError(f"{grid.origin} is empty")
    last = filled[-1]
    return DataError(
        f"{grid.origin} has no rows of numbers; row {last.number} is {quoted(last.text)}",
        hint="a cell must hold a number alone, and commas, semicolons or tabs separate cells",
    )


def _with_empty_cells(grid: Grid, block: Block, table: Table) -> Table:
    """In one column, a quoted empty cell or a blank row of a sheet is a gap."""
    first, last = table.body[0].number, table.body[-1].number
    top = first if block.above else first - 1
    if table.names and block.above:
        first = top = block.above[-1].number
    if grid.delimiter:
        gaps = [row for row in grid.rows if row.is_empty_cell and top <= row.number <= last + 1]
    else:
        gaps = [row for row in grid.rows if first < row.number < last and not row.extent]
    return replace(table, body=sorted(table.body + gaps, key=lambda row: row.number))


def _bad_cell(table: Table, row: Row, at: int, decimal: str) -> DataError:
    cell, place = row.cell(table.start + at), table.place(row, at)
    hint = "write a number there, or delete the row"
    if table.names and table.width > 1 and not any(map(is_number, table.column(at))):
        hint = NAME_COLUMNS
    elif row is table.body[0] and not table.names:
        hint += f"; if the row is a header, {NAME_COLUMNS}"
    elif row is table.body[-1] and not any(map(is_number, row.cells)):
        hint += "; if the row is a note, put a blank row above it"
    if is_gap(cell):
        hint = f"{GAP_HINT}; or {hint}"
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
