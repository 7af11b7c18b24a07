"""Finite supports, their probabilities, and divergences and test statistics of those."""

import numpy as np

from droc.certificate.check import distances
from droc.certificate.check.block_reader import Fact
from droc.certificate.check.distributions import Discrete, Law
from droc.certificate.check.functions import normalised
from droc.ir.arrays import Array

# The least size of a fact about probabilities.
_PROBABILITY = 0.05


def on_support(fact: Fact) -> float:
    given, columns = fact.given("Y", "weights"), fact.columns
    rows = fact.supports[_key(fact)] = given["Y"].reshape(-1, len(columns))
    is_free = fact.call.function.id == "rows"
    weights = None if is_free else normalised(given.get("weights"), len(rows))
    if fact.surely:
        possible = rows if weights is None else rows[weights > 0]
        gaps = np.abs(possible - fact.law.points[0, columns]) / fact.scale
        return float(gaps.max(axis=1).min())
    p, points, row = _on_rows(fact.law, _key(fact))
    off = np.abs(points[:, columns] - rows[row]) / fact.scale if len(p) else np.ones(1)
    wrong = 0 if weights is None else np.abs(np.bincount(row, p, len(rows)) - weights).sum()
    return float(max(off.max(), wrong, abs(p.sum() - 1)))


def probabilities(fact: Fact) -> Array:
    p, _, row = _on_rows(fact.law, _key(fact))
    fact.has_size(_PROBABILITY)
    return np.bincount(row, p, len(fact.supports[_key(fact)]))


def distance(fact: Fact) -> float:
    name, p = fact.call.function.id, probabilities(fact)
    given = fact.given(*distances.ARGUMENTS[name])
    q = np.broadcast_to(given.get("q", np.full(1, 1 / len(p))).ravel(), len(p)).clip(0)
    # Constants that sum to 1 up to round-off are normalised; unknowns need not sum to 1.
    q = q / q.sum() if abs(q.sum() - 1) <= 1e-6 else q
    return distances.between(name, p, q, given, fact.supports[_key(fact)])


def _key(fact: Fact) -> tuple[int, ...]:
    return tuple(sorted(fact.columns.tolist()))


def _on_rows(law: Law, key: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """The mass, the point and the row of each atom that claims to be a row of this support."""
    if isinstance(law, Discrete) and key in law.scenarios:
        return law.probabilities, law.points, law.scenarios[key]
    found = [(np.zeros(0), law.points[:0], np.zeros(0, dtype=np.int64))]
    for weight, part in zip(law.probabilities, getattr(law, "parts", ()), strict=False):
        if part:
            p, points, row = _on_rows(part, key)
            found.append((weight * p, points, row))
    p, points, row = (np.concatenate(column) for column in zip(*found, strict=True))
    return p, points, row


CHECKS = {
    "rows": on_support,
    "empirical": on_support,
    "prob": probabilities,
    **dict.fromkeys(distances.ARGUMENTS, distance),
}
