"""Parquet files, read with PyArrow."""

import ast
from collections.abc import Sequence
from typing import Any

from droc.data.levels import Levels
from droc.data.objects import check_shape, from_columns, index_names
from droc.data.selection import Source
from droc.data.tables import NAME_COLUMNS
from droc.ir.errors import DataError, DrocError


def read_parquet(content: bytes, origin: str, wanted: Sequence[str] | None) -> Source:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise DataError(
            f"reading {origin} needs the package pyarrow",
            hint="install it with `pip install 'droc[parquet]'`, or save the table as CSV",
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        check_shape((file.metadata.num_rows, file.metadata.num_columns), origin)
        table = file.read(use_threads=False)
        about = table.schema.pandas_metadata or {}
        # pandas stores its index as further columns.
        index = [name for name in about.get("index_columns", ()) if isinstance(name, str)]
        own = [at for at, name in enumerate(table.column_names) if name not in index]
        header = _header([table.column_names[at] for at in own], about)
        columns = [_values(table.column(at)) for at in own]
        labels = index_names([_values(table.column(name)) for name in index])
    except DrocError:
        raise
    except Exception as error:  # PyArrow has many kinds, and the metadata may be anything
        raise DataError(f"{origin} is not a readable Parquet file ({error})") from None
    check_shape((len(columns),), origin)
    return from_columns(header, columns, wanted, origin, NAME_COLUMNS, labels)


def _header(names: list[str], about: dict[str, Any]) -> Levels:
    """pandas stores several levels of headers as the text of a tuple."""
    levels = about.get("column_indexes", ())
    if len(levels) < 2:
        return Levels([names])
    rows = zip(*map(ast.literal_eval, names), strict=True)
    return Levels([list(map(str, row)) for row in rows], [str(each["name"]) for each in levels])


def _values(column: Any) -> Any:
    """A time with a zone keeps it, which an array of NumPy's would lose."""
    if getattr(column.type, "tz", None):
        return column.to_pylist()
    return column.to_numpy()
