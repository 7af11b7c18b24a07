"""Mending a matrix that is symmetric or semidefinite but for the rounding of its entries."""

import numpy as np

from droc.algebra.matrices import balanced
from droc.ir.arrays import Array
from droc.ir.symbols import Symbols
from droc.ir.tolerances import ROUND_OFF

# A few units in the last place of a single-precision number.
_SINGLE = 2.0**-22
_MOST_DIGITS = 12
# Entries such as 2, 0.9 or 1.1 are meant as they stand. With no decimal, with one and with more:
# the significant digits that some entry must show for the matrix to count as rounded, and the
# steps of the last decimal that the largest must span.
_SIGNS_OF_ROUNDING = (4, 1000), (2, 100), (2, 20)


def rounding_errors(matrix: Array) -> Array:
    """How far each entry of a square matrix may be from the number that it stands for.

    The entries may have been cut to single precision, to a number of decimals, or to a number of
    significant digits. Zeros at the end do not show, so the longest entry gives that number.
    """
    size = np.abs(matrix)
    unit = np.sqrt(np.diag(size))
    errors: Array = _SINGLE * np.maximum(size, np.outer(unit, unit))
    entries = size[size > 0]
    if not entries.size:
        return errors
    leading = np.floor(np.log10(entries) + 1e-12)
    digits = _digits(entries / 10.0**leading)
    last = (leading - digits + 1).min()
    fewest_digits, fewest_steps = _SIGNS_OF_ROUNDING[int(np.clip(-last, 0, 2))]
    step = 10.0**last
    if digits.max() < fewest_digits or entries.max() < (fewest_steps - 0.5) * step:
        return errors
    steps = np.full(size.shape, step)
    steps[size > 0] = np.maximum(step, 10.0 ** (leading - digits.max() + 1))
    return np.asarray(np.maximum(errors, steps / 2))


def symmetrised(matrix: Array) -> Array:
    """The symmetric part if rounding explains the rest, and else the matrix itself."""
    if np.array_equal(matrix, matrix.T):
        return matrix
    errors = rounding_errors(matrix)
    explained = (np.abs(matrix - matrix.T) <= (errors + errors.T) * (1 + _SINGLE)).all()
    return (matrix + matrix.T) / 2 if explained else matrix


def mended(matrix: Array) -> Array:
    """Symmetrised; and semidefinite, of either sign, if rounding explains why it is not."""
    symmetric = symmetrised(matrix)
    if not np.array_equal(symmetric, symmetric.T):
        return matrix
    sign = -1 if np.trace(matrix) < 0 else 1
    values = np.linalg.eigvalsh(balanced(sign * symmetric)[0])
    if values[0] >= -ROUND_OFF * values[-1] / 10:
        return symmetric
    errors = rounding_errors(matrix)
    used = np.ix_(*[symmetric.any(axis=0)] * 2)
    found = without_noise(sign * symmetric[used], np.maximum(errors, errors.T)[used])
    if found is None:
        return symmetric
    result = np.zeros_like(matrix)
    result[used] = sign * found
    return result


def note_mended(symbols: Symbols, given: Array, result: Array) -> None:
    """A mended matrix no longer shows its rounding, so that is kept for `errors_of`."""
    symbols.memo.setdefault(note_mended, []).append((result, rounding_errors(given)))


def errors_of(symbols: Symbols, matrix: Array) -> Array:
    """As `rounding_errors`, for a matrix that may have been mended."""
    for result, errors in symbols.memo.get(note_mended, []):
        if result.shape == matrix.shape and np.allclose(result, matrix, ROUND_OFF, 0):
            return np.asarray(errors + errors.T)
    return rounding_errors(matrix)


def _digits(mantissas: Array) -> Array:
    """The significant digits of numbers from 1 to 10. One that shows many is taken to show all."""
    digits = np.full(len(mantissas), 17)
    for count in range(_MOST_DIGITS, 0, -1):
        digits[np.abs(mantissas.round(count - 1) - mantissas) <= 1e-15 * mantissas] = count
    return digits


def without_noise(matrix: Array, errors: Array) -> Array | None:
    """The matrix without the eigenvalues that the errors explain; None if a negative one is left.

    Rounding scatters the zero eigenvalues to both sides. The positive ones must go too, since a
    spurious variance of 1e-6 is a standard deviation of 1e-3.
    """
    if not np.diag(errors).all():
        return None
    unit = np.sqrt(np.diag(errors))
    scale = np.outer(unit, unit)
    values, vectors = np.linalg.eigh(matrix / scale)
    errors = errors / scale
    # The most that the errors can move each eigenvalue. To need all of it is no sign of rounding.
    reach = (np.abs(vectors) * (errors @ np.abs(vectors))).sum(axis=0)
    if (values < -0.999 * reach).any():
        return None
    # Independent errors have about the first norm, and the least eigenvalue shows their true size.
    noise = min(1.5 * np.linalg.norm(errors, axis=1).max(), 30 * abs(values[0]))
    kept = values > np.minimum(reach, noise)
    root = unit[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    product = root @ root.T
    result: Array = (product + product.T) / 2
    return result
