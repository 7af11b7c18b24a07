"""Constant matrices, judged and factored after balancing, so that their units change nothing."""

import numpy as np

from droc.ir.arrays import Array
from droc.ir.tolerances import INDEFINITE, ROUND_OFF

_SINGULAR = 1e14
_BALANCING_ROUNDS = 12


def balanced(matrices: Array) -> tuple[Array, Array]:
    """For symmetric matrices A on the last two axes, B and u with A = B * outer(u, u).

    No entry of B is much above 1 in size. For a covariance, B is the correlation matrix.
    """
    size = np.abs(matrices)
    unit = np.sqrt(np.einsum("...ii->...i", size))
    if not unit.all():
        # A row with a zero on the diagonal takes its unit from the rows that it meets.
        met = (size / np.where(unit > 0, unit, np.inf)[..., None, :]).max(axis=-1)
        unit = np.select([unit > 0, met > 0], [unit, met], np.sqrt(size.max(axis=-1)))
        unit[unit == 0] = 1
    for _ in range(_BALANCING_ROUNDS):
        largest = (size / unit[..., None] / unit[..., None, :]).max(axis=-1, initial=1)
        if largest.max(initial=1) <= 2:
            break
        unit = unit * np.sqrt(largest)
    return matrices / unit[..., None] / unit[..., None, :], unit


def is_semidefinite(matrices: Array) -> bool:
    """Whether all the symmetric matrices are positive semidefinite, up to round-off."""
    return bool(np.linalg.eigvalsh(balanced(matrices)[0]).min(initial=0) >= -INDEFINITE)


def least_eigenvalue(matrix: Array) -> float:
    """Of a symmetric matrix that is not semidefinite, to six digits.

    An eigenvalue routine would lose it beside the entries of a component in larger units, so
    this bisects on the shift that makes the matrix semidefinite.
    """
    high = np.log(2 * np.abs(matrix).sum(axis=1).max())
    low = high - 200
    while high - low > 1e-6:
        middle = (low + high) / 2
        try:
            np.linalg.cholesky(matrix + np.exp(middle) * np.eye(len(matrix)))
            high = middle
        except np.linalg.LinAlgError:
            low = middle
    return -float(np.exp(high))


def square_root(matrix: Array) -> Array:
    """The symmetric root of a semidefinite matrix, each entry accurate in its own units."""
    from scipy.linalg.lapack import dgejsv

    correlation, unit = balanced(matrix)
    values, vectors = np.linalg.eigh(correlation)
    values[values <= ROUND_OFF * values.max(initial=0)] = 0
    if not values.any():
        return np.zeros_like(matrix)
    unit = unit * (np.diag(matrix) > 0)
    factor = unit[:, None] * vectors * np.sqrt(values)
    # The root is the factor's polar part. Jacobi's SVD is accurate however the columns are scaled.
    _, left, right, *_ = dgejsv(factor.T, joba=0, jobu=1, jobv=0, jobr=0, jobp=0)
    root = factor @ left @ right.T
    # Of two mirrored entries, the one in the smaller row has the smaller error.
    rank = unit.argsort().argsort()
    result: Array = np.where(rank[:, None] <= rank, root, root.T)
    return result


def inverse(matrix: Array) -> Array | None:
    """None if no scaling of its rows and columns keeps the matrix clear of being singular."""
    rows, columns = np.ones((len(matrix), 1)), np.ones(len(matrix))
    if not (matrix.size and matrix.any(axis=0).all() and matrix.any(axis=1).all()):
        return None
    for _ in range(_BALANCING_ROUNDS):
        size = np.abs(matrix) / rows / columns
        rows = rows * np.sqrt(size.max(axis=1, keepdims=True))
        columns = columns * np.sqrt(size.max(axis=0))
    rows, columns = (np.exp2(np.log2(unit).round()) for unit in (rows, columns))
    scaled = matrix / rows / columns
    try:
        found = np.linalg.inv(scaled)
        growth = np.abs(found) @ np.abs(scaled)
        # Its spectral radius is the least condition number over all scalings (Bauer).
        if (
            not growth.sum(axis=1).max() < _SINGULAR
            and np.abs(np.linalg.eigvals(growth)).max() > _SINGULAR
        ):
            return None
    except np.linalg.LinAlgError:
        return None
    result: Array = found / columns[:, None] / rows.T
    # Round-off must not make the inverse of a covariance asymmetric.
    return (result + result.T) / 2 if np.array_equal(matrix, matrix.T) else result
