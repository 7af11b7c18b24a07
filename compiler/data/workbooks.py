"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from droc import limits
from droc.data.cells import Stored, is_number, quoted
from droc.data.choices import pick_one
from droc.data.rows import Grid, Row
from droc.ir.errors import DataError, DrocError

_UNPACKED_BYTES = 1_000_000_000


def read_sheet(content: bytes, origin: str, sheet: str | int | None) -> Grid:
    """The cells of the chosen sheet, or of the only sheet that holds numbers."""
    try:
        import openpyxl
    except ImportError:
        raise DataError(
            f"reading {origin} needs the package openpyxl",
            hint="install it with `pip install 'droc[xlsx]'`, or save the sheet as CSV",
        ) from None

    def opened(values: bool) -> Any:
        return closing(openpyxl.load_workbook(io.BytesIO(content), True, data_only=values))

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.enforce(size, _UNPACKED_BYTES, f"the unpacked bytes of a workbook ({origin})")
        with warnings.catch_warnings(), opened(False) as formulas, opened(True) as values:
            warnings.simplefilter("ignore")  # of styles and extensions that do not bear on values
            at = _choose(formulas.worksheets, sheet, origin)
            if len(formulas.worksheets) > 1:
                origin = f"{origin}, sheet {quoted(formulas.worksheets[at].title)}"
            return Grid(origin, _rows(formulas.worksheets[at], values.worksheets[at], origin))
    except DrocError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise
        raise DataError(
            f"{origin} is not a readable .xlsx workbook ({error})",
            hint="save it again as .xlsx without a password, or as CSV",
        ) from None


def _choose(sheets: list[Any], wanted: str | int | None, origin: str) -> int:
    if wanted is None and len(sheets) > 1:
        used = [at for at, sheet in enumerate(sheets) if _holds_numbers(sheet, origin)]
        if len(used) == 1:
            return used[0]
    return pick_one(wanted, [[sheet.title] for sheet in sheets], "sheet", origin)


def _holds_numbers(sheet: Any, origin: str) -> bool:
    return any(is_number(c) or c.startswith("=") for cells in _cells(sheet, origin) for c in cells)


def _rows(formulas: Any, values: Any, origin: str) -> list[Row]:
    """A formula gives its saved value. Without one it stays as text, and so is an error."""
    rows = list(_cells(formulas, origin))
    if any(cell.startswith("=") for cells in rows for cell in cells):
        rows = [
            [value or formula for formula, value in zip(written, saved, strict=True)]
            for written, saved in zip(rows, _cells(values, origin), strict=True)
        ]
    width = max(map(len, rows), default=0)
    limits.enforce(width * len(rows), limits.ARRAY_ENTRIES, f"the cells of a sheet ({origin})")
    return [Row(at, cells + [""] * (width - len(cells))) for at, cells in enumerate(rows, start=1)]


def _cells(sheet: Any, origin: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table
    count = 0
    for values in sheet.iter_rows(values_only=True):
        count += len(values) + 1
        limits.enforce(count, limits.ARRAY_ENTRIES, f"the cells of a sheet ({origin})")
        yield [_text(value) for value in values]


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(value)
    return "=formula" if type(value).__name__.endswith("Formula") else str(value).strip()
