"""CSV and its relatives.

A long file is first tried on a fast path: its first and last lines settle the layout by the
usual rules, and numpy.loadtxt reads the lines between. If those are anything but rows of
the same table, the whole file is read cell by cell, which also words every error.
"""

import math
import re
import warnings
from collections.abc import Callable, Mapping

import numpy as np

from droc import limits
from droc.data.cells import is_number
from droc.data.dates import are_compact_dates
from droc.data.labels import is_label_name
from droc.data.layout import find_blocks, is_data
from droc.data.objects import check_shape
from droc.data.rows import Grid, Row
from droc.data.selection import Source
from droc.data.tables import Reading, Request, cell_value, plan_reading
from droc.data.text import decode, find_delimiter, split_rows
from droc.data.totals import is_summary
from droc.ir.arrays import Array
from droc.ir.errors import DataError

_END_LINES = (4, 40)  # the short try keeps a file of a few very long lines fast
_CHUNK = 2000  # lines; a gap slows down only its own chunk
_DIGITS_ALIKE = str.maketrans("0123456789", "1" * 10)
_SWAPPED_MARKS = str.maketrans(",.", ".,")


def read_delimited(content: bytes, origin: str, request: Request) -> Source:
    names = [*(request.columns or ()), *([request.table] if isinstance(request.table, str) else ())]
    text = decode(content, origin, names)
    if len(text) > limits.ARRAY_ENTRIES:
        cells = max(map(text.count, ",;\t|\n"))
        limits.enforce(cells, limits.ARRAY_ENTRIES, f"the cells of a file ({origin})")
    lines = text.split("\n")
    delimiter = find_delimiter(lines, request.decimal, origin)
    for ends in _END_LINES:
        if len(lines) > 3 * ends:
            try:
                return _read_plain(lines, ends, delimiter, origin, request)
            except (DataError, ValueError):
                continue
    grid = Grid(origin, split_rows(lines, delimiter, origin), delimiter)
    return plan_reading(grid, request).whole()


def _read_plain(
    lines: list[str], ends: int, delimiter: str, origin: str, request: Request
) -> Source:
    """Raises ValueError if the lines between the two ends need a closer look."""
    head = split_rows(lines[:ends], delimiter, origin)
    tail = split_rows(lines[-ends:], delimiter, origin, first=ends + 1)
    reading = plan_reading(Grid(origin, head + tail, delimiter), request)
    body = reading.table.body
    before = sum(row.number <= ends for row in body)
    at_cut = [row for row in head if row.extent][-1:] + [row for row in tail if row.extent][:1]
    if not 0 < before < len(body) or body[before - 1 : before + 1] != at_cut:
        raise ValueError("the table does not run through")
    if len(find_blocks(head + tail)) > 1 or any(is_summary(c) for r in tail for c in r.cells[:1]):
        raise ValueError("the end of the table depends on all of its rows")
    check_shape((len(lines) - 2 * ends + len(body), len(reading.picked)), origin)
    numbers = [number for number, line in enumerate(lines[ends:-ends], ends + 1) if line]
    middle = _Middle(len(at_cut[0].cells), delimiter, reading)
    values, outer, labels = [], reading.numbers(), reading.labels()
    for at in range(0, len(numbers), _CHUNK):
        values.append(middle.read([lines[number - 1] for number in numbers[at : at + _CHUNK]]))
    labels[before:before] = middle.labels
    if labels and are_compact_dates(reading.labels()) != are_compact_dates(labels):
        raise ValueError("the labels may be data")

    def row(at: int) -> Row:
        if at < before:
            return body[at]
        if at < before + len(numbers):
            number = numbers[at - before]
            return split_rows([lines[number - 1]], delimiter, origin, number)[0]
        late = body[at - len(numbers)]
        return Row(late.number + len(lines) - 2 * ends, late.cells)

    return reading.source(np.concatenate([outer[:before], *values, outer[before:]]), labels, row)


