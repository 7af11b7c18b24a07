"""Nested Gauss rules inside a polytope.

Each coordinate in turn is cut at the corners of the slice that the earlier ones leave. Between two
cuts the integral over the later coordinates is smooth, and for a flat reference a polynomial.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from math import comb

import numpy as np

from droc.ambiguity.density import limits
from droc.ambiguity.density.axes import Arcsine, Axis, BallAxis, SimplexAxis
from droc.ir.arrays import Array
from droc.limits import enforce

CHUNK = 1_000_000  # entries of a working array
_SLIVER = 1e-14
# A corner that is wrongly kept costs a needless cut, and one wrongly dropped the answer.
_NEARLY = 1e-9


@dataclass(frozen=True, eq=False)
class Lines:
    """Nodes t and roots of weights for all axes but the last, and each one's range in that."""

    t: Array
    roots: Array
    low: Array
    high: Array


def gauss(axis: Axis, low: Array, high: Array, count: int, cluster: bool) -> tuple[Array, Array]:
    """A row of nodes t for each range of the smooth variable, and the roots of their weights."""
    nodes, weights = _legendre(count, cluster)
    half = (high - low)[:, None] / 2
    u = low[:, None] + half * (nodes + 1)
    return axis.from_smooth(u), np.sqrt(half * weights) * np.exp(axis.log_density(u) / 2)


def lines_in(axes: tuple[Axis, ...], faces: Array, degree: int, counts: list[int]) -> Lines:
    """For the rows (a, b) of `faces`, the region a @ x <= b within the support."""
    ends = [axis.from_smooth(np.array(axis.ends(degree), dtype=float)) for axis in axes]
    faces = np.vstack([faces, _support(axes, ends)])
    is_ball = isinstance(axes[0], BallAxis) and not isinstance(axes[0], Arcsine)
    x = t = roots = np.zeros((1, 0))
    scale = np.ones(1)
    for level, axis in enumerate(axes):
        cuts = _range(faces, x, scale[:, None] * ends[level])
        if level < len(axes) - 1:
            corners = _corners(faces, x, scale if is_ball else None)
            cuts = np.sort(np.clip(corners, cuts[:, :1], cuts[:, 1:]), axis=1)
        cuts = axis.to_smooth(np.clip(cuts / scale[:, None], *ends[level]))
        parent, place = (np.diff(cuts, axis=1) > _SLIVER).nonzero()
        low, high = cuts[parent, place], cuts[parent, place + 1]
        enforce(len(low) * np.prod(counts[level:], dtype=float), limits.NODES, "quadrature nodes")
        if level == len(axes) - 1:
            break
        # Nodes that crowd the ends of a range take out square roots there.
        new, weight = (a.ravel() for a in gauss(axis, low, high, counts[level], axis.rough))
        parent = parent.repeat(counts[level])
        x = np.column_stack([x[parent], new * scale[parent]])
        t, roots = np.column_stack([t[parent], new]), np.column_stack([roots[parent], weight])
        scale = np.maximum(scale[parent] * axis.shrink(new), 1e-150)
    return Lines(t[parent], roots[parent], low, high)


@lru_cache(maxsize=256)
def _legendre(count: int, cluster: bool) -> tuple[Array, Array]:
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(count)
    if not cluster:
        return nodes, weights
    return np.sin(nodes * np.pi / 2), weights * np.cos(nodes * np.pi / 2) * np.pi / 2


def _support(axes: tuple[Axis, ...], ends: list[Array]) -> Array:
    """The flat faces of the support. An unbounded one is cut off where it has no weight."""
    eye, (low, high) = np.eye(len(axes)), np.transpose(ends)
    if isinstance(axes[0], SimplexAxis):
        return np.vstack([np.column_stack([-eye, low]), np.ones(len(axes) + 1)])
    if type(axes[0]) is BallAxis:
        return np.zeros((0, len(axes) + 1))
    return np.vstack([np.column_stack([-eye, -low]), np.column_stack([eye, high])])


