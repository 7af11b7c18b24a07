"""Python objects as arrays of finite floats."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from droc import limits
from droc.data.cells import quoted
from droc.data.choices import pick_columns
from droc.data.labels import data_columns
from droc.ir.arrays import Array, Shape
from droc.ir.errors import DataError

# Words for the place of an entry; the empty index stands for the whole value.
Place = Callable[[Shape], str]

_NUMBERS = (Real, Decimal, np.bool_)
_SEQUENCES = (list, tuple, range)


def as_array(value: object, name: str) -> Array:
    """The value as float64, in an array through which the caller's cannot be changed."""
    if _is_frame(value):
        frame: Any = value
        check_shape(frame.shape, f"`{name}`")
        names = ["" if label is None else str(label) for label in frame.columns]
        columns = [np.asarray(frame.iloc[:, at]) for at in range(len(names))]
        return from_columns(names, columns, None, f"`{name}`", "pass only the columns of numbers")
    return numbers(value, f"`{name}`")


def numbers(value: object, origin: str) -> Array:
    """A number, an array or nested lists of them, under the name that messages give it."""
    return _convert(value, lambda index: f"{origin} at {list(index)}" if index else origin, 0)


def from_columns(
    names: Sequence[str],
    columns: Sequence[Any],
    wanted: Sequence[str] | None,
    origin: str,
    way_out: str,
) -> Array:
    """A matrix of the wanted columns, or of all but a first one of row labels."""
    picked: Sequence[int]
    if wanted is None:
        picked = data_columns(names, _as_text(columns[0]), len(names), origin, way_out)
    else:
        picked = pick_columns(wanted, names, origin)
    check_shape((len(columns[picked[0]]), len(picked)), origin)
    vectors = [_column(columns[at], names[at], origin, way_out) for at in picked]
    for at, vector in zip(picked, vectors, strict=True):
        if len(vector) != len(vectors[0]):
            raise DataError(
                f"{origin}: column {quoted(names[at])} has {len(vector)} rows, "
                f"but column {quoted(names[picked[0]])} has {len(vectors[0])}"
            )
    return np.array(vectors).T.copy()


def check_shape(shape: Sequence[int], origin: str) -> None:
    """Refuse an array that is empty or past the limits, before it is allocated."""
    limits.enforce(len(shape), limits.ARRAY_AXES, f"the axes of an array ({origin})")
    limits.enforce(math.prod(shape), limits.ARRAY_ENTRIES, f"the entries of an array ({origin})")
    if 0 in shape:
        raise DataError(f"{origin} is empty")


def _is_frame(value: object) -> bool:
    return hasattr(type(value), "iloc") and hasattr(type(value), "columns")


def _as_text(column: Any) -> list[str]:
    if isinstance(column, np.ndarray) and column.dtype.kind in "bf":
        return ["0.0"]  # all that matters of such a column is that it holds numbers
    cells = column.tolist() if isinstance(column, np.ndarray) else column
    if getattr(column, "dtype", np.dtype(object)).kind == "M":
        cells = np.datetime_as_string(column, unit="D").tolist()
    return [str(int(cell) if isinstance(cell, bool) else cell).strip() for cell in cells]


def _column(values: object, name: str, origin: str, way_out: str) -> Array:
    def place(index: Shape) -> str:
        row = f" at position {index[0]}" if index else ""
        return f"{origin}, column {quoted(name)}{row}"

    try:
        vector = _convert(values, place, 0)
    except DataError as error:
        error.hint = f"mend the value, or {way_out}"
        raise
    if vector.ndim != 1:
        raise DataError(f"{place(())} must hold one number in each row")
    return vector


def _convert(value: Any, place: Place, depth: int) -> Array:
    limits.enforce(depth, limits.ARRAY_AXES, f"the axes of an array ({place(())})")
    if isinstance(value, _SEQUENCES):
        return _from_lists(value, place, depth)
    if isinstance(value, _NUMBERS) and not isinstance(value, np.timedelta64):
        return _from_entries([value], (), place)
    if hasattr(type(value), "toarray") and hasattr(value, "shape"):
        check_shape(value.shape, place(()))
        return _from_array(value.toarray(), place, depth)
    if hasattr(type(value), "__array__") and not isinstance(value, str | bytes):
        return _from_array(value, place, depth)
    if isinstance(value, str):
        raise DataError(f"{place(())} is the text {quoted(value)}, not a number")
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        raise DataError(f"{place(())} is missing")
    raise DataError(
        f"{place(())} is of type {type(value).__name__}, not a real number or an array of them"
    )


