"""Arrays and pandas objects inside a model, with the names of their entries."""

import hashlib
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from droc.data.cells import folded
from droc.data.objects import as_array
from droc.ir.arrays import Array
from droc.ir.errors import DataError, DrocError
from droc.ir.source import Place
from droc.modelling.places import here, python_name, span_at

MOST_PRINTED = 12
_MOST_COPIED = 10_000


@dataclass(eq=False)
class Data:
    """Large `values` are the caller's own, and `checksum` shows whether they have changed."""

    values: Array
    indexes: tuple[Any, ...]  # a pandas Index or None, for each axis
    name: str | None
    place: Place
    checksum: bytes
    is_fixed: bool = False  # Python has asked for a shape that depends on it

    @cached_property
    def key(self) -> Hashable:
        """The same for each use of one array."""
        is_small = self.values.size <= _MOST_COPIED
        content = self.values.tobytes() if is_small else self.checksum
        return self.values.shape, content, tuple(map(id, self.indexes))

    def names(self, axis: int) -> tuple[str, ...] | None:
        index = self.indexes[axis]
        if index is None:
            return None
        # A first column of row labels is not among the values.
        names = names_of(index[len(index) - self.values.shape[axis] :])
        return names if len(set(map(folded, names))) == len(names) else None

    def require_unchanged(self) -> None:
        if self.values.size > _MOST_COPIED and _checksum(self.values) != self.checksum:
            raise DataError(
                "this array was changed in place after the model took it",
                span_at(self.place),
                "pass a copy; or declare it with m.param, and give new values by data=",
            )


def data_of(value: Any, name: str | None = None) -> Data:
    name, place = name or python_name(value), here()
    try:
        values = _numbers(value, name or "data")
    except DrocError as error:
        error.span = span_at(place)
        raise
    axes = value.axes if is_pandas(value) else [None] * values.ndim
    indexes = tuple(None if index is None or is_positions(index) else index for index in axes)
    if values.size <= _MOST_COPIED:
        return Data(values.copy(), indexes, name, place, b"")
    return Data(values, indexes, name, place, _checksum(values))


def is_pandas(value: object) -> bool:
    return hasattr(type(value), "iloc")


def is_positions(index: Any) -> bool:
    """Whether a pandas Index only counts its entries."""
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def names_of(labels: Iterable[object]) -> tuple[str, ...]:
    """As text that a model file can quote."""
    if getattr(getattr(labels, "dtype", None), "kind", None) == "M":
        labels = labels.astype(str)  # type: ignore[attr-defined]
    texts = (" ".join(str(label).split()) for label in labels)
    return tuple(text.replace('"', "”") if "'" in text else text for text in texts)


def _numbers(value: Any, name: str) -> Array:
    """Infinite entries are for bounds, so they are allowed here."""
    try:
        return as_array(value, name)
    except DataError as error:
        try:
            values = np.asarray(value)
        except ValueError:
            raise error from None
        if values.dtype.kind != "f" or np.ma.is_masked(value) or not np.isinf(values).any():
            raise
    as_array(np.where(np.isinf(values), 0, values), name)
    return values.astype(float, copy=False)


def _checksum(values: Array) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(values).data).digest()
