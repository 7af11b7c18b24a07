"""MATLAB's .mat files, up to version 7."""

import io
import warnings
from typing import Any

from droc.data.cells import quoted
from droc.data.choices import pick_one
from droc.data.objects import check_shape, from_array
from droc.data.selection import Source
from droc.ir.errors import DataError, DrocError

_NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "opaque", "unknown")


def read_mat(content: bytes, origin: str, table: str | int | None) -> Source:
    from scipy.io import loadmat, whosmat

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of variables that are not read
            name = _chosen(whosmat(io.BytesIO(content)), table, origin)
            value = loadmat(io.BytesIO(content), variable_names=[name])[name]
    except DrocError:
        raise
    except Exception as error:  # SciPy passes on whatever its readers raise
        reason = "version 7.3" if isinstance(error, NotImplementedError) else error
        raise DataError(
            f"{origin} is not a readable .mat file ({reason})",
            hint="save it again in MATLAB with the flag -v7",
        ) from None
    return from_array(value, f"{origin}, table {quoted(name)}")


def _chosen(variables: list[Any], table: str | int | None, origin: str) -> str:
    """The variable that is asked for, or else the only one that holds numbers."""
    numeric = [variable for variable in variables if variable[2] not in _NOT_NUMBERS]
    if not numeric:
        raise DataError(f"{origin} holds no array of numbers")
    among = numeric if table is None and len(numeric) == 1 else variables
    name, shape, kind = among[pick_one(table, [[each[0]] for each in among], "table", origin)]
    if kind in _NOT_NUMBERS:
        raise DataError(f"{origin}, table {quoted(name)} is of class {kind}, not numbers")
    check_shape(shape, origin)
    return str(name)
