"""Find the units in which a program's numbers are near 1.

The exponents are a least-squares fit to the logarithms of the entries of [[A, b], [c', 0]], so they
follow any change of the user's units (Curtis and Reid). The fit is reweighted so that round-off and
bounds that stand for infinity do not steer it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from droc.backends.layout import Layout, joined, of_kind, rows_of
from droc.backends.scaling import Freedom, Scaling, freedom_of
from droc.ir.arrays import Array, max_by
from droc.ir.cones import Kind
from droc.ir.program import ConicProgram

# All in bits.
_NEAR_ONE = 4
_NEGLIGIBLE_BITS = 44
_LARGE_BOUND = 13
_GAP = 10

_DENSE_UNKNOWNS = 120
_RIDGE = 1e-10
_FAINT = 1e-5


@dataclass(frozen=True, eq=False)
class _Entries:
    """The nonzeros, column by column. b is the last column and c the last row."""

    row: Array
    column: Array
    bits: Array
    freedom: Freedom
    width: int

    def scaled(self, exponents: Array) -> Array:
        """The entries' logarithms under exponents for the rows' freedom, then for the columns."""
        by_row, by_column = self.freedom.rows(exponents), exponents[self.freedom.count :]
        bits: Array = self.bits + by_row[self.row] + by_column[self.column]
        return bits


def equilibrate(program: ConicProgram, layout: Layout, robust: bool = True) -> Scaling:
    """Without `robust`, all entries have the same weight in the fit."""
    scaling = _equilibrate(program, layout, robust, shear=True)
    # A shear that only mirrors the number of scenarios makes a worse starting point.
    count = len(rows_of(layout, Kind.EXPONENTIAL)) // 3
    if scaling.shear is not None and np.median(abs(scaling.shear.data)) < np.log(100 * count):
        return _equilibrate(program, layout, robust, shear=False)
    return scaling


def _equilibrate(program: ConicProgram, layout: Layout, robust: bool, shear: bool) -> Scaling:
    height, width = program.A.shape
    in_b, in_c = program.b.nonzero()[0], program.c.nonzero()[0]
    bits = np.log2(abs(np.concatenate([program.A.data, program.c[in_c], program.b[in_b]])))
    if abs(bits).max() <= _NEAR_ONE:
        return Scaling.identity(program)
    # Sharing the exponent of b leaves an integer column in its own units.
    shared = np.arange(width)
    shared[program.integer] = width
    row = np.concatenate([program.A.indices, np.full(len(in_c), height), in_b])
    in_a = shared.repeat(np.diff(program.A.indptr))
    column = np.concatenate([in_a, shared[in_c], np.full(len(in_b), width)])
    entries = _Entries(row, column, bits, freedom_of(layout, height + 1, shear), width + 1)
    if robust:
        bounds = len(bits) - len(in_b) + _are_upper_limits(program, layout)[in_b].nonzero()[0]
        exponents = _robust_fit(entries, bounds, np.arange(len(bits) - len(in_b), len(bits)))
        if not len(program.integer):  # branch and bound has absolute tolerances
            exponents[: entries.freedom.count] -= _excess(entries, exponents, bounds, layout)
    else:
        exponents = _fit(entries, np.ones(len(bits)))
    free, by_column = np.split(exponents, [entries.freedom.count])
    by_row = entries.freedom.rows(np.round(free + by_column[-1]))
    by_column = np.round(by_column[shared] - by_column[-1])
    return Scaling.from_exponents(layout, by_row[:-1], by_column, by_row[-1])


def _are_upper_limits(program: ConicProgram, layout: Layout) -> Array:
    """The rows that only become easier as their b grows."""
    heads = joined(rows[:, 0] for rows in of_kind(layout, Kind.SECOND_ORDER).values())
    limits = np.zeros(len(program.b), dtype=bool)
    limits[rows_of(layout, Kind.NONNEGATIVE)] = limits[heads] = True
    return limits & (program.b > 0)


def _robust_fit(entries: _Entries, bounds: Array, in_b: Array) -> Array:
    large = bounds[entries.bits[bounds] > _LARGE_BOUND]
    trust = np.where(_are_round_off(entries, large), _FAINT, 1.0)
    weights = trust.copy()
    weights[large] = 0.01 / max(len(large), 1)
    exponents = _fit(entries, weights)
    error = entries.scaled(exponents)
    idle = large[error[large] > _first_gap(error[in_b[trust[in_b] == 1]])]
    trust[idle] = _FAINT / max(len(idle), 1)
    for _ in range(6):
        if abs(error).max() <= _NEAR_ONE:
            break
        # An entry left small does little harm, and is often noise; one left large does more.
        pull = _NEAR_ONE / np.maximum(abs(error), _NEAR_ONE)
        exponents = _fit(entries, trust * np.where(error < 0, pull**3, pull), exponents)
        error, before = entries.scaled(exponents), error
        if abs(error - before).max() < 1:
            break
    return exponents


def _excess(entries: _Entries, exponents: Array, bounds: Array, layout: Layout) -> Array:
    """The bits by which to shrink long sums, and bounds too far for a solver's relative residuals.

    A few outsize coefficients do not shrink their row, as that would hide the others.
    """
    freedom, height = entries.freedom, len(entries.freedom.first)
    sizes = np.exp2(entries.scaled(exponents))
    total = np.bincount(entries.row, sizes, height)
    total[-1] = sizes[entries.row == height - 1].max(initial=0)  # of the objective
    total = np.minimum(total, 4 * np.bincount(entries.row, minlength=height))
    total[entries.row[bounds]] = np.maximum(total[entries.row[bounds]], sizes[bounds])
    kinds = Kind.ZERO, Kind.NONNEGATIVE, Kind.SECOND_ORDER
    rows = np.append(joined(rows_of(layout, kind) for kind in kinds), height - 1)
    return np.log2(max_by(freedom.first[rows], total[rows] / 2, freedom.count, 1.0))


def _are_round_off(entries: _Entries, large: Array) -> Array:
    bits = entries.bits.copy()
    bits[large] = -np.inf
    if bits.max() - entries.bits.min() <= _NEGLIGIBLE_BITS:
        return np.zeros(len(bits), dtype=bool)
    in_row = max_by(entries.row, bits, len(entries.freedom.first), -np.inf)[entries.row]
    in_column = max_by(entries.column, bits, entries.width, -np.inf)[entries.column]
    return np.asarray(entries.bits < np.maximum(in_row, in_column) - _NEGLIGIBLE_BITS)


def _first_gap(bits: Array) -> float:
    """A value in the lowest wide gap between these, or infinity."""
    ordered = np.sort(bits)
    below = ordered[:-1][np.diff(ordered) > _GAP]
    return float(below[0] + 1) if len(below) else np.inf


def _fit(entries: _Entries, weights: Array, start: Array | None = None) -> Array:
    """The exponents that minimise the weighted squares of the scaled logarithms."""
    freedom, height = entries.freedom, len(entries.freedom.first)
    row, column, width = entries.row, entries.column, entries.width
    weighted = weights * entries.bits
    target = -np.concatenate(
        [freedom.gather(np.bincount(row, weighted, height)), np.bincount(column, weighted, width)]
    )
    of_row = np.bincount(row, weights, height) + _RIDGE
    of_column = np.bincount(column, weights, width) + _RIDGE
    if height + width <= _DENSE_UNKNOWNS:
        spread = np.zeros((height, freedom.count))
        spread[np.arange(height), freedom.second] = 1 - freedom.share
        spread[np.arange(height), freedom.first] = freedom.share
        table = np.bincount(row * width + column, weights, height * width).reshape(height, width)
        normal = np.diag(np.concatenate([np.zeros(freedom.count), of_column]))
        normal[: freedom.count, : freedom.count] = (spread.T * of_row) @ spread
        normal[: freedom.count, freedom.count :] = spread.T @ table
        normal[freedom.count :, : freedom.count] = table.T @ spread
        normal[np.diag_indices(len(normal))] *= 1 + 1e-13
        return np.linalg.solve(normal, target)
    pattern = sp.csc_array((weights, (row, column)), shape=(height, width))
    transposed = pattern.T

    def times_normal(exponents: Array) -> Array:
        by_row, by_column = freedom.rows(exponents), exponents[freedom.count :]
        rows = freedom.gather(of_row * by_row + pattern @ by_column)
        return np.concatenate([rows, transposed @ by_row + of_column * by_column])

    diagonal = np.concatenate([freedom.gather(of_row), of_column])
    start = np.zeros(len(target)) if start is None else start
    return _conjugate_gradients(times_normal, diagonal, target, start)


def _conjugate_gradients(
    times: Callable[[Array], Array], diagonal: Array, target: Array, point: Array
) -> Array:
    """To a fraction of a bit. (Importing SciPy's costs more than most whole solves.)"""
    residual = target - times(point)
    direction, previous = np.zeros(len(point)), 1.0
    for _ in range(100):
        suggested = residual / diagonal
        energy = float(residual @ suggested)
        if energy < 1e-3 and abs(suggested).max() < 0.01:
            break
        direction = suggested + energy / previous * direction
        image = times(direction)
        step = energy / float(direction @ image)
        point, residual, previous = point + step * direction, residual - step * image, energy
    return point


def fit_to_point(program: ConicProgram, layout: Layout, size: Array, objective: float) -> Scaling:
    """The units in which variables of this size, the rows they make and the objective are 1."""
    rows = abs(program.A) @ size + abs(program.b)
    freedom = freedom_of(layout, len(rows))
    # The largest row that depends on a free exponent alone settles it.
    alone = freedom.share == 1
    largest = max_by(freedom.first[alone], rows[alone], freedom.count)
    free = -np.round(np.log2(np.where(largest > 0, largest, 1)))
    column, cost = np.round(np.log2(size)), -round(float(np.log2(objective)))
    return Scaling.from_exponents(layout, freedom.rows(free), column, cost)