def _from_array(value: Any, place: Place, depth: int) -> Array:
    check_shape(np.shape(value), place(()))
    array = np.asarray(value)
    if array.dtype.kind not in "biufOUT":
        kinds = {"c": "complex numbers", "M": "dates", "m": "durations", "S": "text"}
        held = kinds.get(array.dtype.kind, "records")
        raise DataError(f"{place(())} holds {held}, not real numbers")
    if (mask := getattr(value, "mask", None)) is not None and isinstance(value, np.ndarray):
        _refuse_first(np.broadcast_to(mask, array.shape), place, lambda _: "is masked")
    if array.dtype.kind in "OUT":
        return _from_entries(array.ravel().tolist(), array.shape, place, depth + 1)
    with np.errstate(over="ignore"):
        result = array.astype(np.float64, copy=False).view()
    result.flags.writeable = False
    return _finite(result, place)


def _from_lists(value: Any, place: Place, depth: int) -> Array:
    """Flatten one level at a time, so that the size is known before each level is built."""
    entries: list[Any] = [value]
    shape: Shape = ()
    while all(issubclass(kind, _SEQUENCES) for kind in set(map(type, entries))):
        try:
            lengths = np.fromiter(map(len, entries), np.int64, len(entries))
        except OverflowError:  # a range longer than any list
            lengths = np.full(len(entries), np.iinfo(np.int64).max)
        if (odd := np.flatnonzero(lengths != lengths[0])).size:
            raise _ragged(place, shape, odd[0], (int(lengths[odd[0]]),), (int(lengths[0]),))
        shape += (int(lengths[0]),)
        check_shape(shape, place(()))
        entries = list(chain.from_iterable(entries))
    return _from_entries(entries, shape, place, depth + len(shape))


def _from_entries(entries: list[Any], shape: Shape, place: Place, depth: int = 0) -> Array:
    kinds = set(map(type, entries))
    if np.timedelta64 not in kinds and all(issubclass(kind, _NUMBERS) for kind in kinds):
        try:
            flat = np.array(entries, dtype=np.float64)
        except (OverflowError, ValueError):
            flat = np.array([_float(entry) for entry in entries])
        return _finite(flat.reshape(shape), place)
    parts: list[Array] = []
    for at, entry in enumerate(entries):
        part = _convert(entry, _within(place, _index(at, shape)), depth)
        if not parts:
            check_shape(shape + part.shape, place(()))
        elif part.shape != parts[0].shape:
            raise _ragged(place, shape, at, part.shape, parts[0].shape)
        parts.append(part)
    return np.array(parts).reshape(shape + parts[0].shape)


def _float(entry: Any) -> float:
    try:
        return float(entry)
    except OverflowError:
        return math.inf
    except ValueError:
        return math.nan


def _within(place: Place, outer: Shape) -> Place:
    return lambda index: place(outer + index)


def _index(flat: int, shape: Shape) -> Shape:
    return tuple(int(at) for at in np.unravel_index(flat, shape))


def _ragged(place: Place, shape: Shape, at: int, found: Shape, first: Shape) -> DataError:
    def size(part: Shape) -> str:
        if len(part) == 1:
            return f"has length {part[0]}"
        return f"has shape {part}" if part else "is one number"

    return DataError(
        f"{place(_index(at, shape))} {size(found)}, but the first entry {size(first)}",
        hint="all rows of an array must have the same length",
    )


def _finite(array: Array, place: Place) -> Array:
    _refuse_first(
        ~np.isfinite(array),
        place,
        lambda index: "is NaN" if np.isnan(array[index]) else "is infinite",
    )
    return array


def _refuse_first(faulty: Array, place: Place, fault: Callable[[Shape], str]) -> None:
    if faulty.any():
        index = _index(int(faulty.argmax()), faulty.shape)
        raise DataError(f"{place(index)} {fault(index)}", hint="data must be finite numbers")
