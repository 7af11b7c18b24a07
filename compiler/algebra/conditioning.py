"""Small dense linear algebra whose results do not depend on the units of rows and columns."""

import numpy as np

from droc.ir.arrays import Array


def equilibrators(matrices: Array) -> tuple[Array, Array]:
    """Powers of two for the rows and for the columns, which bring the nonzero entries near 1.

    They come shaped to multiply the matrix, or each matrix of a stack.
    """
    used = matrices != 0
    logs = np.log2(np.abs(matrices), out=np.zeros(matrices.shape), where=used)

    def centred(rest: Array, axis: int) -> Array:
        count = np.maximum(used.sum(axis=axis, keepdims=True), 1)
        result: Array = -(rest * used).sum(axis=axis, keepdims=True) / count
        return result

    columns = np.zeros_like(logs[..., :1, :])
    for _ in range(20):
        rows = centred(logs + columns, -1)
        before, columns = columns, centred(logs + rows, -2)
        if np.abs(columns - before).max(initial=0) < 0.25:
            break
    return np.exp2(np.round(rows)), np.exp2(np.round(columns))


def equilibrated(matrices: Array) -> Array:
    rows, columns = equilibrators(matrices)
    result: Array = matrices * rows * columns
    return result


def nearest_zero(affine: Array) -> Array:
    """The point w at which the rows `affine @ (w, 1)` are least, by weighted least squares."""
    rows, columns = equilibrators(affine[:, :-1])
    scaled = affine * rows
    result: Array = np.linalg.lstsq(scaled[:, :-1] * columns, -scaled[:, -1])[0] * columns[0]
    return result


def combinations_of(basis: Array, targets: Array) -> tuple[Array, Array]:
    """Weights with `weights @ basis` nearest to each target, and whether the two are equal.

    Each entry is compared with its own terms, so that a small coefficient is never overlooked.
    """
    rows, columns = equilibrators(basis)
    basis, targets = basis * rows * columns, targets * columns
    inverse = np.linalg.pinv(basis)
    weights = targets @ inverse
    weights += (targets - weights @ basis) @ inverse
    weights[np.abs(weights) < 1e-13 * np.abs(weights).max(axis=1, keepdims=True)] = 0
    terms = np.abs(targets) + np.abs(weights) @ np.abs(basis)
    return weights * rows.T, (np.abs(targets - weights @ basis) <= 1e-12 * terms).all(axis=1)
