"""A reference with a density multiplied into it.

If that density is the sum of squares of the columns of L, then a polynomial p is held as the array
p L, in the first reference's orthonormal basis of a higher degree. Inner products under the new
reference are then those of arrays, and multiplying by a coordinate is a sparse product.
"""

import numpy as np

from droc.ir.arrays import Array, Sparse
from droc.ir.source import Span
from droc.limits import enforce
from droc.passes.families.density import limits
from droc.passes.families.density.integrals import cleaned
from droc.passes.families.density.space import Space

# A square with less than the square of this for its share of the mass is round-off.
_NEGLIGIBLE = 1e-8


class Reweighted(Space):
    """b is orthonormal for the reference times the sum of squares of the columns of `root`."""

    def __init__(self, full: Space, root: Array, degree: int) -> None:
        self.full, self.basis, self.fact = full, full.basis, full.fact
        self.order = self.basis.up_to(degree)
        size = self.basis.up_to(int(self.basis.degrees[len(root) - 1].sum()) + degree)
        entries = self.basis.dimension * self.order * size * root.shape[1]
        enforce(entries, limits.ENTRIES, "entries in a reweighted basis", self.fact.span)
        start = np.pad(root, ((0, size - len(root)), (0, 0)))
        self._frame = self._orthonormal(start / np.linalg.norm(start), degree)

    def matrix(self, symbol: int, statement: Span | None) -> Sparse:
        size = self._frame.shape[1]
        full = self.full.matrix(symbol, statement)[:size, :size]
        applied = np.array([(full @ polynomial).ravel() for polynomial in self._frame])
        return cleaned(self._frame.reshape(self.order, -1) @ applied.T)

    def root(self, vectors: Array) -> Array:
        squares = np.hstack(list(np.tensordot(vectors.T, self._frame, 1)))
        left, values, _ = np.linalg.svd(squares, full_matrices=False)
        result: Array = (left * values)[:, values > _NEGLIGIBLE * values[0]]
        return result

    def _orthonormal(self, start: Array, degree: int) -> Array:
        """Arnoldi's process, a degree at a time."""
        size, frame, newest = len(start), start.reshape(1, -1), start[None]
        coordinates = [each[:size, :size] for each in self.full.integrals.coordinates]
        for reached in range(1, degree + 1):
            raised = np.array([(x @ p).ravel() for x in coordinates for p in newest])
            for _ in range(2):  # the second pass removes the round-off of the first
                raised -= raised @ frame.T @ frame
            new = np.linalg.svd(raised, full_matrices=False)[2][
                : self.basis.up_to(reached) - len(frame)
            ]
            frame, newest = np.vstack([frame, new]), new.reshape(-1, *start.shape)
        return frame.reshape(-1, *start.shape)
