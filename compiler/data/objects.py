"""Python objects as arrays of finite floats."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cache
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from droc import limits
from droc.data.cells import quoted
from droc.data.labels import data_columns, label_column, row_names
from droc.data.levels import Levels
from droc.data.selection import GAP_HINT, Selection, Source, select
from droc.ir.arrays import Array, Shape
from droc.ir.errors import DataError
from droc.ir.labels import Labelled, Names

# Words for the place of an entry; the empty index stands for the whole value.
Place = Callable[[Shape], str]

_NUMBERS = (Real, Decimal, np.bool_)
_SEQUENCES = (list, tuple, range)
_ONLY_NUMBERS = "pass only the columns of numbers"


class _Gap(DataError):
    """An entry is NaN or missing, which `load` may have been told to allow."""


def as_array(value: object, name: str) -> Array:
    """The value as float64, in an array through which the caller's cannot be changed."""
    return as_labelled(value, name).values


def as_labelled(value: Any, name: str) -> Labelled:
    """The same, with the names that a pandas object has."""
    origin = f"`{name}`"
    if isinstance(value, Labelled):
        return value
    if not hasattr(type(value), "iloc"):
        return Labelled.plain(numbers(value, origin))
    check_shape(value.shape, origin)
    is_counter = type(value.index).__name__ == "RangeIndex" and value.index.name is None
    labels = None if is_counter else index_names(_levels(value.index))
    if hasattr(type(value), "columns"):
        rows = [_as_text(level) for level in _levels(value.columns)]
        header = Levels(rows, list(map(str, value.columns.names)))
        columns = [np.asarray(value.iloc[:, at]) for at in range(value.shape[1])]
        source = from_columns(header, columns, None, origin, _ONLY_NUMBERS, labels)
    else:
        source = from_array(numbers(value, origin), origin, labels)
    return select(source, Selection())


def numbers(value: object, origin: str) -> Array:
    """A number, an array or nested lists of them, under the name that messages give it."""
    return _convert(value, _place_in(origin), 0)


def from_array(value: object, origin: str, labels: Names | None = None) -> Source:
    """An array or nested lists, in which NaN and None are gaps."""
    place = _place_in(origin)
    values, fault = _with_gaps(value, place)
    data = Labelled(values, (labels, *[None] * values.ndim)[: values.ndim])
    return Source(data, origin, place, lambda index: _gap(place(index), fault, GAP_HINT))


def from_columns(
    header: Levels,
    columns: Sequence[Any],
    wanted: Sequence[str] | None,
    origin: str,
    way_out: str,
    labels: Names | None = None,
) -> Source:
    """A matrix of the wanted columns, or of all but a first one of row labels."""
    names, cells = header.names, cache(lambda at: _as_text(columns[at]))
    check_shape((len(columns[0]),), origin)
    top = ["".join(_as_text(column[:1])) for column in columns]
    picked: Sequence[int]
    if wanted is None:
        picked = data_columns(names, top, cells, origin, way_out)
    else:
        picked = header.pick(wanted, origin)
    check_shape((len(columns[picked[0]]), len(picked)), origin)
    read = [_column(columns[at], names[at], origin, way_out) for at in picked]
    vectors = [vector for vector, _ in read]
    for at, vector in zip(picked, vectors, strict=True):
        if len(vector) != len(vectors[0]):
            raise DataError(
                f"{origin}: column {quoted(names[at])} has {len(vector)} rows, "
                f"but column {quoted(names[picked[0]])} has {len(vectors[0])}"
            )
    label = label_column(names, top, cells, picked)
    if label is not None and len(cells(label)) == len(vectors[0]):
        is_indexed = labels and not labels[0].isdecimal()
        labels = labels if is_indexed else row_names(cells(label), names[label])

    def place(index: Shape) -> str:
        return f"{origin}, column {quoted(names[picked[index[1]]])} at position {index[0]}"

    hint = "use dropna() or fillna() first" if way_out == _ONLY_NUMBERS else GAP_HINT
    data = Labelled(np.array(vectors).T.copy(), (labels, header.names_of(picked)))
    return Source(data, origin, place, lambda index: _gap(place(index), read[index[1]][1], hint))


def index_names(levels: Sequence[Any]) -> Names | None:
    """The labels of an index with these levels; None if it only counts from 0."""
    names = tuple(map(" ".join, zip(*map(_as_text, levels), strict=True)))
    return None if all(name == str(at) for at, name in enumerate(names)) else names


def check_shape(shape: Sequence[int], origin: str) -> None:
    """Refuse an array that is empty or past the limits, before it is allocated."""
    limits.enforce(len(shape), limits.ARRAY_AXES, f"the axes of an array ({origin})")
    limits.enforce(math.prod(shape), limits.ARRAY_ENTRIES, f"the entries of an array ({origin})")
    if 0 in shape:
        raise DataError(f"{origin} is empty")


def _levels(index: Any) -> list[Array]:
    return [np.asarray(index.get_level_values(level)) for level in range(index.nlevels)]


def _place_in(origin: str) -> Place:
    return lambda index: f"{origin} at {list(index)}" if index else origin


def _as_text(column: Any) -> list[str]:
    cells = column.tolist() if isinstance(column, np.ndarray) else column
    if getattr(column, "dtype", np.dtype(object)).kind == "M":
        days = column.astype("M8[D]")
        cells = np.datetime_as_string(days if (days == column).all() else column).tolist()
    return [_text(cell) for cell in cells]


def _text(cell: object) -> str:
    is_whole = isinstance(cell, bool) or isinstance(cell, float) and cell.is_integer()
    return "" if cell is None else f"{cell:.0f}" if is_whole else str(cell).strip()


def _column(values: object, name: str, origin: str, way_out: str) -> tuple[Array, str]:
    def place(index: Shape) -> str:
        row = f" at position {index[0]}" if index else ""
        return f"{origin}, column {quoted(name)}{row}"

    try:
        vector, fault = _with_gaps(values, place)
    except DataError as error:
        error.hint = f"mend the value, or {way_out}"
        raise
    if vector.ndim != 1:
        raise DataError(f"{place(())} must hold one number in each row")
    return vector, fault


def _with_gaps(value: Any, place: Place) -> tuple[Array, str]:
    """The numbers, with NaN for each gap; and what a message calls a gap in them."""
    try:
        return _convert(value, place, 0), ""
    except _Gap as gap:
        fault = "is NaN" if gap.message.endswith("is NaN") else "is missing"
    value = value.toarray() if hasattr(type(value), "toarray") else value
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        gaps = np.isnan(value)
        whole = np.where(gaps, 0.0, value)
    else:
        whole = np.array(value, dtype=object)
        gaps = np.vectorize(_is_gap, [bool])(whole)
        whole[gaps] = 0.0
    return np.where(gaps, np.nan, _convert(whole, place, 0)), fault


def _is_gap(entry: object) -> bool:
    is_nan = isinstance(entry, float | np.floating) and math.isnan(entry)
    return is_nan or entry is None or type(entry).__name__ in ("NAType", "NaTType")


def _gap(place: str, fault: str, hint: str) -> DataError:
    return DataError(f"{place} {fault}", hint=hint)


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
    if _is_gap(value):
        raise _Gap(f"{place(())} is missing")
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
        kind = _Gap if fault(index) == "is NaN" else DataError
        raise kind(f"{place(index)} {fault(index)}", hint="data must be finite numbers")
