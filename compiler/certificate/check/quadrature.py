"""Quadrature for integrands with kinks and jumps.

An integrand tells on which branch of each of its kinks a point lies. Along a line, the places
where a branch changes are found by sectioning, and each smooth piece gets a Gauss rule. Over a
cube the lines are nested, and the outer panels are halved until their sums settle.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from droc.ir.arrays import Array

# From points in rows: a row of values for each entry, and arrays of branches, points last.
Integrand = Callable[[Array], tuple[Array, list[Array]]]

_SCAN = 96
_SECTIONS = 4
_NARROWEST = 1e-12
_MOST_BREAKS = 200_000
_SETTLED = 2e-8
_HALVINGS = 24


@dataclass(frozen=True, eq=False)
class Nodes:
    weights: Array
    values: Array
    discrete: bool = False
    error: float = 0.0


def signature(branches: list[Array], count: int) -> Array:
    """One number for each point, which changes when a branch does."""
    total, random = np.zeros(count, dtype=np.int64), np.random.default_rng(0)
    for branch in branches:
        if branch.shape[-1] == count:
            rows = np.nan_to_num(branch).reshape(-1, count).astype(np.int64)
            total += random.integers(1 << 40, size=len(rows)) @ rows
    return total


def breaks(
    branch_at: Callable[[Array, Array], Array], count: int, edges: Array
) -> tuple[Array, Array]:
    """Pairs of one of `count` lines over [0, 1] and a place on it where the signature changes."""
    grid = np.union1d(edges, np.linspace(0, 1, _SCAN + 1))
    line, places = np.arange(count), np.tile(grid, (count, 1))
    while True:
        found = branch_at(line.repeat(places.shape[1]), places.ravel()).reshape(places.shape)
        row, column = (found[:, 1:] != found[:, :-1]).nonzero()
        line, low, high = line[row], places[row, column], places[row, column + 1]
        if (high - low).max(initial=0) < _NARROWEST or len(line) > _MOST_BREAKS:
            return line, (low + high) / 2
        places = np.linspace(low, high, _SECTIONS + 1, axis=1)


def panels(count: int, edges: Array, line: Array, place: Array) -> tuple[Array, Array, Array]:
    """The line and the ends of each panel, with every line cut at the edges and its breaks."""
    line = np.append(np.arange(count).repeat(len(edges)), line)
    place = np.append(np.tile(edges, count), place)
    order = np.lexsort((place, line))
    line, place = line[order], place[order]
    used = (line[1:] == line[:-1]) & (place[1:] - place[:-1] > _NARROWEST * place[1:])
    return line[1:][used], place[:-1][used], place[1:][used]


def gauss(low: Array, high: Array, order: int) -> tuple[Array, Array]:
    """Places and weights, with a row for each panel."""
    places, weights = _legendre(order)
    width = (high - low)[:, None]
    return low[:, None] + width * places, width * weights


@cache
def _legendre(order: int) -> tuple[Array, Array]:
    places, weights = np.polynomial.legendre.leggauss(order)
    return (places + 1) / 2, weights / 2


@dataclass(frozen=True, eq=False)
class Cube:
    """A measure as the image of the unit cube: `place` gives points, and `weight` the density."""

    size: int
    place: Callable[[Array], Array]
    weight: Callable[[Array], Array]
    edges: Array
    order: int

    def nodes(self, integrand: Integrand) -> Nodes:
        _, weights, values, error = self._nested(integrand, np.zeros((1, 0)))
        return Nodes(weights, values, error=error)

    def _nested(self, integrand: Integrand, fixed: Array) -> tuple[Array, Array, Array, float]:
        """Nodes over the coordinates after the fixed ones: their rows, weights and values."""
        count, left = len(fixed), self.size - fixed.shape[1] - 1
        corners = np.array(list(np.ndindex(*[2] * left)), dtype=float).reshape(2**left, left)

        def branch_at(line: Array, place: Array) -> Array:
            """Where a kink crosses an edge of the inner cube, the inner integral has one."""
            start = np.column_stack([fixed[line], place])
            cube = np.vstack([np.hstack([start, np.tile(c, (len(start), 1))]) for c in corners])
            found = signature(integrand(self.place(cube))[1], len(cube))
            return np.asarray((2 * np.arange(len(corners)) + 1) @ found.reshape(len(corners), -1))

        line, low, high = panels(count, self.edges, *breaks(branch_at, count, self.edges))
        if left:
            return self._halved(integrand, fixed, line, low, high)
        places, weights = gauss(low, high, self.order)
        cube = np.column_stack([fixed[line.repeat(self.order)], places.ravel()])
        values = integrand(self.place(cube))[0]
        return line.repeat(self.order), weights.ravel() * self.weight(cube), values, 0.0

    def _halved(
        self, integrand: Integrand, fixed: Array, line: Array, low: Array, high: Array
    ) -> tuple[Array, Array, Array, float]:
        """A panel is done when the Legendre series of its inner integrals has died away."""
        order, done, size, error = self.order, [], None, 0.0
        tail = np.polynomial.legendre.legvander(2 * _legendre(order)[0] - 1, order - 1)[:, -2:]
        for halving in range(_HALVINGS):
            places, widths = gauss(low, high, order)
            inner = np.column_stack([fixed[line.repeat(order)], places.ravel()])
            row, weights, values, _ = self._nested(integrand, inner)
            weights = weights * widths.ravel()[row]
            if size is None:
                size = np.abs(values) @ weights + 1e-300
            sums = np.array([np.bincount(row, weights * x, len(inner)) for x in values])
            series = np.abs(sums.reshape(len(values), -1, order) @ tail)
            doubt = (series / size[:, None, None]).max(axis=(0, 2))
            rough = (doubt > _SETTLED) & (halving < _HALVINGS - 1)
            error += doubt[~rough & (doubt > _SETTLED)].sum()
            kept = ~rough[row // order]
            done.append((line[row[kept] // order], weights[kept], values[:, kept]))
            if not rough.any():
                break
            middle = (low + high)[rough] / 2
            line = np.tile(line[rough], 2)
            low, high = np.append(low[rough], middle), np.append(middle, high[rough])
        rows, weights, values = (np.concatenate(part, -1) for part in zip(*done, strict=True))
        return rows, weights, values, error
