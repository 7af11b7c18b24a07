"""NumPy's .npy and .npz files, read without pickle."""

import io
import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np

from droc import limits
from droc.data.cells import quoted
from droc.data.choices import pick_one
from droc.data.levels import Levels
from droc.data.objects import check_shape, from_array, from_columns
from droc.data.selection import Source
from droc.data.tables import NAME_COLUMNS
from droc.ir.arrays import Array
from droc.ir.errors import DataError, DrocError


def read_npy(content: bytes, origin: str, columns: Sequence[str] | None) -> Source:
    with _readable(origin, ".npy"):
        array = _read_array(io.BytesIO(content), origin)
    return _numbers(array, origin, columns)


def read_npz(
    content: bytes, origin: str, columns: Sequence[str] | None, table: str | int | None
) -> Source:
    with _readable(origin, ".npz"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.namelist()
        names = [member.removesuffix(".npy") for member in members]
        if not names:
            raise DataError(f"{origin} is empty")
        if {"format", "shape", "data"} <= set(names) and table is None:
            raise DataError(
                f"{origin} holds the parts of a SciPy sparse matrix",
                hint="save the dense array, or pass the matrix in `data` from Python",
            )
        at = pick_one(table, [[name] for name in names], "table", origin)
        origin = f"{origin}, table {quoted(names[at])}"
        with archive.open(members[at]) as stream:
            array = _read_array(stream, origin)
    return _numbers(array, origin, columns)


@contextmanager
def _readable(origin: str, kind: str) -> Iterator[None]:
    try:
        yield
    except DrocError:
        raise
    except Exception as error:  # damage surfaces from zipfile, zlib, tokenize, ast or NumPy
        raise DataError(
            f"{origin} is not a readable {kind} file ({error})",
            hint="write it again with numpy.save or numpy.savez",
        ) from None


def _read_array(stream: IO[bytes], origin: str) -> Array:
    form = np.lib.format
    old = form.read_magic(stream) == (1, 0)
    shape, _, dtype = (form.read_array_header_1_0 if old else form.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise DataError(
            f"{origin} holds pickled Python objects, which are never loaded",
            hint="save an array of numbers, such as `array.astype(float)`",
        )
    check_shape(shape, origin)
    size = math.prod(shape) * dtype.itemsize
    limits.enforce(size, 16 * limits.ARRAY_ENTRIES, f"the bytes of an array ({origin})")
    stream.seek(0)
    return form.read_array(stream, allow_pickle=False)


def _numbers(array: Array, origin: str, columns: Sequence[str] | None) -> Source:
    if (names := array.dtype.names) and array.ndim == 1:
        fields = [array[name] for name in names]
        return from_columns(Levels([names]), fields, columns, origin, NAME_COLUMNS)
    if columns is not None:
        raise DataError(
            f"`columns =` does not apply to {origin}, whose columns have no names",
            hint="load the whole array and index it",
        )
    return from_array(array, origin)
