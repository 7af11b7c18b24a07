"""The vertices of a small polytope, in any units. Rows act on (w, 1)."""

from itertools import combinations, product
from math import comb

import numpy as np

from droc import limits
from droc.algebra.conditioning import equilibrated, equilibrators
from droc.ir.arrays import Array
from droc.ir.tolerances import LAST_DIGITS

_MOST_WORK = 5_000_000
_SINGULAR = 1e14  # a condition number, once the units are taken out
_INDISTINCT = 1e-8  # the share of a polytope's width by which a corner may be uncertain


def encloses(normals: Array) -> bool:
    """Whether half-spaces with these normals have no direction of recession."""
    axial = normals[np.count_nonzero(normals, axis=1) == 1]
    if ((axial > 0).any(axis=0) & (axial < 0).any(axis=0)).all():
        return True
    if len(normals) <= normals.shape[1]:
        return False
    normals = equilibrated(normals)
    if np.linalg.matrix_rank(normals) < normals.shape[1]:
        return False
    from scipy.optimize import nnls

    # At full rank, that is so exactly if a combination with positive weights vanishes.
    weights = 1 + nnls(normals.T, -normals.sum(axis=0))[0]
    return bool((np.abs(weights @ normals) <= 1e-13 * weights @ np.abs(normals)).all())


def corners(sides: Array, planes: Array) -> Array | None:
    """The vertices of the bounded set sides >= 0, planes = 0; None if many, or inaccurate."""
    size = sides.shape[1] - 1
    if (np.count_nonzero(sides[:, :-1], axis=1) == 1).all() and not len(planes):
        if size > np.log2(limits.PIECES):
            return None
        ends = [(-sides[:, -1] / np.where(c, c, np.nan))[c != 0] for c in sides.T[:-1]]
        return np.array(list(product(*ends)))
    basis = _independent(planes)
    free = size - len(basis)
    if comb(len(sides), free) * size**2 > _MOST_WORK:
        return None
    chosen = np.array(list(combinations(range(len(sides)), free)), dtype=np.int64)
    points, errors = _meeting_points(
        np.hstack([sides[chosen], np.broadcast_to(basis, (len(chosen), *basis.shape))])
    )
    rows = np.vstack([sides, planes, -planes])
    normals, levels = rows[:, :-1].T, rows[:, -1]
    slack = points @ normals + levels
    noise = 4 * LAST_DIGITS * (np.abs(points) @ np.abs(normals) + np.abs(levels))
    doubt = noise + errors @ np.abs(normals)
    inside = (slack >= -doubt).all(axis=1)
    points, slack, noise, doubt = points[inside], slack[inside], noise[inside], doubt[inside]
    if not len(points):
        return np.zeros((0, size))
    if (slack < -noise - _INDISTINCT * np.ptp(points, axis=0) @ np.abs(normals)).any():
        return None
    # A corner at which more sides meet than it needs is found several times.
    tight = slack <= np.minimum(doubt, 64 * noise + LAST_DIGITS * slack.max(axis=0))
    name = np.where(tight[:, : len(sides)].sum(axis=1) > free, -1, np.arange(len(points)))
    points = points[np.unique(np.column_stack([tight, name]), axis=0, return_index=True)[1]]
    return np.unique(points, axis=0) if len(points) <= limits.PIECES else None


def _independent(planes: Array) -> Array:
    normals, kept = equilibrated(planes[:, :-1]) if len(planes) else planes, list[int]()
    for row in range(len(planes)):
        if np.linalg.matrix_rank(normals[[*kept, row]]) > len(kept):
            kept.append(row)
    return planes[kept]


def _meeting_points(bases: Array) -> tuple[Array, Array]:
    """Where the rows of each regular basis are zero, and a bound on each coordinate's error."""
    rows, columns = equilibrators(bases[:, :, :-1])
    matrices, targets = bases[:, :, :-1] * rows * columns, -bases[:, :, -1:] * rows
    regular = np.linalg.cond(matrices) < _SINGULAR
    matrices, targets, columns = matrices[regular], targets[regular], columns[regular, 0]
    inverses = np.linalg.inv(matrices)
    points = inverses @ targets
    for _ in range(2):
        points += inverses @ (targets - matrices @ points)
    terms = np.abs(matrices) @ np.abs(points) + np.abs(targets)
    errors = 2 * np.abs(inverses) @ (np.abs(targets - matrices @ points) + LAST_DIGITS * terms)
    return points[..., 0] * columns, errors[..., 0] * columns
