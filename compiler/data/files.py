"""Reading a data file of any kind."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from droc.ir.arrays import Array
from droc.ir.errors import DataError


def load_file(
    path: Path,
    columns: Sequence[str] | None = None,
    table: str | int | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> Array:
    """The numbers of a plain CSV file with a header."""
    if (table, sheet, decimal) != (None, None, None):
        raise DataError(f"{path.name}: only plain CSV files with one table can be read")
    try:
        header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines())
        if not any(name[:1].isalpha() for name in header):
            raise ValueError("the table has no header")
        picked = [header.index(name) for name in columns] if columns else range(len(header))
        return np.array([[float(row[i]) for i in picked] for row in rows])
    except (OSError, ValueError, IndexError) as error:
        raise DataError(f"cannot read {path.name}: {error}") from None
