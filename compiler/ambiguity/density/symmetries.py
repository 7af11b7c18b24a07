"""Maps that leave a reference as it is, and bring a region's faces into the first few coordinates.

A half-space under a normal law is then a matter of one coordinate, whatever the dimension.
"""

import numpy as np

from droc.ambiguity.density import limits
from droc.ambiguity.density.basis import Basis
from droc.ir.arrays import Array, Sparse
from droc.ir.errors import LimitError
from droc.ir.tolerances import SUM_ERROR


def aligning(basis: Basis, normals: Array, tied: int) -> tuple[Array, Array] | None:
    """A and c for x = A y + c, if the faces then hold fewer than `tied` coordinates of y."""
    name, size = basis.reference.name, basis.dimension
    if name in ("normal", "ellipsoid") and tied > 1:
        _, values, directions = np.linalg.svd(normals)
        if np.count_nonzero(values > SUM_ERROR * values[0]) < tied:
            return directions.T, np.zeros(size)
    if name == "simplex" and tied > 1:
        # The components and what they leave of 1 are exchangeable. Those with equal slopes go last.
        slopes = np.column_stack([normals, np.zeros(len(normals))])
        _, label, counts = np.unique(slopes, axis=1, return_inverse=True, return_counts=True)
        if size + 1 - counts.max() < tied:
            place = (label.ravel() == counts.argmax()).argsort(kind="stable").argsort()[:size]
            return np.vstack([np.eye(size), -np.ones(size)])[place], (place == size) * 1.0
    return None


def change_of_basis(basis: Basis, coordinates: list[Sparse], matrix: Array) -> Array:
    """In columns, the basis polynomials of y in terms of those of x = matrix @ y + c.

    `coordinates` multiply by each coordinate. Both bases obey the same recurrence, which gives the
    polynomials of each degree from those of the degree before.
    """
    inverse, result = np.linalg.inv(matrix), np.eye(basis.size)
    old = slice(0, 1)
    for degree in range(1, basis.degree + 1):
        new = slice(old.stop, basis.up_to(degree))
        raising = np.array([each[new, old].toarray() for each in coordinates])
        raised = np.tensordot(inverse, raising, 1) @ result[old, old]
        known, wanted = np.hstack(list(raising)).T, np.hstack(list(raised)).T
        result[new, new] = np.linalg.lstsq(known, wanted)[0].T
        old = new
    if np.abs(result.T @ result - np.eye(basis.size)).max() > limits.TOLERANCE:
        raise LimitError("the basis cannot be mapped to the faces of the region in floating point")
    return result
