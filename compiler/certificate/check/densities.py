"""A polynomial density relative to a reference measure: its integrals and its samples."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from math import factorial, gamma
from typing import Any, ClassVar

import numpy as np

from droc.certificate.check.distributions import Law
from droc.certificate.check.quadrature import Cube, Integrand, Nodes, gauss
from droc.certificate.check.sparse_grids import sparse_rule
from droc.ir.arrays import Array
from droc.ir.errors import DataError
from droc.ir.sets import Reference

_UNBOUNDED = ("normal", "lognormal", "exponential")
_MOST_NESTED = 3e5
_SCATTERED, _REPEATS = 2**14, 8
_SHOWN = 1024
_PROPOSAL_CELLS = 2**16
_METROPOLIS_STEPS = 25


@dataclass(frozen=True, eq=False, repr=False)
class Density(Law):
    """`values` and `probabilities` are a coarse grid that stands for it, as for a picture.

    `relative` takes the outcomes `columns`, in rows, to the density over the reference's.
    """

    kind: ClassVar[str] = "density"
    reference: Reference
    degree: int
    relative: Callable[[Array], Array]
    columns: Array

    @staticmethod
    def of(
        variables: Mapping[str, Array],
        rest: Array,
        reference: Reference,
        degree: int,
        relative: Callable[[Array], Array],
        columns: Array,
    ) -> "Density":
        """`rest` is an outcome of the block, for the entries that the density leaves out."""
        bare = Density(variables, np.ones(1), rest[None], reference, degree, relative, columns)
        if bare._side(_SHOWN) > 3:
            cube, weights = bare._grid(min(bare._side(_SHOWN), 128))
            points, weights = bare._place(cube), weights * bare._weight(cube)
        else:
            points, weights = bare.draw(_SHOWN, np.random.default_rng(0)), np.ones(_SHOWN)
        return replace(bare, points=points, probabilities=weights / weights.sum())

    def density(self, /, **values: Any) -> Array:
        """The density at outcomes that are given by name, each with a leading axis."""
        if set(values) != set(self.variables):
            raise DataError(f"the density takes {', '.join(f'{n}=' for n in self.variables)}")
        try:
            rows = [np.reshape(values[n], (-1, c.size)) for n, c in self.variables.items()]
            points = np.hstack(rows).astype(float)[:, self.columns]
        except ValueError:
            raise DataError("the density takes one row of each variable for each outcome") from None
        with np.errstate(all="ignore"):
            base = _lebesgue(self.reference, points)
        inside = base > 0
        base[inside] *= self.relative(points[inside])
        return base

    def details(self) -> dict[str, Any]:
        reference = {"name": self.reference.name, "arguments": self.reference.args}
        return {"reference": reference, "degree": self.degree}

    def nodes(self, integrand: Integrand) -> Nodes:
        if len(self.columns) > 2 and (smooth := self._smooth(integrand)):
            return smooth
        if not self._is_nested:
            return self._scattered(integrand)
        cube = Cube(len(self.columns), self._place, self._weight, self._edges, self._order)
        return cube.nodes(integrand)

    def draw(self, n: int, random: np.random.Generator) -> Array:
        """Independence chains, whose proposal is the density's histogram on a fine grid."""
        size, side = len(self.columns), self._side(_PROPOSAL_CELLS) if self._is_nested else 1
        corners = np.indices([side] * size).reshape(size, -1).T if side > 1 else np.zeros((1, size))
        heights = self._weight((corners + 0.5) / side)
        heights = 0.98 * heights / (heights.sum() or 1) + 0.02 / len(heights)
        heights /= heights.sum()
        state, fit = np.zeros((n, size)), np.zeros(n)
        for _ in range(_METROPOLIS_STEPS if side > 1 else 8 * _METROPOLIS_STEPS):
            cell = random.choice(len(heights), n, p=heights)
            proposed = (corners[cell] + random.random((n, size))) / side
            ratio = self._weight(proposed) / heights[cell]
            taken = ratio >= random.random(n) * fit
            state[taken], fit[taken] = proposed[taken], ratio[taken]
        return self._place(state)

    @cached_property
    def _edges(self) -> Array:
        return np.linspace(0, 1, 7 if self.reference.name in _UNBOUNDED else 2)

    @property
    def _order(self) -> int:
        smooth = self.reference.name in ("uniform", "simplex")
        return self.degree + (8 if smooth else 14)

    @property
    def _is_nested(self) -> bool:
        along = float((len(self._edges) - 1) * self._order)
        return len(self.columns) <= (4 if along**4 <= _MOST_NESTED else 3)

    def _side(self, cells: int) -> int:
        return int(cells ** (1 / len(self.columns)) + 1e-9)

    def _grid(self, side: int) -> tuple[Array, Array]:
        places, weights = (part[0] for part in gauss(np.zeros(1), np.ones(1), side))
        index = np.indices([side] * len(self.columns)).reshape(len(self.columns), -1).T
        return places[index], weights[index].prod(axis=1)

    def _smooth(self, integrand: Integrand) -> Nodes | None:
        """Sparse Gauss rules of rising degree, for an integrand with no kink, until two agree."""
        last = None
        for level in count(self.degree // 2):
            rule = sparse_rule(self.reference, len(self.columns), level)
            if rule is None:
                break
            points = np.tile(self.points[0], (len(rule[0]), 1))
            points[:, self.columns] = rule[0]
            values, branches = integrand(points)
            if any(branch.shape[-1] > 1 for branch in branches):
                break
            weights = rule[1] * self.relative(rule[0])
            sums, size = values @ weights, np.abs(values) @ np.abs(weights) / np.abs(weights).sum()
            if last is not None and (np.abs(sums - last) <= 1e-9 * (size + np.abs(sums))).all():
                return Nodes(weights, values)
            last = sums
        return None

    def _scattered(self, integrand: Integrand) -> Nodes:
        """Sobol points, where the dimensions are too many to nest."""
        from scipy.stats import qmc

        size = len(self.columns)
        cube = np.vstack([qmc.Sobol(size, seed=k).random(_SCATTERED) for k in range(_REPEATS)])
        weights, values = self._weight(cube) / len(cube), integrand(self._place(cube))[0]
        means = (values * weights).reshape(len(values), _REPEATS, -1).sum(axis=2) * _REPEATS
        error = means.std(axis=1) / (np.abs(values) @ weights + 1e-300)
        return Nodes(weights, values, error=float(error.max(initial=0)))

    def _image(self, cube: Array) -> tuple[Array, Array]:
        if self._is_nested or self.reference.name not in _UNBOUNDED:
            return _image(self.reference, self.degree, cube)
        return _quantiles(self.reference, cube.clip(1e-15, 1 - 1e-15)), np.ones(len(cube))

    def _place(self, cube: Array) -> Array:
        points = np.tile(self.points[0], (len(cube), 1))
        points[:, self.columns] = self._image(cube)[0]
        return points

    def _weight(self, cube: Array) -> Array:
        points, weights = self._image(cube)
        return np.asarray(weights * self.relative(points))


def _image(reference: Reference, degree: int, u: Array) -> tuple[Array, Array]:
    """A smooth map from the unit cube, with the density there that makes its image the reference.

    An unbounded support is cut where polynomials of this degree leave no mass.
    """
    name, args, size = reference.name, reference.args, u.shape[1]
    if name in ("uniform", "arcsine"):
        share = u if name == "uniform" else np.sin(np.pi * u / 2) ** 2
        return args[0] + (args[1] - args[0]) * share, np.ones(len(u))
    if name == "exponential":
        reach = 2.5 * degree + 60
        t = reach * u**2
        return t / args[0], (2 * reach * u * np.exp(-t)).prod(axis=1)
    if name in ("normal", "lognormal"):
        low = -8 - np.sqrt(2 * degree)
        high = -low + (degree + 4) * args[1] * (name == "lognormal")
        t = low + (high - low) * u
        weights = ((high - low) * np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)).prod(axis=1)
        return (np.exp if name == "lognormal" else np.asarray)(args[0] + args[1] * t), weights
    if name == "simplex":
        left = _exclusive_products(1 - u)
        return left * u, factorial(size) * left.prod(axis=1)
    cosines = np.sin(np.pi * u)
    radii = _exclusive_products(cosines)
    weights = (np.pi * radii * cosines).prod(axis=1) / _ball_volume(size)
    return args[0] - radii * np.cos(np.pi * u) @ args[1].T, weights


