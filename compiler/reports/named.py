"""Arrays whose entries have names, as tables of text."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from droc.ir.arrays import Array
from droc.ir.labels import Axes, Names

_LONG = 12  # rows; a longer table leaves out those that are zero
_MOST_COLUMNS = 10


@dataclass(frozen=True)
class Part:
    """A decision, or the constant or the slopes of a recourse rule."""

    name: str
    role: str  # empty for a plain decision
    values: Array
    axes: Axes

    @property
    def title(self) -> str:
        return f"{self.name}, {self.role}" if self.role else self.name

    def names(self, axis: int) -> Names:
        return self.axes[axis] or tuple(map(str, range(self.values.shape[axis])))

    def entry(self, flat: int) -> list[str]:
        """What one entry is called on each axis."""
        index = np.unravel_index(flat, self.values.shape)
        return [own[at] if own else str(at) for own, at in zip(self.axes, index, strict=True)]


@dataclass(frozen=True)
class Listing:
    """Each row starts with its name. `heads` is empty for a single column of values."""

    heads: list[str]
    rows: list[list[str]]
    remark: str


def parts(variables: Mapping[str, Any], axes: Mapping[str, Axes]) -> Iterator[Part]:
    for name, value in variables.items():
        is_rule = isinstance(value, dict)
        level = np.asarray(value["constant"] if is_rule else value, dtype=float)
        own = axes.get(name) or (None,) * level.ndim
        yield Part(name, "constant" if is_rule else "", level, own)
        for z, slopes in value["coefficients"].items() if is_rule else ():
            more = axes.get(z) or (None,) * (np.ndim(slopes) - level.ndim)
            yield Part(name, f"per unit of {z}", np.asarray(slopes), own + more)


def without_noise(values: Array) -> Array:
    """Entries that are solver noise beside the others become 0."""
    return np.where(np.abs(values) < 1e-7 * np.abs(values).max(initial=0), 0.0, values)


def listing(part: Part, most: int) -> Listing:
    """A narrow matrix keeps its columns; anything else has a row for each entry."""
    values = without_noise(part.values)
    is_matrix = values.ndim == 2 and values.shape[1] <= _MOST_COLUMNS
    table = values if is_matrix else values.reshape(-1, 1)
    sizes = np.abs(table).max(axis=1)
    shown = np.flatnonzero(sizes) if len(table) > _LONG else np.arange(len(table))
    zeros, small = len(table) - len(shown), max(len(shown) - most, 0)
    if small:
        shown = np.sort(shown[np.argsort(-sizes[shown], kind="stable")[:most]])
    names = part.names(0) if is_matrix else None
    rows = [
        [names[at] if names else ", ".join(part.entry(at)), *(f"{x + 0:.6g}" for x in table[at])]
        for at in shown.tolist()
    ]
    remarks = [f"{small:,} smaller"] * bool(small) + [f"{zeros:,} more at 0"] * bool(zeros)
    remark = f"and {' and '.join(remarks)}" if rows else f"all {zeros:,} are 0"
    return Listing(["", *part.names(1)] if is_matrix else [], rows, remark * bool(remarks))
