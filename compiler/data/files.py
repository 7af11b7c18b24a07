"""Reading a data file of any kind."""

import os
import stat
from collections.abc import Sequence
from pathlib import Path

from droc import limits
from droc.data.cells import quoted
from droc.data.delimited import read_delimited
from droc.data.json_files import read_json
from droc.data.numpy_files import read_npy, read_npz
from droc.data.tables import Request, plan_reading
from droc.data.workbooks import read_sheet
from droc.ir.arrays import Array
from droc.ir.errors import DataError, did_you_mean
from droc.ir.source import printable

_FILE_BYTES = 1_000_000_000
_TEXT_OPTIONS = ("columns", "table", "decimal")
_OPTIONS = {
    ".xlsx": (*_TEXT_OPTIONS, "sheet"),
    ".xlsm": (*_TEXT_OPTIONS, "sheet"),
    ".npy": ("columns",),
    ".npz": ("columns", "table"),
    ".json": ("columns", "table"),
}
_OTHER_KINDS = (
    ".xls .xlsb .ods .numbers .pkl .pickle .parquet .feather .mat .h5 .hdf5 .gz .zip .bz2 .xz "
    ".jsonl .xml .html .yaml .yml .toml"
)


def load_file(
    path: Path,
    columns: Sequence[str] | None = None,
    table: str | int | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> Array:
    """The numbers of a file, as float64: a matrix for a table, or an array in its own shape."""
    origin, kind = printable(path.name), path.suffix.lower()
    if kind in _OTHER_KINDS.split():
        raise DataError(
            f"{origin}: {kind} files cannot be read",
            hint="save the data as CSV, .xlsx, .npy, .npz or .json",
        )
    given = {"columns": columns, "table": table, "sheet": sheet, "decimal": decimal}
    for option, value in given.items():
        if value is not None and option not in _OPTIONS.get(kind, _TEXT_OPTIONS):
            raise DataError(
                f"`{option} =` does not apply to {origin}, "
                f"a {kind if kind in _OPTIONS else 'text'} file",
                hint="leave it out",
            )
    if decimal not in (None, ".", ","):
        raise DataError(f'`decimal =` must be "." or ",", not {quoted(str(decimal))}')
    if columns is not None and (isinstance(columns, str) or not columns):
        raise DataError('`columns =` takes a list of one or more headers, such as ["price"]')
    content = _read_bytes(path)
    if kind == ".npy":
        return read_npy(content, origin, columns)
    if kind == ".npz":
        return read_npz(content, origin, columns, table)
    if kind == ".json":
        return read_json(content, origin, columns, table)
    request = Request(columns, table, decimal)
    if kind in (".xlsx", ".xlsm"):
        return plan_reading(read_sheet(content, origin, sheet), request).numbers()
    return read_delimited(content, origin, request)


def _read_bytes(path: Path) -> bytes:
    shown = printable(str(path))
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise DataError(f"{shown} is {kind}, not a data file")
        limits.enforce(status.st_size, _FILE_BYTES, f"the bytes of a data file ({shown})")
        return path.read_bytes()
    except FileNotFoundError:
        raise DataError(f"the data file {shown} does not exist", hint=_near(path)) from None
    except OSError as error:
        raise DataError(f"cannot read {shown}: {error.strerror}") from None
    except ValueError:
        raise DataError(f"{shown} is not a valid file name on this system") from None


def _near(path: Path) -> str | None:
    try:
        return did_you_mean(path.name, os.listdir(path.parent))
    except OSError:
        return None
