"""Decisions for other programs: pandas objects, and .csv, .xlsx and .json files."""

import csv
import io
import json
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from droc.backends.formats.atomic import replacing
from droc.ir.errors import DrocError
from droc.ir.labels import entry_name
from droc.ir.source import printable
from droc.reports.named import Part

_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]")
# A spreadsheet set to split at semicolons would start a cell after one.
_INNER_FORMULA = re.compile(r";(?=[\s\"]*[-=+@＝＋－＠])")
_SHEET_ROWS = 1_048_576


def inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    if not isinstance(cell, str):
        return cell
    text = _INNER_FORMULA.sub(";'", printable(cell))
    return "'" + text if _FORMULA.match(text) else text


def as_pandas(parts: Sequence[Part]) -> Any:
    """One decision. A recourse rule has a row for each entry and a column for each term."""
    try:
        import pandas
    except ImportError:
        raise DrocError("`to_pandas` needs pandas", hint="pip install pandas") from None
    level, *slopes = parts
    values = level.values
    indexes = [
        pandas.Index(own) if own else pandas.RangeIndex(length)
        for own, length in zip(level.axes, values.shape, strict=True)
    ] or [pandas.Index([level.name])]
    if values.ndim == 2 and not slopes:
        return pandas.DataFrame(values, *indexes, copy=True)
    rows = pandas.MultiIndex.from_product(indexes) if indexes[1:] else indexes[0]
    if not slopes:
        return pandas.Series(values.ravel(), rows, name=level.name, copy=True)
    heads = [
        entry_name(part.role.removeprefix("per unit of "), index, part.axes[values.ndim :])
        for part in parts
        for index in np.ndindex(part.values.shape[values.ndim :])
    ]
    table = np.hstack([part.values.reshape(values.size, -1) for part in parts])
    return pandas.DataFrame(table, rows, heads)


def check_kind(path: Path) -> None:
    kind = path.suffix.lower()
    if kind not in (".csv", ".xlsx", ".json"):
        raise DrocError(
            f"cannot write `{path}`: decisions are written as .csv, .xlsx or .json",
            hint="`droc compile -o` writes the program itself",
        )
    try:
        if kind == ".xlsx":
            import openpyxl  # noqa: F401
    except ImportError:
        raise DrocError(
            f"writing `{path}` needs the package openpyxl",
            hint="install it with `pip install 'droc[xlsx]'`, or write a .csv file",
        ) from None


def write_decisions(path: Path, parts: Sequence[Part], result: dict[str, Any]) -> None:
    """A table has a row for each entry; JSON holds the whole `result`."""
    kind = path.suffix.lower()
    if kind == ".json":
        content = (json.dumps(result, allow_nan=False) + "\n").encode()
    else:
        content = _workbook(_rows(parts)) if kind == ".xlsx" else _csv(_rows(parts))
    with replacing(path) as file:
        file.write(content)


def _rows(parts: Sequence[Part]) -> list[list[Any]]:
    axes = max([1, *(part.values.ndim for part in parts)])
    rows: list[list[Any]] = [
        ["decision", "name", *(f"name {k + 1}" for k in range(1, axes)), "value"]
    ]
    for part in parts:
        shape, blank = part.values.shape, [None] * (axes - part.values.ndim)
        entries = product(*(own or range(n) for own, n in zip(part.axes, shape, strict=True)))
        pairs = zip(entries, part.values.ravel().tolist(), strict=True)
        rows += [[part.title, *entry, *blank, value] for entry, value in pairs]
    return rows


def _csv(rows: list[list[Any]]) -> bytes:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(inert, row) for row in rows)
    text = out.getvalue()
    # Without the mark, Excel reads a CSV file in the system's own encoding.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _workbook(rows: list[list[Any]]) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    if len(rows) > _SHEET_ROWS:
        raise DrocError(f"a sheet cannot hold {len(rows):,} rows", hint="write a .csv file")
    book, out = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("decisions")

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"  # or else =... would be stored as a formula
        return text

    for row in rows:
        sheet.append([cell(value) for value in row])
    book.save(out)
    return out.getvalue()