def _quantiles(reference: Reference, u: Array) -> Array:
    from scipy.special import ndtri

    if reference.name == "exponential":
        return np.asarray(-np.log1p(-u) / reference.args[0])
    normal = reference.args[0] + reference.args[1] * ndtri(u)
    return np.asarray(np.exp(normal) if reference.name == "lognormal" else normal)


def _lebesgue(reference: Reference, z: Array) -> Array:
    """The reference's own density."""
    name, args, size = reference.name, reference.args, z.shape[1]
    if name == "simplex":
        return np.asarray(((z >= 0).all(axis=1) & (z.sum(axis=1) <= 1)) * float(factorial(size)))
    if name == "ellipsoid":
        inside = np.linalg.norm(np.linalg.solve(args[1], (z - args[0]).T), axis=0) <= 1
        return np.asarray(inside / abs(np.linalg.det(args[1])) / _ball_volume(size))
    if name == "uniform":
        each = ((args[0] <= z) & (z <= args[1])) / (args[1] - args[0])
    elif name == "arcsine":
        each = 1 / np.pi / np.sqrt((z - args[0]) * (args[1] - z))
    elif name == "exponential":
        each = (z >= 0) * args[0] * np.exp(-args[0] * np.abs(z))
    else:
        x, stretch = (np.log(z), z) if name == "lognormal" else (z, 1.0)
        each = (
            np.exp(-(((x - args[0]) / args[1]) ** 2) / 2) / args[1] / stretch / (2 * np.pi) ** 0.5
        )
    return np.asarray(np.nan_to_num(each, posinf=0).prod(axis=1))


def _exclusive_products(factors: Array) -> Array:
    return np.hstack([np.ones((len(factors), 1)), factors[:, :-1].cumprod(axis=1)])


def _ball_volume(size: int) -> float:
    return float(np.pi ** (size / 2) / gamma(size / 2 + 1))
