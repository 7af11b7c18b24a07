"""The matrix of a polynomial f on a polytope: the integral there of f b b', for the basis b.

Axes that no face ties together are independent, so a monomial's matrix is a product of small
tables, entry by entry. Boxes and plain polynomials thus need no rule in more than one dimension.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from droc.algebra.graph import chain_edges, components
from droc.ambiguity.density import limits, symmetries
from droc.ambiguity.density.basis import Basis
from droc.ambiguity.density.polynomials import Polynomial, composed, powers_of
from droc.ambiguity.density.polytopes import EVERYWHERE, Polytope, faces_of
from droc.ambiguity.density.tables import Factors, tables
from droc.ir.arrays import Array, Sparse
from droc.ir.errors import LimitError
from droc.ir.tolerances import SUM_ERROR
from droc.limits import enforce


@dataclass(frozen=True, eq=False)
class _Group:
    """Axes that are integrated together. `row` is each basis polynomial's factor on them."""

    at: Array
    factors: Factors
    row: Array


class Integrals:
    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self._groups: dict[bytes, _Group] = {}
        self._small: dict[Hashable, tuple[Array, Array]] = {}  # tables on one axis
        self._labels: dict[bytes, Array] = {}
        for i in {axis: i for i, axis in enumerate(basis.axes)}.values():
            self._check_orthonormal(self._group(np.array([i])))

    @cached_property
    def coordinates(self) -> list[Sparse]:
        """The matrix of each standard coordinate."""
        return [self.of({EVERYWHERE: {(i,): 1.0}}) for i in range(self.basis.dimension)]

    def of(self, pieces: dict[Polytope, Polynomial]) -> Sparse:
        total, sizes = np.zeros((self.basis.size, self.basis.size)), np.zeros(self.basis.size)
        for polytope, polynomial in pieces.items():
            matrix, size = self._on(faces_of(polytope, self.basis.dimension), polynomial)
            total, sizes = total + matrix, sizes + size
        return cleaned(total, sizes)

    def _on(self, faces: Array, polynomial: Polynomial) -> tuple[Array, Array]:
        """The matrix, and the size of the terms that add up to its diagonal."""
        tied = max(map(len, self._tied(faces)), default=0)
        turn = symmetries.aligning(self.basis, faces[:, :-1], tied)
        if turn is None:
            return self._as_given(faces, polynomial)
        factor, shift = turn
        normals = faces[:, :-1] @ factor
        normals[np.abs(normals) < 10 * SUM_ERROR] = 0
        mapped = np.column_stack([normals, faces[:, -1] - faces[:, :-1] @ shift])
        change = symmetries.change_of_basis(self.basis, self.coordinates, factor)
        matrix, sizes = self._as_given(mapped, composed(polynomial, *turn))
        return change @ matrix @ change.T, change**2 @ sizes

    def _tied(self, faces: Array) -> list[Array]:
        """The sets of axes that the faces tie together."""
        face, axis = faces[:, :-1].nonzero()
        if not len(axis):
            return []
        if self.basis.is_dependent:
            return [np.arange(axis.max() + 1)]
        label = components(self.basis.dimension, *chain_edges(face, axis))
        return [(label == each).nonzero()[0] for each in np.unique(label[axis])]

    def _as_given(self, faces: Array, polynomial: Polynomial) -> tuple[Array, Array]:
        basis, tied = self.basis, self._tied(faces)
        work = (len(polynomial) + basis.dimension) * basis.size**2
        enforce(work, limits.WORK // 100, "entries in the matrices of a polynomial's terms")
        powers, weights = powers_of(polynomial, basis.dimension), np.array([*polynomial.values()])
        free = np.setdiff1d(np.arange(basis.dimension), np.concatenate([powers[0, :0], *tied]))
        if not basis.is_dependent:
            free = free[np.argsort(~powers[:, free].any(axis=0), kind="stable")]
        groups = [self._group(at) for at in (*tied, *free[:, None])]
        # Past its last group with a face or a power, a monomial's factors are just orthonormal.
        used = np.array([powers[:, group.at].any(axis=1) for group in groups])
        depth = np.maximum((used * np.arange(1, len(groups) + 1)[:, None]).max(axis=0), len(tied))
        found = [self._tables(group, faces, powers) for group in groups[: depth.max()]]

        def total(level: int, terms: list[int]) -> tuple[Array, Array]:
            """Horner's scheme: terms share the tables on which their powers agree."""
            if len(terms) == 1 and depth[terms[0]] <= level:
                return weights[terms[0]] * self._agree(groups[level:]), np.abs(weights[terms])
            (own, own_sizes, which), row = found[level], groups[level].row
            alike = defaultdict(list)
            for term in terms:
                alike[which[term]].append(term)
            matrix = sizes = np.zeros(())
            for k in sorted(alike):
                rest, rest_sizes = total(level + 1, alike[k])
                matrix = matrix + rest * own[k].take(row, 0).take(row, 1)
                sizes = sizes + rest_sizes * own_sizes[k, row]
            return matrix, sizes

        return total(0, list(range(len(weights))))

    def _group(self, at: Array) -> _Group:
        if at.tobytes() not in self._groups:
            both = np.hstack([self.basis.degrees[:, at], self.basis.tails[:, at]])
            kinds, row = np.unique(both, axis=0, return_inverse=True)
            axes = tuple(self.basis.axes[i] for i in at)
            factors = Factors(axes, kinds[:, : len(at)], kinds[:, len(at) :])
            self._groups[at.tobytes()] = _Group(at, factors, row.ravel())
        return self._groups[at.tobytes()]

    def _tables(self, group: _Group, faces: Array, powers: Array) -> tuple[Array, Array, Array]:
        """The distinct tables that the monomials need on a group, their sizes, and each one's."""
        later = powers[:, group.at[-1] + 1 :].sum(axis=1) * self.basis.is_dependent
        rows = np.column_stack([powers[:, group.at], later])
        wanted, which = np.unique(rows, axis=0, return_inverse=True)
        own = faces[faces[:, group.at].any(axis=1)][:, [*group.at, -1]]
        key = group.factors.axes, own.tobytes(), wanted.tobytes()
        found = self._small.get(key) or tables(group.factors, own, wanted)
        if len(group.at) == 1:
            self._small[key] = found
        return *found, which.ravel()

    def _agree(self, groups: list[_Group]) -> Array:
        """Whether two basis polynomials have the same factors on all these axes."""
        if not groups:
            return np.ones(())
        at = np.sort(np.concatenate([group.at for group in groups]))
        if at.tobytes() not in self._labels:
            rows = np.ascontiguousarray(self.basis.degrees[:, at], dtype=np.uint8)
            self._labels[at.tobytes()] = np.unique(rows.view(f"V{len(at)}"), return_inverse=True)[1]
        label = self._labels[at.tobytes()].ravel()
        return np.equal.outer(label, label)

    def _check_orthonormal(self, group: _Group) -> None:
        """This fails if a range is cut off too early, or if the weights underflow."""
        gram = tables(group.factors, np.zeros((0, 2)), np.zeros((1, 2), dtype=np.int64))[0][0]
        comparable = group.factors.tails == group.factors.tails.T
        if np.abs(gram - np.eye(len(gram)))[comparable].max() > limits.TOLERANCE:
            raise LimitError("the basis is not orthonormal in floating point")


def cleaned(matrix: Array, sizes: Array) -> Sparse:
    """The symmetric part, without what is round-off beside the sizes of its row and column."""
    root = np.sqrt(sizes)
    matrix = (matrix + matrix.T) / 2
    return sp.csr_array(np.where(np.abs(matrix) > limits.NOISE * np.outer(root, root), matrix, 0.0))
