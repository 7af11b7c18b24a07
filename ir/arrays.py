"""Names for array types, and the index arithmetic that batches are built from."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from droc.ir.errors import LimitError

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
Sparse: TypeAlias = Any

MOST_TERMS = 100_000_000


def offsets(counts: Array) -> Array:
    """Where each of some consecutive runs starts, and last where they end."""
    result = np.zeros(len(counts) + 1, dtype=np.int64)
    np.add.accumulate(counts, out=result[1:], dtype=np.int64)
    return result


def ranges(starts: Array, counts: Array) -> Array:
    """The ranges `start, ..., start + count - 1`, one after another."""
    ends = offsets(counts)
    if ends[-1] > MOST_TERMS:
        wanted = f"and this needs {ends[-1]:,}"
        raise LimitError(f"the limit on terms in an expression is {MOST_TERMS:,}, {wanted}")
    result: Array = (starts - ends[:-1]).repeat(counts)
    result += np.arange(ends[-1])
    return result


def gathered(keys: Array, items_of: Callable[[int], Array]) -> tuple[Array, Array]:
    """Pairs of a position in `keys` and each of that key's items, asking once for each key."""
    known = distinct(keys)
    found = [items_of(key) for key in known.tolist()]
    counts, at = np.array([len(some) for some in found], dtype=np.int64), known.searchsorted(keys)
    items = np.concatenate([counts[:0], *found])[ranges(offsets(counts)[at], counts[at])]
    return np.arange(len(keys)).repeat(counts[at]), items


def run_starts(*columns: Array) -> Array:
    """True where a row of the columns differs from the row before."""
    result = np.empty(len(columns[0]), dtype=bool)
    result[:1] = True
    np.not_equal(columns[0][1:], columns[0][:-1], out=result[1:])
    for column in columns[1:]:
        result[1:] |= column[1:] != column[:-1]
    return result


def distinct(values: Array) -> Array:
    """The sorted distinct entries of an array of non-negative integers."""
    if values.size > 64 and (top := int(values.max())) < 64 * values.size:
        seen = np.zeros(top + 1, dtype=bool)
        seen[values] = True
        return seen.nonzero()[0]
    ordered = np.sort(values, axis=None)
    result: Array = ordered[run_starts(ordered)]
    return result


def positions(ordered: Array, wanted: Array) -> Array:
    """Where each wanted value stands in a sorted array, or -1."""
    if not len(ordered):
        return np.full(wanted.shape, -1)
    first, extent = int(ordered[0]), int(ordered[-1] - ordered[0]) + 1
    if wanted.size > 64 and extent < 8 * wanted.size:
        table = np.full(extent + 2, -1)
        table[ordered - (first - 1)] = np.arange(len(ordered))
        return table.take(wanted - (first - 1), mode="clip")
    at = np.minimum(ordered.searchsorted(wanted), len(ordered) - 1)
    return np.where(ordered[at] == wanted, at, -1)


def any_by(group: Array, mask: Array, size: int) -> Array:
    """For each group, whether the mask holds for one of its members."""
    result = np.zeros(size, dtype=bool)
    result[group[mask]] = True
    return result


def max_by(group: Array, values: Array, size: int, least: float = 0.0) -> Array:
    """For each group, the largest of its values and `least`."""
    result = np.full(size, least, dtype=float)
    np.maximum.at(result, group, values.astype(float, copy=False))
    return result
