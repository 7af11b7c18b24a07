"""CSV and its relatives.

A long file is first tried on a fast path: its first and last lines settle the layout by the
usual rules, and numpy.loadtxt reads the lines between. If those are anything but plain rows of
the same table, the whole file is read cell by cell, which also words every error.
"""

import warnings
from collections.abc import Sequence

import numpy as np

from droc import limits
from droc.data.cells import is_number
from droc.data.headers import is_corner
from droc.data.layout import find_blocks
from droc.data.objects import check_shape
from droc.data.rows import Grid
from droc.data.tables import Reading, Request, plan_reading
from droc.data.text import decode, find_delimiter, split_rows
from droc.data.totals import is_summary
from droc.ir.arrays import Array
from droc.ir.errors import DataError

_END_LINES = (4, 40)  # the short try keeps a file of a few very long lines fast
_DIGITS_ALIKE = str.maketrans("0123456789", "1" * 10)
_SWAPPED_MARKS = str.maketrans(",.", ".,")


def read_delimited(content: bytes, origin: str, request: Request) -> Array:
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
    return plan_reading(grid, request).numbers()


def _read_plain(
    lines: list[str], ends: int, delimiter: str, origin: str, request: Request
) -> Array:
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
    outer = reading.numbers()
    check_shape((len(lines) - 2 * ends + len(body), len(reading.picked)), origin)
    middle = _read_middle(lines[ends:-ends], len(at_cut[0].cells), delimiter, reading)
    return np.concatenate([outer[:before], middle, outer[before:]])


def _read_middle(lines: list[str], width: int, delimiter: str, reading: Reading) -> Array:
    if reading.decimal == ",":
        lines = "\n".join(lines).translate(_SWAPPED_MARKS).split("\n")
        delimiter = delimiter.translate(_SWAPPED_MARKS)
    elif reading.decimal is None and delimiter not in ", " and "." in "".join(lines):
        raise ValueError("the decimal mark is not yet known")
    start = reading.table.start
    picked = [start + at for at in reading.picked]
    if picked == list(range(width)):
        result = _loadtxt(lines, np.dtype(np.float64), delimiter, 2)
    else:
        result = _read_records(lines, width, delimiter, picked, reading)
    if result.shape != (len(lines) - lines.count(""), len(picked)) or not np.isfinite(result).all():
        raise ValueError("a cell spans lines, or a number is not finite")
    return result


def _read_records(
    lines: list[str], width: int, delimiter: str, picked: Sequence[int], reading: Reading
) -> Array:
    """Read every column, since loadtxt with `usecols` lets rows of another length pass."""
    start, end = reading.table.start, reading.table.start + reading.table.width
    if max(picked) >= width:
        raise ValueError("the rows are too short")
    numeric = set(picked)
    kinds = ["f8" if at in numeric else "U20" if at == start else "U1" for at in range(width)]
    records = _loadtxt(lines, np.dtype([(str(at), k) for at, k in enumerate(kinds)]), delimiter, 1)
    if any(records[str(at)].any() for at in (*range(start), *range(end, width))):
        raise ValueError("a cell lies outside the table")
    if start not in numeric:
        _check_labels(records[str(start)].tolist(), reading.table.body[0].cell(start))
    return np.array([records[str(at)] for at in picked]).T


def _check_labels(labels: list[str], first: str) -> None:
    """Look at one label of each form: with all digits alike, a million dates are one or two."""
    forms = set("\n".join(labels).translate(_DIGITS_ALIKE).split("\n"))
    for form in map(str.strip, forms):
        if is_number(form) != is_number(first) or is_corner(form) or is_summary(form):
            raise ValueError("a row may be a total or a header, or a label may be data")


def _loadtxt(lines: list[str], dtype: np.dtype[np.generic], delimiter: str, axes: int) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of blank lines, which the caller counts
        result: Array = np.loadtxt(  # type: ignore[call-overload]
            lines,
            dtype=dtype,
            delimiter=None if delimiter == " " else delimiter,
            comments=None,
            quotechar='"',
            ndmin=axes,
        )
    return result
