"""A moment matrix as a sum of squares v v', with each v = sqrt(mass) (point, 1) in a region.

One quadratic constraint is met by plane rotations (Sturm and Zhang, On cones of nonnegative
quadratic functions, Proposition 3). For several, a rotation is searched for by least squares.
"""

import numpy as np

from droc.ir.arrays import Array
from droc.passes.geometry.regions import Region, as_form

_MOST_UNKNOWNS = 600
_RESTARTS = 12
_MET = 1e-9


def decompose(matrix: Array, region: Region | None, noise: float, search: bool) -> Array:
    """The vectors, in rows. Where none are found that all lie in the region, the nearest are.

    A search pays only after an exact rule, where such vectors are known to exist.
    """
    # An outcome that a rule added may be far larger than the others.
    unit = np.sqrt(np.maximum(matrix.diagonal(), 1))
    values, vectors = np.linalg.eigh(matrix / np.outer(unit, unit))
    kept = values > noise
    root = (vectors[:, kept] * np.sqrt(values[kept])).T * unit
    if not len(root):
        return np.asarray(root)
    corner = np.zeros_like(matrix)
    corner[-1, -1] = 1
    best = _upright(_equalised(root, corner), region)
    if region is None or len(root) == 1:
        return best
    for form in _guides(region, matrix, corner):
        if _misses(best, region) <= _MET:
            return best
        tried = _upright(_equalised(root, form), region)
        best = min(best, tried, key=lambda found: _misses(found, region))
    if not search or _misses(best, region) <= 100 * _MET:
        return best
    return _searched(root, region, best)


def _guides(region: Region, matrix: Array, corner: Array) -> list[Array]:
    """Forms whose equal sharing may be all that the region asks."""
    levels = [f - corner * (f * matrix).sum() / max(matrix[-1, -1], 1e-300) for f in region.forms]
    sides = region.halfspaces[:4]
    slabs = [np.outer(a, b) + np.outer(b, a) for k, a in enumerate(sides) for b in sides[:k]]
    return [*region.forms[:4], *levels[:2], *slabs, *map(as_form, sides)]


def _equalised(root: Array, form: Array) -> Array:
    """Rows with the same sum of squares, at all of which the form has one value."""
    rows = root.copy()
    excess = np.einsum("ki,ij,kj->k", rows, form, rows)
    level = excess.mean()
    excess -= level
    for _ in range(len(rows) - 1):
        i, j = excess.argmax(), excess.argmin()
        if not excess[i] > 0 > excess[j]:
            break
        cross = rows[i] @ form @ rows[j]
        # The smaller root of excess[i] + 2 t cross + t^2 excess[j], without cancellation.
        t = -excess[i] / (cross + np.copysign(np.sqrt(cross**2 - excess[i] * excess[j]), cross))
        rows[[i, j]] = np.array([[1, t], [-t, 1]]) @ rows[[i, j]] / np.hypot(1, t)
        excess[i], excess[j] = 0, excess[i] + excess[j]
    return rows


def _sides(region: Region | None, order: int) -> Array:
    """The half-spaces of the region's cone."""
    mass = np.eye(order)[-1:]
    return mass if region is None else np.vstack([mass, region.halfspaces])


def _upright(rows: Array, region: Region | None) -> Array:
    """Each row with the sign that suits the half-spaces."""
    slack = rows @ _sides(region, rows.shape[1]).T
    result: Array = rows * np.where(slack.min(axis=1) + slack.max(axis=1) < 0, -1, 1)[:, None]
    return result


def _slacks(rows: Array, region: Region) -> Array:
    curved = np.einsum("ki,fij,kj->kf", rows, region.forms, rows)
    return np.hstack([rows @ _sides(region, rows.shape[1]).T, curved])


def _misses(rows: Array, region: Region) -> float:
    return float(-_slacks(rows, region).min(initial=0))


def _searched(root: Array, region: Region, best: Array) -> Array:
    from scipy.optimize import least_squares

    rank, order = root.shape
    sides, (first, second) = _sides(region, order) @ root.T, np.triu_indices(rank)
    forms, eye = root @ region.forms @ root.T, np.eye(rank)

    def residuals(flat: Array) -> Array:
        turn = flat.reshape(-1, rank)
        outside = np.minimum(_slacks(turn @ root, region), 0)
        return np.append((turn.T @ turn - eye)[first, second], outside)

    def jacobian(flat: Array) -> Array:
        turn = flat.reshape(-1, rank)
        gram = np.einsum("kp,pi->pki", turn[:, first], eye[second])
        gram += np.einsum("kp,pi->pki", turn[:, second], eye[first])
        slopes = np.hstack(
            [
                np.broadcast_to(sides, (len(turn), *sides.shape)),
                2 * np.einsum("fij,kj->kfi", forms, turn),
            ]
        )
        slopes *= (_slacks(turn @ root, region) < 0)[:, :, None]
        outside = np.einsum("kfi,kl->kfli", slopes, np.eye(len(turn)))
        return np.vstack([gram.reshape(-1, flat.size), outside.reshape(-1, flat.size)])

    random, least = np.random.default_rng(0), _misses(best, region)
    for attempt in range(_RESTARTS):
        count = rank + attempt // 2
        if count * rank > _MOST_UNKNOWNS or least <= 100 * _MET:
            break
        start = np.linalg.qr(random.normal(size=(count, rank)))[0]
        start *= np.where(start @ root[:, -1] < 0, -1, 1)[:, None]
        found = least_squares(
            residuals, start.ravel(), jacobian, xtol=1e-14, ftol=1e-6, gtol=1e-15, max_nfev=100
        )
        if (miss := float(np.abs(found.fun).max())) < least:
            best, least = found.x.reshape(-1, rank) @ root, miss
    result: Array = best[np.abs(best).max(axis=1) > 1e-5]
    return result
