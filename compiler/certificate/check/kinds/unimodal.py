"""How far a distribution is from being unimodal or monotone about a mode."""

import numpy as np

from droc.certificate.check.block_reader import Fact
from droc.certificate.check.distributions import Rays

ARGUMENTS = {"unimodal": ("mode", "alpha"), "monotone": ("mode", "gamma", "alpha")}


def monotone(fact: Fact) -> float:
    """A smaller alpha or a larger gamma is a stronger shape, which implies the weaker."""
    law, columns, given = fact.law, fact.columns, fact.given(*ARGUMENTS[fact.call.function.id])
    if fact.surely:
        return 0.0
    if not isinstance(law, Rays):
        return float(
            (np.abs(law.extremes()[:, columns] - given["mode"].ravel()) / fact.scale).max()
        )
    alpha, gamma = np.ravel(given.get("alpha", len(columns))), np.ravel(given.get("gamma", 1))
    off = np.abs(law.origin[columns] - given["mode"].ravel()) / fact.scale
    return float(np.max([*off, *(law.alpha / alpha - 1), *(gamma - law.gamma)]))


CHECKS = dict.fromkeys(ARGUMENTS, monotone)
