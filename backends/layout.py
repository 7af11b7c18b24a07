"""Where a program's cones lie, gathered by shape so that each shape is one batch."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from droc.ir.arrays import Array, Sparse
from droc.ir.cones import Cone, Kind, triangle_index

Layout: TypeAlias = dict[Cone, Array]


def layout_of(cones: Iterable[Cone]) -> Layout:
    """For each shape of cone (with count 1), its rows: one line for each cone of that shape."""
    runs: dict[Cone, list[Array]] = {}
    start = 0
    for cone in cones:
        if cone.rows:
            runs.setdefault(cone.times(1), []).append(np.arange(start, start + cone.rows))
            start += cone.rows
    return {cone: np.concatenate(rows).reshape(-1, cone.width) for cone, rows in runs.items()}


def of_kind(layout: Layout, kind: Kind) -> Layout:
    return {cone: rows for cone, rows in layout.items() if cone.kind is kind}


def joined(blocks: Iterable[Array]) -> Array:
    """Blocks of rows, one after another."""
    return np.concatenate([np.zeros(0, dtype=np.int64), *(block.ravel() for block in blocks)])


def rows_of(layout: Layout, kind: Kind) -> Array:
    """All rows in cones of one kind, cone by cone."""
    return joined(of_kind(layout, kind).values())


def is_linear_row(cones: Sequence[Cone]) -> Array:
    return np.array([k.is_linear for k in cones], dtype=bool).repeat([k.rows for k in cones])


def entry_columns(matrix: Sparse) -> Array:
    """The column of each stored entry of a CSC matrix."""
    return np.arange(matrix.shape[1]).repeat(np.diff(matrix.indptr))


def sizes_of(layout: Layout, kind: Kind) -> list[int]:
    """The size of each cone of one kind, in the order of `rows_of`."""
    return [size for c, rows in of_kind(layout, kind).items() for size in [c.size] * len(rows)]


def lower_triangles(layout: Layout) -> Array:
    """The rows of all semidefinite cones, each in the order 11, 21, 31, ..., 22, 32, ..."""
    matrices = of_kind(layout, Kind.PSD).items()
    return joined(rows[:, triangle_index(c.size)[np.triu_indices(c.size)]] for c, rows in matrices)


def in_original_order(values: Array, order: Array) -> Array:
    """Values by the program's rows, from values by the rows `order`."""
    restored = np.empty(len(order))
    restored[order] = values
    return restored
