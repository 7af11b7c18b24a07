"""Reading a data file of any kind."""

import os
import re
import stat
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

from droc import limits
from droc.data.cells import quoted
from droc.data.delimited import read_delimited
from droc.data.json_files import read_json
from droc.data.mat_files import read_mat
from droc.data.numpy_files import read_npy, read_npz
from droc.data.parquet_files import read_parquet
from droc.data.selection import Selection, Source, select
from droc.data.tables import Request, plan_reading
from droc.data.workbooks import read_sheet
from droc.ir.arrays import Array
from droc.ir.errors import DataError, did_you_mean
from droc.ir.labels import Labelled
from droc.ir.source import printable

_FILE_BYTES = 1_000_000_000
_TEXT_OPTIONS = ("columns", "table", "decimal")
_OPTIONS = {
    ".xlsx": (*_TEXT_OPTIONS, "sheet"),
    ".xlsm": (*_TEXT_OPTIONS, "sheet"),
    ".npy": ("columns",),
    ".npz": ("columns", "table"),
    ".json": ("columns", "table"),
    ".mat": ("table",),
    ".parquet": ("columns",),
    ".pq": ("columns",),
}
_LACKS_COLUMNS = re.compile(r"has no (?:column|header with)|`columns =` does not apply")
_UNFIT_OPTION = re.compile(r"has no (?:column|header with|table|sheet)|does not apply")
_OTHER_KINDS = (
    ".xls .xlsb .ods .numbers .pkl .pickle .feather .h5 .hdf5 .gz .zip .bz2 .xz "
    ".jsonl .xml .html .yaml .yml .toml"
)


def load_file(path: Path, **options: Any) -> Array:
    """The numbers of a file, as float64: a matrix for a table, or an array in its own shape."""
    return read_file(path, **options).values


def read_file(path: Path, inherited: bool = False, **options: Any) -> Labelled:
    """The numbers and their names, under the options of `load`.

    `inherited` options were written for another file, and are left out where they do not apply.
    """
    origin, kind = printable(path.name), path.suffix.lower()
    if kind in _OTHER_KINDS.split():
        raise DataError(
            f"{origin}: {kind} files cannot be read",
            hint="save the data as CSV, .xlsx, .parquet, .mat, .npy, .npz or .json",
        )
    given = {name: value for name, value in options.items() if value is not None}
    layout = {name: given.pop(name) for name in _OPTIONS[".xlsx"] if name in given}
    selection = Selection(**given, inherited=inherited)
    if inherited:
        source = _read_what_applies(_read_bytes(path), kind, origin, layout)
    else:
        _check_options(kind, origin, layout)
        source = _read(_read_bytes(path), kind, origin, **layout)
    return select(source, selection)


def _check_options(kind: str, origin: str, layout: dict[str, Any]) -> None:
    for option in layout:
        if option not in _OPTIONS.get(kind, _TEXT_OPTIONS):
            raise DataError(
                f"`{option} =` does not apply to {origin}, "
                f"a {kind if kind in _OPTIONS else 'text'} file",
                hint="leave it out",
            )
    if layout.get("decimal", ".") not in (".", ","):
        raise DataError(f'`decimal =` must be "." or ",", not {quoted(str(layout["decimal"]))}')
    if "columns" in layout and (isinstance(layout["columns"], str) or not layout["columns"]):
        raise DataError('`columns =` takes a list of one or more headers, such as ["price"]')


def _read_what_applies(content: bytes, kind: str, origin: str, layout: dict[str, Any]) -> Source:
    """Leave out as few of the options as the file needs, and `columns` last of all."""
    names = [name for name in layout if name in _OPTIONS.get(kind, _TEXT_OPTIONS)]
    choices = [kept for count in range(len(names), -1, -1) for kept in combinations(names, count)]
    faults: list[DataError] = []
    for kept in sorted(choices, key=lambda kept: "columns" not in kept):
        lacking = [fault.message for fault in faults if _LACKS_COLUMNS.search(fault.message)]
        if "columns" in names and "columns" not in kept and not lacking:
            break
        try:
            source = _read(content, kind, origin, **{name: layout[name] for name in kept})
        except DataError as fault:
            faults.append(fault)
            continue
        if "columns" in layout and "columns" not in kept:
            reason = lacking[-1] if lacking else f"{origin} has no headers"
            note = f"all the columns are read, in the file's order, since {reason}"
            return replace(source, data=replace(source.data, notes=(note,)))
        return source
    unfit = (fault for fault in faults if not _UNFIT_OPTION.search(fault.message))
    raise next(unfit, faults[-1])


def _read(
    content: bytes,
    kind: str,
    origin: str,
    columns: Sequence[str] | None = None,
    table: str | int | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> Source:
    if kind == ".npy":
        return read_npy(content, origin, columns)
    if kind == ".npz":
        return read_npz(content, origin, columns, table)
    if kind == ".json":
        return read_json(content, origin, columns, table)
    if kind == ".mat":
        return read_mat(content, origin, table)
    if kind in (".parquet", ".pq"):
        return read_parquet(content, origin, columns)
    request = Request(columns, table, decimal)
    if kind in (".xlsx", ".xlsm"):
        return plan_reading(read_sheet(content, origin, sheet), request).whole()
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
