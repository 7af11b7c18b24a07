"""Endpoints that attain the Gauss bound.

The duals fix only two moments of the endpoints in each cell. A ray's mass beyond a face is concave
in the endpoint's height (see `Face`), so by Jensen's inequality all heights must be equal.
"""

import numpy as np

from droc.algebra.points import values_at
from droc.ambiguity.unimodal.events import Face
from droc.ambiguity.unimodal.parts import Part
from droc.ir.arrays import Array
from droc.ir.measures import Atoms, Duals

_NOISE = 1e-9  # of a variance
_ESCAPING = 1e-7  # the share of the mass that carries a spare variance far out


def with_equal_heights(part: Part, faces: list[Face], _: Duals, atoms: Atoms) -> Atoms:
    """The same mean and covariance, for endpoints that no support confines."""
    if not faces:
        return atoms
    ids, mass = part.cells.support.ids, atoms.weights.sum()
    shares = atoms.weights / mass
    centre = shares @ atoms.points
    offsets = (atoms.points - centre) * np.isin(ids, part.variables)
    variances, axes = np.linalg.eigh((offsets.T * shares) @ offsets)
    axes = (axes[:, variances > _NOISE] * np.sqrt(variances[variances > _NOISE])).T

    # Along each axis, the height is middle + slope * s + square * s^2.
    middle, ahead, behind = (
        values_at(part.ctx.symbols, faces[0].height, ids, centre + steps).ravel()
        for steps in (np.zeros((1, len(ids))), axes, -axes)
    )
    slope, square = (ahead - behind) / 2, (ahead + behind) / 2 - middle
    curved = (square > _NOISE) & (faces[0].degree == 2)
    weights, steps = _onto_the_quadric(axes[curved], slope[curved], square[curved])
    if count := 2 * int((~curved).sum()):
        far = axes[~curved] * np.sqrt(count / (2 * _ESCAPING))
        weights = np.append(weights * (1 - _ESCAPING), np.full(count, _ESCAPING / count))
        steps = np.vstack([steps, far, -far])
    return Atoms(weights * mass, centre + steps, escapes=count > 0)


def _onto_the_quadric(axes: Array, slope: Array, square: Array) -> tuple[Array, Array]:
    """Weights and steps from the centre: on each axis, the two points that have the mean height."""
    if not len(axes):
        return np.ones(1), np.zeros((1, axes.shape[1]))
    gap = np.sqrt(slope**2 + 4 * square * square.sum())
    roots = np.array([gap - slope, -gap - slope]) / (2 * square)
    weights = np.abs(roots[::-1]) / (roots[0] - roots[1]) * square / square.sum()
    return weights.ravel(), np.vstack(roots[..., None] * axes)
