"""Arrays and pandas objects inside a model, with the names of their entries."""

import hashlib
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from droc.data.objects import as_labelled
from droc.ir.arrays import Array
from droc.ir.errors import DataError, DrocError
from droc.ir.labels import Axes, Labelled, Names
from droc.ir.source import Place
from droc.modelling.places import here, python_name, span_at

MOST_PRINTED = 12
_MOST_COPIED = 10_000


@dataclass(eq=False)
class Data:
    """Large `values` are the caller's own, and `checksum` shows whether they have changed."""

    values: Array
    axes: Axes
    name: str | None
    place: Place
    checksum: bytes
    is_fixed: bool = False  # Python has asked for a shape that depends on it

    @cached_property
    def key(self) -> Hashable:
        """The same for each use of one array."""
        return self.values.shape, self.checksum, self.axes


def require_unchanged(arrays: Iterable[Data]) -> None:
    held = (data for data in arrays if data.values.size > _MOST_COPIED)
    for data in {(data.key, data.values.ctypes.data): data for data in held}.values():
        if _checksum(data.values) != data.checksum:
            raise DataError(
                "this array was changed in place after the model took it",
                span_at(data.place),
                "pass a copy; or declare it with m.param, and give new values by data=",
            )


def data_of(value: Any) -> Data:
    name, place = python_name(value), here()
    try:
        found = _labelled(value, name or "data")
    except DrocError as error:
        error.span = span_at(place)
        raise
    values = found.values.copy() if found.values.size <= _MOST_COPIED else found.values
    axes = tuple(names and quotable(names) for names in found.axes)
    return Data(values, axes, name, place, _checksum(values))


def quotable(names: Iterable[str]) -> Names:
    """Text in a model file holds no line break, and only one kind of quote."""
    lines = (" ".join(name.splitlines()) for name in names)
    return tuple(line.replace('"', "”") if "'" in line else line for line in lines)


def _labelled(value: Any, name: str) -> Labelled:
    """Infinite entries are for bounds, so they are allowed here."""
    try:
        return as_labelled(value, name)
    except DataError as error:
        try:
            values = np.asarray(value)
        except ValueError:
            raise error from None
        if values.dtype.kind != "f" or np.ma.is_masked(value) or not np.isinf(values).any():
            raise
    is_pandas, is_infinite = hasattr(type(value), "iloc"), np.isinf(values)
    finite = value.mask(is_infinite, 0) if is_pandas else np.where(is_infinite, 0, values)
    return replace(as_labelled(finite, name), values=values.astype(float, copy=False))


def _checksum(values: Array) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(values).data).digest()
