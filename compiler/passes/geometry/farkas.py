"""Certificates that inequalities have no common solution, checked to round-off.

No solver's tolerance enters, and each sum is judged against its own terms, so the verdicts do not
depend on units. An inequality is a row or a quadratic form in (w, 1) that must be at least zero,
or above zero if it is strict.
"""

import numpy as np

from droc.ir.arrays import Array

CERTIFICATE_ERROR = 16 * float(np.finfo(float).eps)  # as a share of the terms of a sum

_SOLVED = 1e-13  # what a factorisation may leave of such a sum
_LEAST_WEIGHT = 1e-6  # the share of a certificate that must fall on strict inequalities


def rows_conflict(rows: Array, strict: Array, errors: Array) -> bool | None:
    """Motzkin's transposition theorem, for levels known to within `errors`; None if in doubt."""
    from scipy.optimize import nnls

    units = np.abs(rows[:, :-1]).max(axis=1, initial=0)
    units = np.where(units > 0, units, 1)
    slopes, levels, errors = rows[:, :-1] / units[:, None], rows[:, -1] / units, errors / units
    system = np.vstack([slopes.T, levels + errors / 4 * ~strict, strict])
    system = np.column_stack([system, np.append(np.zeros(slopes.shape[1]), [1, 1])])
    lengths, target = np.linalg.norm(system, axis=0), np.arange(len(system)) == len(system) - 1
    system = system / np.where(lengths, lengths, 1)
    try:
        weights, residual = nnls(system, target, maxiter=30 * len(lengths))
    except RuntimeError:
        return None
    used = weights > _SOLVED * weights.max()
    weights *= used
    weights[used] += np.linalg.lstsq(system[:, used], target - system @ weights)[0]
    weights = np.maximum(weights / np.where(lengths, lengths, 1), 0)[:-1]
    if (np.abs(weights @ slopes) <= _SOLVED * weights @ np.abs(slopes)).all():
        total, error = weights @ levels, weights @ errors
        if total < -error or total <= error and weights @ strict > _LEAST_WEIGHT * weights.sum():
            return True
    return False if residual > 10 * _SOLVED else None


def forms_conflict(forms: Array, strict: Array, planes: Array) -> bool:
    """The S-lemma: whether a mean of two forms is nowhere positive on the planes."""
    forms, terms = _substituted(forms, np.abs(forms), _solutions(planes))
    if (strict & ~forms.any(axis=(1, 2))).any():
        return True
    centres = [np.append(np.linalg.lstsq(f[:-1, :-1], -f[:-1, -1])[0], 1) for f in forms]
    for point in centres:
        if (
            forms @ point @ point > CERTIFICATE_ERROR * terms @ np.abs(point) @ np.abs(point)
        ).all():
            return False
    shift = np.eye(forms.shape[1])
    shift[:, -1] = centres[0]
    forms, terms = _balanced(*_substituted(forms, terms, shift))
    errors = CERTIFICATE_ERROR * len(shift) * terms.max(axis=(1, 2))
    if not strict.any():  # a little wider, a closed set is inside an open one
        forms[0, -1, -1] += 1e3 * errors.max()
        strict = np.array([True, False])
    return _has_negative_mean(forms, strict, errors)


def _has_negative_mean(forms: Array, strict: Array, errors: Array) -> bool:
    """The largest eigenvalue is convex in the weights, so bisection finds its least value."""
    low, high = 0.0, 1.0
    for _ in range(55):
        share = (low + high) / 2
        weights = np.array([share, 1 - share])
        values, vectors = np.linalg.eigh(np.tensordot(weights, forms, 1))
        error, on_strict = weights @ errors, weights @ strict
        if values[-1] < -error or on_strict > _LEAST_WEIGHT and values[-1] <= error * on_strict:
            return True
        first, second = forms @ vectors[:, -1] @ vectors[:, -1]
        if first > errors[0] and second > errors[1]:
            return False
        low, high = (low, share) if first > second else (share, high)
    return False


def _solutions(planes: Array) -> Array:
    """A matrix that maps (u, 1) to the points (w, 1) of the planes."""
    if not len(planes):
        return np.eye(planes.shape[1])
    normals = planes[:, :-1]
    free = np.linalg.svd(normals)[2][np.linalg.matrix_rank(normals) :].T
    free[np.abs(free) < CERTIFICATE_ERROR] = 0
    point = np.linalg.lstsq(normals, -planes[:, -1])[0]
    return np.block([[free, point[:, None]], [np.zeros(free.shape[1]), 1.0]])


def _substituted(forms: Array, terms: Array, matrix: Array) -> tuple[Array, Array]:
    """The forms in new coordinates, and the size of the terms that each entry is a sum of."""
    forms, terms = matrix.T @ forms @ matrix, np.abs(matrix.T) @ terms @ np.abs(matrix)
    kept = np.abs(forms) > CERTIFICATE_ERROR * terms
    return forms * kept, terms * kept


def _balanced(forms: Array, terms: Array) -> tuple[Array, Array]:
    """In the units of the first form, so that a small ellipsoid is not lost beside its axes."""
    size = np.abs(forms[0])
    axes = np.sqrt(np.where(size.diagonal()[:-1] > 0, size.diagonal()[:-1], size[:-1].max(axis=1)))
    axes = np.where(axes > 0, axes, axes.max(initial=0) or 1.0)
    last = max(np.sqrt(size[-1, -1]), (size[-1, :-1] / axes).max(initial=0)) or 1.0
    units = np.outer(np.append(axes, last), np.append(axes, last))
    largest = np.abs(forms / units).max(axis=(1, 2), keepdims=True)
    units = units * np.where(largest > 0, largest, 1)
    return forms / units, terms / units
