"""Smolyak's combination of Gauss rules, for polynomials in many independent variables."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from numpy.polynomial import chebyshev, hermite_e, laguerre, legendre

from droc.ir.arrays import Array
from droc.ir.sets import Reference

_MOST_NODES = 600_000
_HIGHEST_LEVEL = 30
_RULES = {
    "uniform": legendre.leggauss,
    "arcsine": chebyshev.chebgauss,
    "normal": hermite_e.hermegauss,
    "lognormal": hermite_e.hermegauss,
    "exponential": laguerre.laggauss,
}


def sparse_rule(reference: Reference, size: int, level: int) -> tuple[Array, Array] | None:
    """Points and weights, some negative, that are exact up to the total degree 2 level + 1."""
    name, args = reference.name, reference.args
    if name not in _RULES or level > _HIGHEST_LEVEL or comb(2 * size + level, level) > _MOST_NODES:
        return None
    rules = [_RULES[name](order + 1) for order in range(level + 1)]
    parts = list(_products([(x, w / w.sum()) for x, w in rules], size, level))
    t, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
    if name == "exponential":
        return t / args[0], weights
    if name in ("uniform", "arcsine"):
        return args[0] + (args[1] - args[0]) * (t + 1) / 2, weights
    return (np.exp if name == "lognormal" else np.asarray)(args[0] + args[1] * t), weights


def _products(
    rules: list[tuple[Array, Array]], size: int, level: int
) -> Iterator[tuple[Array, Array]]:
    for total in range(max(0, level - size + 1), level + 1):
        factor = (-1) ** (level - total) * comb(size - 1, level - total)
        for raised in combinations_with_replacement(range(size), total):
            points, weights = np.full((1, size), rules[0][0][0]), np.full(1, float(factor))
            for axis in set(raised):
                places, own = rules[raised.count(axis)]
                points = points.repeat(len(places), axis=0)
                points[:, axis] = np.tile(places, len(weights))
                weights = np.outer(weights, own).ravel()
            yield points, weights
