"""The names of the entries along an array's axes: headers, row labels and dates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from droc.ir.arrays import Array, Shape

Names = tuple[str, ...]  # dates are ISO text
Axes = tuple[Names | None, ...]


@dataclass(frozen=True, eq=False)
class Labelled:
    """An array with the names along each axis, and the warnings from reading it.

    `is_matched` marks a parameter's value as a model holds it, in the order of its sizes.
    """

    values: Array
    axes: Axes
    notes: tuple[str, ...] = ()
    is_matched: bool = False

    @staticmethod
    def plain(values: Array) -> "Labelled":
        return Labelled(values, (None,) * values.ndim)

    @property
    def shape(self) -> Shape:
        return self.values.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype, copy=copy)

    def rows(self, index: Any) -> "Labelled":
        """The rows that a slice, a mask or an array of positions picks."""
        return self.take(np.arange(len(self.values))[index], 0)

    def take(self, positions: Array, axis: int) -> "Labelled":
        axes = list(self.axes)
        if names := axes[axis]:
            axes[axis] = tuple(map(names.__getitem__, positions.tolist()))
        return replace(self, values=self.values.take(positions, axis), axes=tuple(axes))


def entry_name(name: str, index: Sequence[int], axes: Axes | None) -> str:
    """Such as `x[bonds]`, `y[2, gold]`, or `t` for a scalar."""
    parts = [
        names[at] if names else str(at)
        for at, names in zip(index, axes or (None,) * len(index), strict=True)
    ]
    return f"{name}[{', '.join(parts)}]" if parts else name
