"""Piecewise polynomial functions of one real variable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from droc.ir.arrays import Array
from droc.ir.tolerances import SUM_ERROR

_SAME_BREAK = 1e-11
# Not a half, which is where a symmetric function touches zero.
_INSIDE = 0.382


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Row p of `coefficients` has the rising powers that apply just below `breaks[p]`.

    Zero is always a break, and the only one whose own value is kept.
    """

    breaks: Array
    coefficients: Array
    at_zero: float

    @staticmethod
    def polynomial(*coefficients: float) -> "Piecewise":
        return Piecewise(np.zeros(1), np.tile(np.array(coefficients), (2, 1)), coefficients[0])

    @property
    def degree(self) -> int:
        return degree_of(self.coefficients)

    def at(self, points: Array) -> Array:
        rows = self.coefficients[self.breaks.searchsorted(points)]
        return np.asarray(polynomial.polyval(points, rows.T, tensor=False))

    def roots(self) -> Array:
        edges, found = np.concatenate([[-np.inf], self.breaks, [np.inf]]), [np.zeros(0)]
        for row, low, high in zip(self.coefficients, edges, edges[1:], strict=False):
            roots = polynomial.polyroots(row)
            real = roots.real[roots.imag == 0]
            found.append(real[(low < real) & (real < high)])
        return np.concatenate(found)


def on_common_breaks(
    functions: Sequence[Piecewise], more: Sequence[Array] = ()
) -> tuple[Array, Array]:
    """The breaks, and coefficients by function, piece and power."""
    breaks = np.concatenate([*(f.breaks for f in functions), *more])
    breaks = np.unique(np.where(np.abs(breaks) < _SAME_BREAK, 0.0, breaks))
    breaks = breaks[np.diff(breaks, prepend=-np.inf) > _SAME_BREAK * np.abs(breaks)]
    width = max(f.coefficients.shape[1] for f in functions)
    table, points = np.zeros((len(functions), len(breaks) + 1, width)), inside(breaks)
    for rows, f in zip(table, functions, strict=True):
        rows[:, : f.coefficients.shape[1]] = f.coefficients[f.breaks.searchsorted(points)]
    return breaks, table


def degree_of(coefficients: Array) -> int:
    """The highest power that occurs in some rows of rising powers."""
    return int(coefficients.nonzero()[1].max(initial=0))


def inside(breaks: Array) -> Array:
    """A point in each piece."""
    between = breaks[:-1] + _INSIDE * np.diff(breaks)
    return np.concatenate([[2 * breaks[0] - 1], between, [2 * breaks[-1] + 1]])


def combine(weights: Sequence[float] | Array, functions: Sequence[Piecewise]) -> Piecewise:
    breaks, table = on_common_breaks(functions)
    total = np.tensordot(weights, table, 1)
    total[np.abs(total) <= SUM_ERROR * np.tensordot(np.abs(weights), np.abs(table), 1)] = 0
    return _tidy(breaks, total, float(np.dot(weights, [f.at_zero for f in functions])))


def product(first: Piecewise, second: Piecewise) -> Piecewise:
    breaks, table = on_common_breaks([first, second])
    rows = np.array([np.convolve(a, b) for a, b in zip(*table, strict=True)])
    return _tidy(breaks, rows, first.at_zero * second.at_zero)


def choose(
    tests: Sequence[Piecewise], rule: Callable[[Array], Array], yes: Piecewise, no: Piecewise
) -> Piecewise:
    """`rule` decides from the signs of the tests, whose values are on the last axis."""
    cuts = [cut for test in tests for cut in (test.breaks, test.roots())]
    breaks, table = on_common_breaks([yes, no], cuts)
    taken = rule(np.column_stack([test.at(inside(breaks)) for test in tests]))
    at_zero = np.array([test.at_zero for test in tests])
    chosen = yes if rule(np.where(np.abs(at_zero) < _SAME_BREAK, 0.0, at_zero)) else no
    return _tidy(breaks, np.where(taken[:, None], table[0], table[1]), chosen.at_zero)


def larger(first: Piecewise, second: Piecewise) -> Piecewise:
    return choose([combine([1, -1], [first, second])], lambda gap: gap[..., 0] >= 0, first, second)


def _tidy(breaks: Array, coefficients: Array, at_zero: float) -> Piecewise:
    """Without the breaks at which nothing changes, and the powers that do not occur."""
    kept = np.diff(coefficients, axis=0).any(axis=1) | (breaks == 0)
    width = degree_of(coefficients) + 1
    return Piecewise(breaks[kept], coefficients[np.append(kept, True), :width], at_zero)
