"""The laws of the independent coordinates t that every reference is built from.

The standard outcome is x_i = t_i times the `shrink` of each earlier t. That is 1 for a product,
1 - t for the simplex and sqrt(1 - t^2) for the ball. Integrals run over a variable u in which the
law's density is smooth.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import lgamma, log, pi, sqrt

import numpy as np

from droc.ir.arrays import Array

# Beyond this many deviations a normal law has less than 1e-16 of its mass.
_FAR = 8.5


class Axis(ABC):
    rough = False  # whether integrals over later axes can be singular at the ends of an interval

    @abstractmethod
    def recurrence(self, n: Array, tail: int) -> tuple[Array, Array]:
        """The Jacobi matrix of the law times shrink^(2 tail): entries (n, n) and (n, n + 1)."""

    @abstractmethod
    def log_density(self, u: Array) -> Array: ...

    @abstractmethod
    def ends(self, degree: int) -> tuple[float, float]:
        """The range of u, outside which a polynomial of this degree has no weight to speak of."""

    @abstractmethod
    def nodes(self, degree: int) -> int:
        """The size of the first rule to try."""

    def from_smooth(self, u: Array) -> Array:
        return u

    def to_smooth(self, t: Array) -> Array:
        return t

    def shrink(self, t: Array) -> Array:
        return np.ones_like(t)

    def log_mass(self, tail: int) -> float:
        """The logarithm of the mean of shrink^(2 tail), up to a constant."""
        return 0.0

    def functions(self, t: Array, start: Array, degrees: Array, tails: Array) -> Array:
        """The factors of basis polynomials on a new first axis, times `start`.

        A factor's tail is the polynomial's degree in the later coordinates. The root of a weight
        goes in as `start`, which keeps large values at distant nodes from overflowing.
        """
        result = np.empty((len(degrees), *t.shape))
        for tail in np.unique(tails).tolist():
            own = tails == tail
            count = degrees[own].max() + 1
            diagonal, beside = self.recurrence(np.arange(count, dtype=float), tail)
            values = np.empty((count, *t.shape))
            values[0] = start * np.exp((self.log_mass(0) - self.log_mass(tail)) / 2)
            if tail:
                values[0] *= self.shrink(t) ** tail
            for n in range(count - 1):
                before = beside[n - 1] * values[n - 1] if n else 0.0
                values[n + 1] = ((t - diagonal[n]) * values[n] - before) / beside[n]
            result[own] = values[degrees[own]]
        return result


def _jacobi(n: Array, a: float, b: float) -> tuple[Array, Array]:
    """For the weight (1 - t)^a (1 + t)^b on [-1, 1]. The first entries are limits."""
    s, m = 2 * n + a + b, n + 1
    diagonal = (b - a) / (s + 2) * np.divide(a + b, s, out=np.ones_like(s), where=n > 0)
    ratio = np.divide(m + a + b, s + 1, out=np.ones_like(s), where=n > 0)
    return diagonal, np.sqrt(4 * m * (m + a) * (m + b) * ratio / (s + 3)) / (s + 2)


@dataclass(frozen=True)
class Uniform(Axis):
    def recurrence(self, n: Array, tail: int) -> tuple[Array, Array]:
        return _jacobi(n, 0, 0)

    def log_density(self, u: Array) -> Array:
        return np.full_like(u, -log(2))

    def ends(self, degree: int) -> tuple[float, float]:
        return -1, 1

    def nodes(self, degree: int) -> int:
        return degree // 2 + 1


@dataclass(frozen=True)
class SimplexAxis(Axis):
    """Beta(1, later + 1): a stick-breaking coordinate of the simplex, with `later` more to come."""

    later: int

    def recurrence(self, n: Array, tail: int) -> tuple[Array, Array]:
        diagonal, beside = _jacobi(n, self.later + 2 * tail, 0)
        return (diagonal + 1) / 2, beside / 2

    def log_density(self, u: Array) -> Array:
        return np.asarray(log(self.later + 1) + self.later * np.log(np.maximum(1 - u, 1e-300)))

    def ends(self, degree: int) -> tuple[float, float]:
        return 0, 1

    def nodes(self, degree: int) -> int:
        return (degree + self.later) // 2 + 1

    def shrink(self, t: Array) -> Array:
        return 1 - t

    def log_mass(self, tail: int) -> float:
        return -log(self.later + 2 * tail + 1)


@dataclass(frozen=True)
class BallAxis(Axis):
    """The weight (1 - t^2)^(later/2): a coordinate of the ball, with `later` more to come."""

    later: int
    rough = True

    def recurrence(self, n: Array, tail: int) -> tuple[Array, Array]:
        return _jacobi(n, self.later / 2 + tail, self.later / 2 + tail)

    def log_density(self, u: Array) -> Array:
        return np.asarray((self.later + 1) * np.log(np.cos(u)) - self.log_mass(0))

    def ends(self, degree: int) -> tuple[float, float]:
        return -pi / 2, pi / 2

    def nodes(self, degree: int) -> int:
        return degree + int(4 * sqrt(self.later + 2)) + 6

    def from_smooth(self, u: Array) -> Array:
        return np.asarray(np.sin(u))

    def to_smooth(self, t: Array) -> Array:
        return np.asarray(np.arcsin(t))

    def shrink(self, t: Array) -> Array:
        return np.asarray(np.sqrt(np.maximum((1 - t) * (1 + t), 0)))

    def log_mass(self, tail: int) -> float:
        power = self.later / 2 + tail
        return log(pi) / 2 + lgamma(power + 1) - lgamma(power + 1.5)


@dataclass(frozen=True)
class Arcsine(BallAxis):
    later: int = -1

    def shrink(self, t: Array) -> Array:
        return np.ones_like(t)


@dataclass(frozen=True)
class Normal(Axis):
    def recurrence(self, n: Array, tail: int) -> tuple[Array, Array]:
        return np.zeros_like(n), np.sqrt(n + 1)

    def log_density(self, u: Array) -> Array:
        return np.asarray(-(u * u + log(2 * pi)) / 2)

    def ends(self, degree: int) -> tuple[float, float]:
        reach = sqrt(_FAR**2 + 2 * degree) + sqrt(degree) * 0.6
        return -reach, reach

    def nodes(self, degree: int) -> int:
        return 30 + 3 * degree // 2


@dataclass(frozen=True)
class Exponential(Axis):
    def recurrence(self, n: Array, tail: int) -> tuple[Array, Array]:
        return 2 * n + 1, n + 1

    def log_density(self, u: Array) -> Array:
        return -u

    def ends(self, degree: int) -> tuple[float, float]:
        return 0, 37 + 2 * degree + 8 * sqrt(degree)

    def nodes(self, degree: int) -> int:
        return 18 + degree


@dataclass(frozen=True)
class Lognormal(Axis):
    """t = (exp(sigma u) - 1)/sigma for a standard normal u."""

    sigma: float
    rough = True

    def recurrence(self, n: Array, tail: int) -> tuple[Array, Array]:
        v = self.sigma**2
        diagonal = np.expm1(v * (2 * n + 0.5)) + np.exp(v * (n - 0.5)) * np.expm1(v * n)
        beside = np.exp(v * (3 * n + 1) / 2) * np.sqrt(np.expm1(v * (n + 1)))
        return diagonal / self.sigma, beside / self.sigma

    def log_density(self, u: Array) -> Array:
        return Normal().log_density(u)

    def ends(self, degree: int) -> tuple[float, float]:
        low, high = Normal().ends(degree)
        # A wide law's polynomials hardly grow towards zero.
        return max(low, -_FAR - 1 - 2 / self.sigma), high + degree * self.sigma

    def nodes(self, degree: int) -> int:
        return Normal().nodes(degree) + int(2 * degree * self.sigma)

    def from_smooth(self, u: Array) -> Array:
        return np.asarray(np.expm1(self.sigma * u) / self.sigma)

    def to_smooth(self, t: Array) -> Array:
        return np.asarray(np.log1p(self.sigma * t) / self.sigma)
