"""Partial moments of lam ~ Beta(alpha, gamma), and the transforms of piecewise polynomials."""

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from math import ceil

import numpy as np

from droc.ambiguity.unimodal.averages import moment
from droc.ambiguity.unimodal.piecewise import Piecewise, degree_of, on_common_breaks
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array

MOST_DEGREE = 3000
_MOST_DENOMINATOR = 100


def head(radial: Unimodality, degree: int, upto: Array) -> Array:
    """The partial moment E[lam^degree; lam <= upto]."""
    series = _head_series(radial.alpha + degree, radial.gamma)
    shape = upto ** (radial.alpha + degree) * np.polyval(series, 1 - upto)
    return np.asarray(moment(radial, degree) * shape)


def transform(radial: Unimodality, functions: list[Piecewise], ends: Array) -> Array:
    """The transform of each function at each endpoint, for the mode 0."""
    breaks, coefficients = on_common_breaks(functions)
    edges = np.concatenate([[-np.inf], breaks, [np.inf]])
    reached = np.clip(edges[:, None] / np.where(ends == 0, 1.0, ends), 0, 1)
    total = np.zeros((len(functions), len(ends)))
    for degree in range(coefficients.shape[2]):
        shares = np.abs(np.diff(head(radial, degree, reached), axis=0))
        total += coefficients[:, :, degree] @ shares * ends**degree
    total[:, ends == 0] = np.array([[f.at_zero] for f in functions])
    return total


def beyond(
    radial: Unimodality, breaks: Array, pieces: Array, start: float, root: int, t: Array
) -> Array:
    """r^d times the transforms at the endpoints start/r, where r = t^root.

    `pieces` has the coefficients by function, piece and power, from the mode outward over the
    `breaks`. The rays end in the last piece, whose degree is d.
    """
    ratio, degree = t**root, degree_of(pieces[:, -1])
    share, total = breaks[:, None] / start, np.zeros((len(pieces), len(t)))
    for k in range(pieces.shape[2]):
        series = np.polyval(_head_series(radial.alpha + k, radial.gamma), 1 - share * ratio)
        crossed = breaks[:, None] ** k * share**radial.alpha * series
        means = -np.diff(pieces[:, :, k]) @ crossed * t ** (root * (radial.alpha + degree))
        if k <= degree:
            means += pieces[:, -1, k, None] * start**k * ratio ** (degree - k)
        total += moment(radial, k) * means
    return total


def knots_of(radial: Unimodality, count: int) -> Array:
    """Spaced by the root of the density, which evens out the error over the places of a kink."""
    from scipy.special import betaincinv

    shares = np.linspace(0, 1, count + 1)
    return np.asarray(betaincinv((radial.alpha + 1) / 2, (radial.gamma + 1) / 2, shares))


def intervals(radial: Unimodality, knots: Array) -> tuple[Array, Array]:
    """The mass and the partial mean of lam between each two knots."""
    return np.diff(head(radial, 0, knots)), np.diff(head(radial, 1, knots))


def chord_weights(radial: Unimodality, count: int) -> tuple[Array, Array]:
    knots = knots_of(radial, count)
    mass, mean = intervals(radial, knots)
    upper = np.clip((mean - knots[:-1] * mass) / np.diff(knots), 0, mass)
    return knots, np.append(mass - upper, 0) + np.append(0, upper)


@lru_cache(maxsize=64)
def as_fraction(alpha: float) -> Fraction:
    """The least fraction from alpha up that has a small numerator and denominator."""
    most = int(np.clip(MOST_DEGREE / 2 / alpha, 1, _MOST_DENOMINATOR))
    return min(Fraction(ceil(alpha * k * (1 - 1e-13)), k) for k in range(1, most + 1))


def rounded_up(radial: Unimodality) -> Unimodality | None:
    """The same fact with a simple fraction for alpha; None if alpha is one."""
    alpha = float(as_fraction(radial.alpha))
    return None if alpha <= radial.alpha * (1 + 1e-12) else replace(radial, alpha=alpha)


def polynomial_degree(radial: Unimodality, degree: int) -> int:
    """Of r^degree times a polynomial's transform beyond a break, in a root of r = 1/endpoint."""
    alpha = as_fraction(radial.alpha)
    return alpha.numerator + alpha.denominator * (degree + radial.gamma - 1)


@lru_cache(maxsize=64)
def _head_series(alpha: float, gamma: int) -> tuple[float, ...]:
    """P[lam <= r] / r^alpha in falling powers of 1 - r, in which no two terms cancel."""
    j = np.arange(1, gamma)
    return tuple(np.append(1.0, np.cumprod((alpha + j - 1) / j))[::-1].tolist())
