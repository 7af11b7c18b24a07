"""Worst-case distributions, in the model's own names and units."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any, ClassVar

import numpy as np

from droc.certificate.check.quadrature import Integrand, Nodes, breaks, gauss, panels, signature
from droc.ir.arrays import Array
from droc.ir.errors import DrocError

_RAY_EDGES = np.union1d(np.linspace(0, 1, 17), 4.0 ** -np.arange(3, 15))
_RAY_ORDER = 12
_MOST_PAIRED = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(ABC):
    """`values` gives each random variable with a leading axis that matches `probabilities`."""

    kind: ClassVar[str]
    variables: Mapping[str, Array]  # each variable's columns in `points`, in its shape
    probabilities: Array
    points: Array
    unknowns: Mapping[str, Array] = field(default_factory=dict, kw_only=True)

    @property
    def values(self) -> dict[str, Array]:
        return self.named(self.points)

    def named(self, points: Array) -> dict[str, Array]:
        return {name: points[:, columns] for name, columns in self.variables.items()}

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> dict[str, Array]:
        """Independent draws: for each random variable, an array with `n` rows."""
        if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 0:
            raise DrocError(f"the number of draws must be a whole number from 0 up, not {n!r}")
        try:
            random = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise DrocError(f"a seed is a whole number from 0 up, not {seed!r}") from None
        return self.named(self.draw(int(n), random))

    def to_dict(self) -> dict[str, Any]:
        found = {"kind": self.kind, "probabilities": self.probabilities, "values": self.values}
        found |= self.details() | ({"unknowns": self.unknowns} if self.unknowns else {})
        result: dict[str, Any] = plain(found)
        return result

    def details(self) -> dict[str, Any]:
        return {}

    @abstractmethod
    def draw(self, n: int, random: np.random.Generator) -> Array:
        """Outcomes in rows."""

    def _choice(self, n: int, random: np.random.Generator) -> Array:
        return random.choice(len(self.probabilities), n, p=self.probabilities)

    def __repr__(self) -> str:
        return f"<Distribution of {', '.join(self.variables)}: {self.kind} ({len(self.points)})>"


class Law(Distribution):
    """The distribution of one `random` block."""

    @abstractmethod
    def nodes(self, integrand: Integrand) -> Nodes:
        """Weighted outcomes over which the integrand's sum is its mean."""

    def extremes(self) -> Array:
        """Outcomes whose convex hull holds all the mass."""
        return np.asarray(self.points[self.probabilities > 0])

    def outcomes(self) -> Nodes:
        """Weighted outcomes that stand for the law where the integrand is smooth."""
        return self.nodes(lambda points: (points.T, []))

    def mean(self) -> Array:
        nodes = self.outcomes()
        return np.asarray(nodes.values @ nodes.weights)


@dataclass(frozen=True, eq=False, repr=False)
class Discrete(Law):
    """`scenarios` has each atom's row in a finite support, by that support's sorted columns."""

    kind: ClassVar[str] = "atoms"
    scenarios: Mapping[tuple[int, ...], Array] = field(default_factory=dict)

    def draw(self, n: int, random: np.random.Generator) -> Array:
        return np.asarray(self.points[self._choice(n, random)])

    def nodes(self, integrand: Integrand) -> Nodes:
        used = self.probabilities > 0
        points = self.points if used.all() else self.points[used]
        return Nodes(self.probabilities[used], integrand(points)[0], discrete=True)


