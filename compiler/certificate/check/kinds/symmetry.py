"""How far a distribution is from being symmetric."""

import numpy as np

from droc.certificate.check.block_reader import Fact
from droc.certificate.check.distances import wasserstein
from droc.certificate.check.distributions import Discrete, Rays

_DIRECTIONS = 4


def symmetric(fact: Fact) -> float:
    """The distance to the mirror image, along directions that keep any two atoms apart."""
    law, columns, centre = fact.law, fact.columns, fact.given("center")["center"].ravel()
    if fact.surely:
        return 0.0
    if not isinstance(law, Discrete | Rays):
        return 1.0
    directions = np.random.default_rng(0).normal(size=(len(columns), _DIRECTIONS))
    seen = (law.points[:, columns] - centre) / fact.scale @ directions / len(columns) ** 0.5
    p = law.probabilities
    miss = max(wasserstein(x[:, None], p, -x[:, None], p, 1, 1) for x in seen.T)
    if isinstance(law, Rays):
        miss = max(miss, np.nan_to_num(np.abs(law.origin[columns] - centre) / fact.scale).max())
    return float(miss)


CHECKS = {"symmetric": symmetric}
