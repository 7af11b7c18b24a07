"""Eigenvalues that are proved by a Cholesky factor, whose accuracy does not depend on scaling.

Over a lognormal reference, the entries of one matrix may span twenty orders of magnitude.
"""

import numpy as np

from droc.ir.arrays import Array
from droc.ir.tolerances import INDEFINITE

_EIGENVALUE = 1e-9


def sign_of(matrix: Array) -> int:
    """1 if a symmetric matrix is positive semidefinite, else -1 if negative, else 0."""
    size = np.abs(np.diag(matrix))
    # Rows that are small beside the first hold only the quadrature's absolute accuracy.
    margin = np.diag(INDEFINITE * (size + 1e-3 * np.median(np.abs(matrix).max(axis=1))) + 1e-300)
    return next((sign for sign in (1, -1) if _is_definite(sign * matrix + margin)), 0)


def top(matrix: Array) -> tuple[float, Array] | None:
    """The largest eigenvalue and a unit eigenvector, unless round-off hides them."""
    # Graded matrices keep their small eigenvalues if the large entries come first.
    vector = np.linalg.eigh(matrix[::-1, ::-1])[1][::-1, -1]
    value = float(vector @ matrix @ vector)
    margin = _EIGENVALUE * max(abs(value), 1e-3 * np.abs(matrix[0]).max(), 1e-300)
    is_proved = _is_definite((value + margin) * np.eye(len(matrix)) - matrix)
    return (value, vector) if is_proved else None


def _is_definite(matrix: Array) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