def _range(faces: Array, x: Array, ends: Array) -> Array:
    """What the faces that hold no later coordinate leave of the next one's range."""
    level, (low, high) = x.shape[1], ends.T
    for face in faces[(faces[:, level] != 0) & ~faces[:, level + 1 : -1].any(axis=1)]:
        limit = (face[-1] - x @ face[:level]) / face[level]
        low, high = (
            (low, np.minimum(high, limit)) if face[level] > 0 else (np.maximum(low, limit), high)
        )
    return np.column_stack([low, np.maximum(low, high)])


def _corners(faces: Array, x: Array, radius: Array | None) -> Array:
    """The next coordinate of each corner of each slice, in rows that are filled up with NaN.

    In a ball of this radius, the ends of each circle in which faces meet the sphere count as well.
    """
    level = x.shape[1]
    faces = faces[faces[:, level:-1].any(axis=1)]
    normals = faces[:, level:-1]
    size = normals.shape[1]
    flats = [_flats(normals, count) for count in range(size if radius is None else 0, size + 1)]
    width = 2 * sum(len(chosen) for chosen, _, _ in flats)
    step = max(1, CHUNK // max(1, width * max(len(faces), size)))
    enforce(float(len(x)) * width * len(faces), limits.WORK // 100, "tests of corners")
    parts = [np.zeros((0, 0))]
    for start in range(0, len(x), step):
        rows = slice(start, start + step)
        slack = faces[:, -1] - x[rows] @ faces[:, :level].T
        radii = None if radius is None else radius[rows]
        points = np.hstack([_points(slack, *flat, radii) for flat in flats])
        noise = _NEARLY * (1 + np.abs(points).max(axis=2, keepdims=True) + np.abs(slack[:, None]))
        inside = (points @ normals.T - slack[:, None] <= noise).all(axis=2)
        found = np.sort(np.where(inside, points[:, :, 0], np.nan), axis=1)
        parts.append(found[:, : inside.sum(axis=1).max()])
    most = max(part.shape[1] for part in parts)
    padded = [np.pad(p, ((0, 0), (0, most - p.shape[1])), constant_values=np.nan) for p in parts]
    return np.vstack(padded)


def _flats(normals: Array, count: int) -> tuple[Array, Array, Array | None]:
    """Each choice of independent faces; the map from their offsets to the nearest point at which
    they meet; and, if they meet in more, the direction from it in which the first axis rises."""
    size = normals.shape[1]
    enforce(comb(len(normals), count), limits.CORNERS, "possible corners of a region")
    choices = list(combinations(range(len(normals)), count))
    chosen = np.array(choices, dtype=np.int64).reshape(len(choices), count)
    left, values, right = np.linalg.svd(normals[chosen])
    apart = (values > 1e-13 * values[:, :1]).all(axis=1)
    chosen, left, values, right = chosen[apart], left[apart], values[apart], right[apart]
    if count == size:
        return chosen, np.linalg.inv(normals[chosen]), None
    nearest = (right[:, :count].mT / values[:, None]) @ left.mT
    along = right[:, count:]
    direction = np.einsum("ck,cki->ci", along[:, :, 0], along)
    rises = np.linalg.norm(direction, axis=1, keepdims=True) > 1e-12
    direction = np.where(rises, direction, along[:, 0])
    return chosen, nearest, direction / np.linalg.norm(direction, axis=1, keepdims=True)


def _points(
    slack: Array, chosen: Array, nearest: Array, direction: Array | None, radius: Array | None
) -> Array:
    points: Array = np.einsum("cij,pcj->pci", nearest, slack[:, chosen])
    if radius is None:
        return points
    spare = radius[:, None, None] ** 2 - (points**2).sum(axis=2, keepdims=True)
    points = np.where(spare >= -_NEARLY, points, np.nan)
    if direction is None:
        return points
    reach = np.sqrt(np.maximum(spare, 0)) * direction
    return np.hstack([points - reach, points + reach])
