"""A reference with a density multiplied into it.

If that density is the sum of squares of the columns of L, then a polynomial p is held as the array
p L, in the first reference's orthonormal basis of a higher degree. Inner products under the new
reference are then those of arrays, and multiplying by a coordinate is a sparse product.
"""

from collections.abc import Sequence
from math import comb

import numpy as np

from droc.ambiguity.density import limits
from droc.ambiguity.density.integrals import cleaned
from droc.ambiguity.density.space import Space
from droc.ir.arrays import Array, Sparse
from droc.ir.source import Span
from droc.limits import enforce

# A square with less than the square of this for its share of the mass is round-off.
_NEGLIGIBLE = 1e-8


class Reweighted(Space):
    """b is orthonormal for the reference times the sum of squares of the columns of `root`.

    It spans the polynomials in the `free` components, up to half the fact's degree.
    """

    def __init__(self, full: Space, root: Array, free: Sequence[int]) -> None:
        self.full, self.symbols, self.basis, self.fact = full, full.symbols, full.basis, full.fact
        self.free = free
        degree = min(self.fact.degree // 2, self.basis.degree) if free else 0
        self.order = comb(len(free) + degree, degree)
        size = self.basis.up_to(int(self.basis.degrees[len(root) - 1].sum()) + degree)
        entries = len(free) * self.order * size * root.shape[1]
        enforce(entries, limits.ENTRIES, "entries in a reweighted basis", self.fact.span)
        start = np.pad(root, ((0, size - len(root)), (0, 0)))
        self._frame = self._orthonormal(start / np.linalg.norm(start), degree)

    def matrix(self, symbol: int, statement: Span | None) -> Sparse:
        size = self._frame.shape[1]
        full = self.full.matrix(symbol, statement)[:size, :size]
        applied = np.array([(full @ polynomial).ravel() for polynomial in self._frame])
        frame = self._frame.reshape(self.order, -1)
        sizes = (self._frame**2).sum(axis=2) @ abs(full).max(axis=1).toarray().ravel()
        return cleaned(frame @ applied.T, sizes)

    def root(self, vectors: Array) -> Array:
        squares = np.hstack(list(np.tensordot(vectors.T, self._frame, 1)))
        left, values, _ = np.linalg.svd(squares, full_matrices=False)
        return np.asarray((left * values)[:, values > _NEGLIGIBLE * values[0]])

    def _orthonormal(self, start: Array, degree: int) -> Array:
        """Arnoldi's process, a degree at a time."""
        size, frame, newest = len(start), start.reshape(1, -1), start[None]
        coordinates = [self.full.integrals.coordinates[i][:size, :size] for i in self.free]
        for reached in range(1, degree + 1):
            raised = np.array([(x @ p).ravel() for x in coordinates for p in newest])
            for _ in range(2):  # the second pass removes the round-off of the first
                raised -= raised @ frame.T @ frame
            count = comb(len(self.free) + reached, reached) - len(frame)
            new = np.linalg.svd(raised, full_matrices=False)[2][:count]
            frame, newest = np.vstack([frame, new]), new.reshape(-1, *start.shape)
        return frame.reshape(-1, *start.shape)