@dataclass(frozen=True, eq=False, repr=False)
class Rays(Law):
    """mode + lam*(point - mode), with lam ~ Beta(alpha, gamma). Where `origin` is NaN, an outcome
    has no mode and stays at the point."""

    kind: ClassVar[str] = "rays"
    origin: Array
    alpha: float
    gamma: int

    @property
    def mode(self) -> dict[str, Array]:
        return {name: self.origin[columns] for name, columns in self.variables.items()}

    def details(self) -> dict[str, Any]:
        return {"mode": self.mode, "alpha": self.alpha, "gamma": self.gamma}

    def along(self, ray: Array, share: Array) -> Array:
        ends = self.points[ray]
        start = np.where(np.isnan(self.origin), ends, self.origin)
        return np.asarray(start + share[:, None] * (ends - start))

    def draw(self, n: int, random: np.random.Generator) -> Array:
        return self.along(self._choice(n, random), random.beta(self.alpha, self.gamma, n))

    def extremes(self) -> Array:
        rays = np.arange(len(self.points))
        return np.vstack([self.points, self.along(rays, 0.0 * rays)])

    def nodes(self, integrand: Integrand) -> Nodes:
        ray, points, weights = self.rule(integrand)
        return Nodes(weights * self.probabilities[ray], integrand(points)[0])

    def rule(self, integrand: Integrand) -> tuple[Array, Array, Array]:
        """Quadrature nodes, split at the integrand's kinks: each one's ray, point and weight."""
        from scipy.special import betaln

        # Below alpha = 1 the density of lam has a pole, and that of lam^alpha has none.
        root, count = min(self.alpha, 1), len(self.points)

        def branch_at(ray: Array, place: Array) -> Array:
            return signature(integrand(self.along(ray, place ** (1 / root)))[1], len(ray))

        finer = np.linspace(0, 1, 2 + int(self.alpha + self.gamma) // 4)
        edges = np.union1d(_RAY_EDGES, finer)
        ray, low, high = panels(count, edges, *breaks(branch_at, count, edges))
        places, weights = (part.ravel() for part in gauss(low, high, _RAY_ORDER))
        ray, share = ray.repeat(_RAY_ORDER), places ** (1 / root)
        logarithm = (self.alpha - root) * np.log(np.maximum(share, 1e-300))
        weights *= np.exp(logarithm - betaln(self.alpha, self.gamma)) / root
        return ray, self.along(ray, share), weights * (1 - share) ** (self.gamma - 1)


@dataclass(frozen=True, eq=False, repr=False)
class Mixture(Law):
    """One part for each regime, or None for one with no weight. `values` are the parts' means."""

    kind: ClassVar[str] = "mixture"
    parts: tuple[Law | None, ...]

    @staticmethod
    def of(weights: Array, parts: Sequence[Law | None]) -> "Mixture":
        first = next(part for part in parts if part)
        blank = np.full(first.points.shape[1], np.nan)
        means = np.array([part.mean() if part else blank for part in parts])
        return Mixture(first.variables, weights, means, tuple(parts))

    def details(self) -> dict[str, Any]:
        return {"parts": [part and part.to_dict() for part in self.parts]}

    def extremes(self) -> Array:
        return np.vstack([part.extremes() for part in self.parts if part])

    def draw(self, n: int, random: np.random.Generator) -> Array:
        regime, found = self._choice(n, random), np.zeros((n, self.points.shape[1]))
        for k, part in enumerate(self.parts):
            if part:
                found[regime == k] = part.draw(int(np.count_nonzero(regime == k)), random)
        return found

    def nodes(self, integrand: Integrand) -> Nodes:
        pairs = zip(self.probabilities, self.parts, strict=True)
        found = [(weight, part.nodes(integrand)) for weight, part in pairs if part]
        return Nodes(
            np.concatenate([weight * nodes.weights for weight, nodes in found]),
            np.hstack([nodes.values for _, nodes in found]),
            all(nodes.discrete for _, nodes in found),
            max(nodes.error for _, nodes in found),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Independent(Distribution):
    """One part for each of several `random` blocks. `values` is the mean."""

    kind: ClassVar[str] = "independent"
    parts: tuple[Distribution, ...]

    def details(self) -> dict[str, Any]:
        return {"parts": [part.to_dict() for part in self.parts]}

    def draw(self, n: int, random: np.random.Generator) -> Array:
        return np.hstack([part.draw(n, random) for part in self.parts])


def together(parts: Sequence[Law]) -> Distribution:
    """The distributions of several blocks as one."""
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0, *(part.points.shape[1] for part in parts)])
    variables = {
        name: columns + start
        for part, start in zip(parts, starts, strict=False)
        for name, columns in part.variables.items()
    }
    counts = [len(part.points) for part in parts]
    if not all(isinstance(part, Discrete) for part in parts) or prod(counts) > _MOST_PAIRED:
        means = np.concatenate([part.mean() for part in parts])
        return Independent(variables, np.ones(1), means[None], tuple(parts))
    chosen = list(zip(parts, np.indices(counts).reshape(len(parts), -1), strict=True))
    weights = np.prod([part.probabilities[rows] for part, rows in chosen], axis=0)
    return Discrete(variables, weights, np.hstack([part.points[rows] for part, rows in chosen]))


def plain(value: Any) -> Any:
    """The value as JSON takes it, with None for what is not finite."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic | float):
        array = np.asarray(value)
        finite = np.isfinite(array)
        return (array if finite.all() else np.where(finite, array, np.array(None))).tolist()
    return value