class _Middle:
    """Reads runs of lines that each hold `width` cells, and collects their labels."""

    def __init__(self, width: int, delimiter: str, reading: Reading) -> None:
        self.delimiter, self.reading = delimiter, reading
        self.labels: list[str] = []
        start, end = reading.table.start, reading.table.start + reading.table.width
        self.picked = [start + at for at in reading.picked]
        self.label = None if reading.label is None else start + reading.label
        if max(*self.picked, self.label or 0) >= width:
            raise ValueError("the rows are too short")
        self.outside = [*range(start), *range(end, width)]
        # Every column is read, since loadtxt with `usecols` lets rows of another length pass.
        kinds = dict.fromkeys((start, self.label), "O") | dict.fromkeys(self.picked, "f8")
        self.dtype = np.dtype([(str(at), kinds.get(at, "U1")) for at in range(width)])

    def read(self, lines: list[str]) -> Array:
        decimal, start = self.reading.decimal, self.reading.table.start
        if decimal is None and self.delimiter not in ", " and "." in "".join(lines):
            raise ValueError("the decimal mark is not yet known")
        try:
            values, records = self._plain(lines)
        except ValueError:
            values, records = self._cell_by_cell(lines)
        if values.shape != (len(lines), len(self.picked)) or np.isinf(values).any():
            raise ValueError("a cell spans lines, or is neither a finite number nor a gap")
        empty = [lines[at] for at in np.flatnonzero(np.isnan(values).all(axis=1))]
        if not all(row.extent and is_data(row) for row in split_rows(empty, self.delimiter, "")):
            raise ValueError("a row without numbers may be blank, or a title")
        if any(records[str(at)].any() for at in self.outside):
            raise ValueError("a cell lies outside the table")
        if start not in self.picked:
            _check_labels(records[str(start)].tolist(), self.reading.table.body[0].cell(start))
        if self.label is not None:
            self.labels += map(str.strip, records[str(self.label)].tolist())
        return values

    def _plain(self, lines: list[str]) -> tuple[Array, Array]:
        delimiter, is_swapped = self.delimiter, self.reading.decimal == ","
        if is_swapped:
            lines = "\n".join(lines).translate(_SWAPPED_MARKS).split("\n")
            delimiter = delimiter.translate(_SWAPPED_MARKS)
        if self.picked == list(range(len(self.dtype.names or ()))):
            values = _loadtxt(lines, np.dtype(np.float64), delimiter, 2)
            return values, values
        records = _loadtxt(lines, self.dtype, delimiter, 1)
        if is_swapped and self.label is not None:
            labels = "\n".join(records[str(self.label)]).translate(_SWAPPED_MARKS)
            records[str(self.label)] = labels.split("\n")
        return self._values(records), records

    def _cell_by_cell(self, lines: list[str]) -> tuple[Array, Array]:
        """For lines with gaps, or with numbers in other spellings."""
        decimal = self.reading.decimal

        def spelled(cell: str) -> float:
            is_doubtful = decimal is None and "," in cell
            return math.inf if is_doubtful else cell_value(cell.strip(), decimal or ".")

        def mostly_plain(cell: str) -> float:
            try:
                return float(cell)
            except ValueError:
                return spelled(cell)

        is_plain = decimal != "," and not re.search(r"\d_\d", "".join(filter(_has_bar, lines)))
        converters = dict.fromkeys(self.picked, mostly_plain if is_plain else spelled)
        records = _loadtxt(lines, self.dtype, self.delimiter, 1, converters)
        return self._values(records), records

    def _values(self, records: Array) -> Array:
        return np.array([records[str(at)] for at in self.picked]).T


def _has_bar(line: str) -> bool:
    """Python's `float` takes 1_0 for 10."""
    return "_" in line


def _check_labels(labels: list[str], first: str) -> None:
    """Look at one label of each form: with all digits alike, a million dates are one or two."""
    forms = set("\n".join(labels).translate(_DIGITS_ALIKE).split("\n"))
    for form in map(str.strip, forms):
        if is_number(form) != is_number(first) or is_label_name(form) or is_summary(form):
            raise ValueError("a row may be a total or a header, or a label may be data")
        if form.startswith('"'):
            raise ValueError("a space stands before a quote")


def _loadtxt(
    lines: list[str],
    dtype: np.dtype[np.generic],
    delimiter: str,
    axes: int,
    converters: Mapping[int, Callable[[str], float]] | None = None,
) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of blank lines, which the caller counts
        result: Array = np.loadtxt(  # type: ignore[call-overload]
            lines,
            dtype=dtype,
            delimiter=None if delimiter == " " else delimiter,
            comments=None,
            converters=converters,
            quotechar='"',
            ndmin=axes,
        )
    return result
