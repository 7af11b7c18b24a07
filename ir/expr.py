"""Arrays of expressions, each array one sparse tensor.

An entry is a sum of terms `value * left * right`. `left` is a symbol that depends on decisions
alone, `right` is any other symbol, and symbol 0 is the number 1. A symbol is a variable or an entry
of a nonlinear atom, so every linear operation is an operation on rows of the tensor.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from droc.ir.arrays import Array, Shape, Sparse, distinct, offsets, ranges, run_starts

SHIFT = 31
LEFT_MASK = (1 << SHIFT) - 1
_KEYS = 1 << (2 * SHIFT)
# Below this many terms, building a SciPy array costs more than sorting in NumPy.
_FEW_TERMS = 12_000
_MOST_KEPT = 30_000
# A sum below this share of its terms' sizes has no correct digit, as in 0.1 + 0.2 - 0.3. It is
# taken for zero here, since later nothing tells it from a small coefficient that was meant.
_CANCELLED = 2 * np.finfo(float).eps


class Expr:
    """Terms in compressed rows. A term's key is `right << SHIFT | left`; keys rise along a row."""

    __slots__ = ("_counts", "_left", "_right", "_row", "key", "ptr", "shape", "val")
    __array_ufunc__ = None

    def __init__(self, shape: Shape, ptr: Array, key: Array, val: Array) -> None:
        self.shape = shape
        self.ptr = ptr
        self.key = key
        self.val = val
        self._counts: Array | None = None
        self._row: Array | None = None
        self._left: Array | None = None
        self._right: Array | None = None

    @staticmethod
    def of(value: Operand) -> Expr:
        if isinstance(value, Expr):
            return value
        array = np.asarray(value, dtype=float)
        flat = array.ravel()
        used = flat != 0
        val = flat[used]
        return Expr(array.shape, offsets(used), np.zeros(len(val), dtype=np.int64), val)

    @staticmethod
    def zeros(*shape: int) -> Expr:
        ptr = np.zeros(prod(shape) + 1, dtype=np.int64)
        return Expr(shape, ptr, ptr[:0], np.zeros(0))

    @staticmethod
    def units(keys: Array) -> Expr:
        """One term with coefficient 1 in each entry."""
        return Expr(keys.shape, np.arange(keys.size + 1), keys.ravel(), np.ones(keys.size))

    @staticmethod
    def from_terms(shape: Shape, row: Array, key: Array, val: Array) -> Expr:
        """Sum terms given in any order."""
        size = prod(shape)
        used_bits = int(np.bitwise_or.reduce(key)) if len(val) <= _FEW_TERMS else _KEYS - 1
        left_bits, right_bits = (
            (used_bits & LEFT_MASK).bit_length(),
            (used_bits >> SHIFT).bit_length(),
        )
        if left_bits + right_bits + size.bit_length() > 62:
            matrix = sp.coo_array((val, (row, key)), shape=(size, _KEYS)).tocsr()
            if matrix.nnz < len(val) and _may_have_cancelled(matrix.data, np.abs(val).sum()):
                sizes = sp.coo_array((np.abs(val), (row, key)), shape=matrix.shape).tocsr()
                matrix.data = _without_residue(matrix.data, sizes.data)
            matrix.eliminate_zeros()
            return Expr(shape, matrix.indptr, matrix.indices, matrix.data)
        # One integer for each term sorts in linear time where the terms come in sorted runs.
        code = (
            row.astype(np.int64, copy=False) << (left_bits + right_bits)
            | key >> SHIFT << left_bits
            | key & LEFT_MASK
        )
        if np.count_nonzero(code[1:] <= code[:-1]):
            order = code.argsort(kind="stable")
            first = run_starts(code[order]).nonzero()[0]
            val = val[order]
            if len(first) < len(val):
                sizes = np.add.reduceat(np.abs(val), first)
                val = _without_residue(np.add.reduceat(val, first), sizes)
            row, key = row[order[first]], key[order[first]]
        if np.count_nonzero(val) < len(val):
            used = val != 0
            row, key, val = row[used], key[used], val[used]
        return Expr(shape, offsets(np.bincount(row, minlength=size)), key, val)

    @staticmethod
    def concat(parts: Sequence[Expr]) -> Expr:
        """All entries of the parts, as a vector."""
        if len(parts) <= 1:
            return parts[0].flat if parts else Expr.zeros(0)
        ptr = offsets(np.concatenate([part.counts for part in parts]))
        key = np.concatenate([part.key for part in parts])
        return Expr((len(ptr) - 1,), ptr, key, np.concatenate([part.val for part in parts]))

    @staticmethod
    def side_by_side(*parts: Operand) -> Expr:
        """A matrix whose columns are those of the parts; a vector is one column."""
        exprs = [Expr.of(part) for part in parts]
        count = next(expr.shape[0] for expr in exprs if expr.shape)
        exprs = [expr if expr.shape else expr.broadcast((count,)) for expr in exprs]
        starts = offsets(np.array([expr.size for expr in exprs]))
        index = [
            np.arange(start, start + expr.size).reshape(count, prod(expr.shape[1:]))
            for start, expr in zip(starts, exprs, strict=False)
        ]
        return Expr.concat(exprs).take(np.concatenate(index, axis=1))

    @property
    def size(self) -> int:
        return len(self.ptr) - 1

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def counts(self) -> Array:
        """The number of terms in each entry."""
        counts = self.ptr[1:] - self.ptr[:-1] if self._counts is None else self._counts
        self._counts = _kept(counts)
        return counts

    @property
    def row(self) -> Array:
        """The entry that each term belongs to."""
        row = np.arange(self.size).repeat(self.counts) if self._row is None else self._row
        self._row = _kept(row)
        return row

    @property
    def left(self) -> Array:
        left = self.key & LEFT_MASK if self._left is None else self._left
        self._left = _kept(left)
        return left

    @property
    def right(self) -> Array:
        right = self.key >> SHIFT if self._right is None else self._right
        self._right = _kept(right)
        return right

    @property
    def is_constant(self) -> bool:
        return not np.count_nonzero(self.key)

    @property
    def is_certain(self) -> bool:
        """Whether it depends on decisions alone."""
        return not len(self.key) or int(self.key.max()) <= LEFT_MASK

    @property
    def constant(self) -> Array:
        """The constant term of each entry."""
        if not len(self.val):
            return np.zeros(self.shape)
        first = np.minimum(self.ptr[:-1], len(self.val) - 1)
        has_one = (self.key[first] == 0) & (self.ptr[1:] > self.ptr[:-1])
        return np.where(has_one, self.val[first], 0.0).reshape(self.shape)

    def symbols(self) -> Array:
        """The symbols that occur, in order."""
        used_bits = int(np.bitwise_or.reduce(self.key))
        if used_bits > LEFT_MASK and used_bits & LEFT_MASK:
            found = distinct(np.concatenate([self.left, self.right]))
        else:
            found = distinct(self.right if used_bits > LEFT_MASK else self.key)
        return found[1:] if len(found) and found[0] == 0 else found

    def magnitudes(self) -> Array:
        """For each entry, its largest coefficient in size, leaving out the constant."""
        result = np.zeros(self.size)
        filled = self.counts.nonzero()[0]
        result[filled] = np.maximum.reduceat(np.abs(self.val) * (self.key != 0), self.ptr[filled])
        return result.reshape(self.shape)

    def evaluate(self, values: Array) -> Array:
        """The entries' values, given a value for every symbol."""
        terms = self.val * values[self.left] * values[self.right]
        return np.bincount(self.row, terms, self.size).reshape(self.shape)

    def reshape(self, *shape: int) -> Expr:
        return Expr(shape, self.ptr, self.key, self.val)

    @property
    def flat(self) -> Expr:
        return self if len(self.shape) == 1 else self.reshape(self.size)

    @property
    def index(self) -> Array:
        return np.arange(self.size).reshape(self.shape)

    @property
    def T(self) -> Expr:
        return self.take(self.index.T) if self.ndim > 1 else self

    def take(self, index: Array) -> Expr:
        """The entries at these flat positions, in the shape of `index`."""
        flat = index.ravel()
        if (
            len(self.val) == self.size <= 8 * len(flat)
            and np.count_nonzero(self.counts) == self.size
        ):
            return Expr(index.shape, np.arange(len(flat) + 1), self.key[flat], self.val[flat])
        starts = self.ptr[flat]
        counts = self.ptr[flat + 1] - starts
        terms = ranges(starts, counts)
        return Expr(index.shape, offsets(counts), self.key[terms], self.val[terms])

    def part(self, start: int, stop: int) -> Expr:
        """The entries `start` to `stop`, as a vector that shares their terms."""
        ptr = self.ptr[start : stop + 1]
        terms = slice(ptr[0], ptr[-1])
        return Expr((stop - start,), ptr - ptr[0], self.key[terms], self.val[terms])

    def __getitem__(self, subscript: Any) -> Expr:
        whole = subscript if isinstance(subscript, tuple) else (subscript,)
        if len(whole) <= self.ndim and all(type(i) is int for i in whole):
            # Constant time, or a family that indexes a long vector would be quadratic.
            start, rest = 0, self.shape[len(whole) :]
            for i, length in zip(whole, self.shape, strict=False):
                start = start * length + range(length)[i]
            return self.part(start * prod(rest), (start + 1) * prod(rest)).reshape(*rest)
        return self.take(np.asarray(self.index[subscript]))

    def broadcast(self, shape: Shape) -> Expr:
        if prod(shape) == self.size:
            return self.reshape(*shape)
        return self.take(np.broadcast_to(self.index, shape))

    def select(self, mask: Array) -> Expr:
        """Only the terms for which the mask holds."""
        kept = mask.nonzero()[0]
        if len(kept) == len(mask):
            return self
        if not len(kept):
            return Expr.zeros(*self.shape)
        return Expr(self.shape, offsets(mask)[self.ptr], self.key[kept], self.val[kept])

    def rows_merged(self) -> Expr:
        """The terms of each row of a matrix as one entry, unsorted: only for looking at them."""
        return Expr(self.shape[:1], self.ptr[:: self.shape[1]], self.key, self.val)

    def split(self, sizes: Sequence[int]) -> list[Expr]:
        """Undo `concat`."""
        ends = offsets(np.array(sizes, dtype=np.int64)).tolist()
        return [self.part(start, stop) for start, stop in zip(ends, ends[1:], strict=False)]

    def scatter(self, target: Array, *shape: int) -> Expr:
        """Add each entry into the flat position `target` of an array of zeros."""
        target = target.ravel()
        if not np.count_nonzero(target[1:] <= target[:-1]):
            counts = np.zeros(prod(shape), dtype=np.int64)
            counts[target] = self.counts
            return Expr(shape, offsets(counts), self.key, self.val)
        return Expr.from_terms(shape, target.repeat(self.counts), self.key, self.val)

    def sum(self, axis: int | None = None) -> Expr:
        if axis is None:
            return self.scatter(np.zeros(self.size, dtype=np.int64))
        axis %= self.ndim
        shape = self.shape[:axis] + self.shape[axis + 1 :]
        target = np.expand_dims(np.arange(prod(shape)).reshape(shape), axis)
        return self.scatter(np.broadcast_to(target, self.shape), *shape)

    def coefficients(self) -> tuple[Array, Array, Expr]:
        """For each entry and right symbol in it: the entry, the symbol and its coefficient."""
        row, right = self.row, self.right
        first = run_starts(row, right).nonzero()[0]
        ptr = np.append(first, len(right))
        return row[first], right[first], Expr((len(first),), ptr, self.left, self.val)

    def left_coefficients(self) -> tuple[Array, Array, Expr]:
        """For each entry and left symbol in it: the entry, the symbol and its coefficient."""
        swapped = Expr.from_terms(self.shape, self.row, self.left << SHIFT | self.right, self.val)
        row, left, factor = swapped.coefficients()
        return row, left, Expr(factor.shape, factor.ptr, factor.key << SHIFT, factor.val)

    def matrix(self) -> tuple[Sparse, Array]:
        """The entries as rows of a CSR array, and the key of each of its columns."""
        keys = distinct(self.key)
        shape = (self.size, len(keys))
        return sp.csr_array((self.val, keys.searchsorted(self.key), self.ptr), shape=shape), keys

    def mapped(self, matrix: Array | Sparse) -> Expr:
        """A constant matrix times the vector of all entries."""
        terms, keys = self.matrix()
        if isinstance(matrix, np.ndarray) and np.count_nonzero(matrix) * 4 > matrix.size:
            dense = matrix @ terms
            if len(keys) < len(self.val):
                dense = _without_residue(dense, np.abs(matrix) @ abs(terms))
            return Expr.from_dense(dense, keys)
        matrix = sp.csr_array(matrix)
        result = matrix @ terms
        result.sort_indices()
        if len(keys) < len(self.val):
            largest = np.abs(matrix.data).max(initial=0) * np.abs(self.val).sum()
            if _may_have_cancelled(result.data, largest):
                sizes = (abs(matrix) @ abs(terms))[result.tocoo().coords]
                result.data = _without_residue(result.data, sizes)
        result.eliminate_zeros()
        ptr = result.indptr.astype(np.int64)
        return Expr((matrix.shape[0],), ptr, keys[result.indices], result.data)

    @staticmethod
    def from_dense(values: Array, keys: Array) -> Expr:
        """A vector whose entry i has the coefficients `values[i]` on some rising keys."""
        count, width = values.shape
        key = np.broadcast_to(keys, values.shape).ravel()
        full = Expr((count,), np.arange(count + 1) * width, key, values.ravel())
        return full.select(full.val != 0)

    def __neg__(self) -> Expr:
        return Expr(self.shape, self.ptr, self.key, -self.val)

    def __add__(self, other: Operand) -> Expr:
        a, b = aligned(self, Expr.of(other))
        if not len(b.val) or not len(a.val):
            return a if len(a.val) else b
        if len(a.val) + len(b.val) > _FEW_TERMS:
            total = a._compressed() + b._compressed()
            largest = 2 * np.abs(b.val).max()
            merged = total.nnz < len(a.val) + len(b.val)
            if not (merged and _may_have_cancelled(total.data, largest)):
                return Expr(a.shape, total.indptr, total.indices, total.data)
        row, key = np.concatenate([a.row, b.row]), np.concatenate([a.key, b.key])
        return Expr.from_terms(a.shape, row, key, np.concatenate([a.val, b.val]))

    __radd__ = __add__

    def __sub__(self, other: Operand) -> Expr:
        return self + -Expr.of(other)

    def __rsub__(self, other: Operand) -> Expr:
        return -self + other

    def __mul__(self, other: Operand) -> Expr:
        """Entry by entry. Of two expressions, no two terms may both fill the same side."""
        if isinstance(other, Expr):
            a, b = aligned(self, other)
            row, i, j = term_pairs(a, b)
            return Expr.from_terms(a.shape, row, a.key[i] | b.key[j], a.val[i] * b.val[j])
        factor = np.asarray(other, dtype=float)
        if factor.ndim == 0:
            scaled = Expr(self.shape, self.ptr, self.key, self.val * factor)
        elif factor.shape == self.shape:
            scaled = Expr(
                self.shape, self.ptr, self.key, self.val * factor.ravel().repeat(self.counts)
            )
        else:
            shape = np.broadcast_shapes(self.shape, factor.shape)
            a = self.broadcast(shape)
            by_term = np.broadcast_to(factor, shape).ravel().repeat(a.counts)
            scaled = Expr(shape, a.ptr, a.key, a.val * by_term)
        return scaled if np.count_nonzero(factor) == factor.size else scaled.select(scaled.val != 0)

    __rmul__ = __mul__

    def __truediv__(self, other: Array | float) -> Expr:
        return self.__mul__(1 / np.asarray(other, dtype=float))

    def times_keys(self, keys: Array) -> Expr:
        """Each entry times one symbol, on a side that the entry leaves free."""
        return Expr(self.shape, self.ptr, self.key | keys.repeat(self.counts), self.val)

    def _compressed(self) -> Sparse:
        matrix = sp.csr_array((self.val, self.key, self.ptr), shape=(self.size, _KEYS))
        matrix.has_canonical_format = True
        return matrix

    def __repr__(self) -> str:
        return f"Expr(shape={self.shape}, terms={len(self.val)})"


Operand: TypeAlias = "Expr | Array | float"


def _without_residue(sums: Array, sizes: Array) -> Array:
    return np.where(np.abs(sums) < _CANCELLED * sizes, 0.0, sums)


def _may_have_cancelled(sums: Array, largest_size: float) -> bool:
    """A quick test, which spares finding the size of each sum's terms."""
    return bool(np.abs(sums).min(initial=np.inf) < _CANCELLED * largest_size)


def _kept(derived: Array) -> Array | None:
    """A small array is worth keeping, read-only; a large one would double the memory."""
    if len(derived) > _MOST_KEPT:
        return None
    derived.setflags(write=False)
    return derived


def aligned(a: Expr, b: Expr) -> tuple[Expr, Expr]:
    if a.shape == b.shape:
        return a, b
    shape = np.broadcast_shapes(a.shape, b.shape)
    return a.broadcast(shape), b.broadcast(shape)


def term_pairs(a: Expr, b: Expr) -> tuple[Array, Array, Array]:
    """For each term of `a` and each term in the same entry of `b`: the entry and both terms."""
    row = a.row
    partners = b.counts[row]
    return row.repeat(partners), np.arange(len(row)).repeat(partners), ranges(b.ptr[row], partners)
