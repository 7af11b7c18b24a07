"""Simpler or safer distributions near a given one. The checks decide whether they will do.

Each function accepts atoms, rays and mixtures of them, and returns any other law as it is.
"""

from dataclasses import replace

import numpy as np

from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.certificate.check.distributions import Discrete, Law, Mixture, Rays
from droc.ir.arrays import Array
from droc.ir.sets import RandomBlock
from droc.passes.recovery.atoms import escaping

_FAINT = 2e-7
_SAME = 1e-5
_STRETCH = 1e3
_MOST_MERGED = 300


def tidied(law: Law, block: RandomBlock) -> Law:
    """Without the faint atoms and the near twins that an interior-point method leaves."""
    if isinstance(law, Mixture):
        weights = np.where(law.probabilities < _FAINT, 0, law.probabilities)
        parts = [
            p and tidied(p, block) if w else None for w, p in zip(weights, law.parts, strict=True)
        ]
        return replace(Mixture.of(weights / weights.sum(), parts), unknowns=law.unknowns)
    if not isinstance(law, Discrete | Rays):
        return law
    kept = law.probabilities >= min(_FAINT, law.probabilities.max() * 1e-4)
    if isinstance(law, Discrete) and law.scenarios:
        weights = law.probabilities * kept
        return replace(law, probabilities=weights / weights.sum())
    weights, points = law.probabilities[kept], law.points[kept]
    if len(points) <= _MOST_MERGED:
        from scipy.spatial.distance import cdist

        # Twins give way to the heaviest of them, so that no atom leaves its cell.
        near = cdist(points / block.scale, points / block.scale, "chebyshev") <= _SAME
        heaviest, twin = np.unique((near * weights).argmax(axis=1), return_inverse=True)
        weights, points = np.bincount(twin, weights), points[heaviest]
    if points.shape[1] == 1:
        order = points[:, 0].argsort()
        weights, points = weights[order], points[order]
    return replace(law, probabilities=weights / weights.sum(), points=points)


def absorbed(law: Law, block: RandomBlock) -> Law:
    """Each far atom's moment goes to the heavy atom that lies furthest in its direction.

    An interior-point method lets mass escape wherever it may, even if it need not.
    """
    if isinstance(law, Mixture):
        parts = [part and absorbed(part, block) for part in law.parts]
        return replace(Mixture.of(law.probabilities, parts), unknowns=law.unknowns)
    if not escapes(law, block):
        return law
    moves, weights, far = law.points - block.centre, law.probabilities, _is_far(law, block)
    heavy = (~far & (weights >= min(50 * _FAINT, weights.max() / 2))).nonzero()[0]
    points = law.points.copy()
    host = heavy[((moves[far] / block.scale**2) @ moves[heavy].T).argmax(axis=1)]
    np.add.at(points, host, moves[far] * (weights[far] / weights[host])[:, None])
    return replace(law, probabilities=weights[~far] / weights[~far].sum(), points=points[~far])


def shared_out(law: Law, ball: WassersteinBall, share: float) -> Law:
    """For a ball on a line: the same mean, from an equal move of its outermost samples."""
    points, weights = ball.samples.copy(), ball.weights
    moment = law.probabilities @ law.points - weights @ points
    outwards = (points @ -moment).argsort()
    hosts = outwards[: 1 + weights[outwards].cumsum().searchsorted(share)]
    points[hosts] += moment / weights[hosts].sum()
    return replace(law, probabilities=weights, points=points)


def stretched(law: Law, block: RandomBlock) -> Law:
    """Far atoms go further out with the same second moments, and the mean stays where it is."""
    if isinstance(law, Mixture):
        parts = [part and stretched(part, block) for part in law.parts]
        return replace(Mixture.of(law.probabilities, parts), unknowns=law.unknowns)
    if not escapes(law, block):
        return law
    moves, factor = law.points - block.centre, np.where(_is_far(law, block), _STRETCH, 1.0)
    weights, points = law.probabilities / factor**2, block.centre + moves * factor[:, None]
    host = weights.argmax()
    points[host] += (law.probabilities * (1 - 1 / factor)) @ moves / weights[host]
    return replace(law, probabilities=weights / weights.sum(), points=points)


def _is_far(law: Law, block: RandomBlock) -> Array:
    reach = np.abs((law.points - block.centre) / block.scale).max(axis=1)
    return np.asarray((law.probabilities < 5 * _FAINT) & (reach > 100))


def blended(law: Law, other: Law, share: float) -> Law:
    """The law with a share of another, which mends a fact that the other meets with room."""
    unknowns = {
        name: (1 - share) * value + share * other.unknowns.get(name, value)
        for name, value in law.unknowns.items()
    }
    own, added = (1 - share) * law.probabilities, share * other.probabilities
    if isinstance(law, Mixture) and isinstance(other, Mixture):
        parts = [
            blended(a, b, float(extra / (weight + extra))) if a and b else a or b
            for a, b, weight, extra in zip(law.parts, other.parts, own, added, strict=True)
        ]
        return replace(Mixture.of(own + added, parts), unknowns=unknowns)
    if not isinstance(law, Discrete | Rays):
        return law
    if np.array_equal(law.points, other.points):
        return replace(law, probabilities=own + added, unknowns=unknowns)
    points = np.vstack([law.points, other.points])
    law = replace(law, probabilities=np.append(own, added), points=points, unknowns=unknowns)
    if isinstance(law, Discrete) and isinstance(other, Discrete):
        rows = {key: np.append(row, other.scenarios[key]) for key, row in law.scenarios.items()}
        return replace(law, scenarios=rows)
    return law


def escapes(law: Law, block: RandomBlock) -> bool:
    if isinstance(law, Mixture):
        return any(escapes(part, block) for part in law.parts if part)
    if not isinstance(law, Rays | Discrete) or isinstance(law, Discrete) and law.scenarios:
        return False
    return escaping(law.probabilities, (law.points - block.centre) / block.scale)
