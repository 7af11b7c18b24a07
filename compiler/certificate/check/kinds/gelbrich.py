"""The Gelbrich distance from a distribution's mean and covariance to given ones."""

from functools import partial

import numpy as np

from droc.certificate.check.block_reader import Fact
from droc.certificate.check.functions import FUNCTIONS, lifted
from droc.ir.arrays import Array

ARGUMENTS = "mu", "S"


def distance(fact: Fact) -> float:
    """Between the covariances, it is the least distance between a root of each."""
    if fact.surely:
        return 0.0
    reader, given = fact.reader, fact.given(*ARGUMENTS)
    image = partial(reader.value, fact.subject, fact.names)
    nodes = fact.law.nodes(lambda points: (reader.at(image, points.T), []))
    mean = nodes.values @ nodes.weights
    centred = nodes.values - mean[:, None]
    own = root((centred * nodes.weights) @ centred.T)
    nominal = root(given["S"].reshape(own.shape))
    left, _, right = np.linalg.svd(own @ nominal)
    fact.has_size(float(np.linalg.norm(nominal)))
    apart = np.append(own @ left @ right - nominal, mean - given["mu"].ravel())
    return float(np.linalg.norm(apart))


def root(covariance: Array) -> Array:
    return FUNCTIONS["sqrtm"](lifted(covariance))[..., 0] if covariance.any() else covariance


CHECKS = {"gelbrich": distance}
