"""A polynomial in one variable is non-negative on an interval, a half-line or the line.

In: a batch of polynomials p_i(t) = sum_j w_ij f_j(t), with known polynomials f_j and weights that
are affine in the variables. The values of the f_j are numbers, or symmetric matrices.
Out: Gram matrices, in a Chebyshev basis, of two sums of squares that match p at Chebyshev nodes.
The f_j are only evaluated, never expanded in monomials, whose conditioning grows with the degree.
For a high degree the range is cut into subintervals, where a low degree agrees to twelve digits.
Formula: on [-1, 1], p = S0 + (1 - x^2) S1 for an even degree and (1 + x) S0 + (1 - x) S1 for an odd
one. A half-line is first mapped onto that interval, and the line is two half-lines.
Theorem: Markov and Lukacs, whose forms hold for symmetric matrices too.
Exact when: always.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np
import scipy.sparse as sp

from droc.ir.arrays import Array, Sparse
from droc.ir.cones import Cone, Kind, triangle, triangle_index
from droc.ir.constraints import Constraint, nonnegative, rotated, zero
from droc.ir.expr import Expr
from droc.ir.tolerances import ROUND_OFF
from droc.passes.context import Context
from droc.passes.rule import (
    identity,
)

# From points t to the values of the f_j: an array (j, t), or (j, t, row, column).
Functions = Callable[[Array], Array]

_FAINT = 1e-3
_SPARE_NODES = 4
# The work on a Gram matrix grows with the sixth power of the degree.
_EASY_DEGREE = 13


@identity(
    "a non-negative polynomial as sums of squares",
    "Markov and Lukacs",
    r"p \ge 0 \text{ on } [a, b] \iff p = S_0 + (t - a)(b - t) S_1"
    r" \text{ or } (t - a) S_0 + (b - t) S_1",
    "the polynomial has one variable",
)
def require_nonnegative(
    ctx: Context, weights: Expr, functions: Functions, degree: int, lower: float, upper: float
) -> None:
    """One polynomial for each row of `weights`. The ends are never evaluated, and may be infinite.

    Numbers are best conditioned where the polynomials vary over distances near 1.
    """
    if np.isinf(lower) and np.isinf(upper):
        require_nonnegative(ctx, weights, functions, degree, lower, 0.0)
        require_nonnegative(ctx, weights, functions, degree, 0.0, upper)
        return
    subintervals = list(
        _subintervals(partial(_on_unit_interval, functions, degree, lower, upper), degree)
    )
    size = np.max([np.abs(values).max(axis=2) for values in subintervals], axis=0)
    for values in subintervals:
        order = int(np.sqrt(2 * values.shape[1]))
        total = _weighted(ctx, weights, values, size)
        for length, matrix in _squares(values.shape[2] - 1, order):
            total -= _each_row(matrix, _gram(ctx, weights.shape[0], length))
        ctx.add(zero(total))


def _weighted(ctx: Context, weights: Expr, values: Array, size: Array) -> Expr:
    """The polynomials at the nodes. Values near zero would mislead a solver's scaling, so
    their functions are raised by a constant, which a new variable takes off again."""
    count, nodes = weights.shape[0], values.shape[2]
    lift = 2 * size * ((values != 0) & (np.abs(values) < _FAINT * size[..., None])).any(axis=2)
    total = _each_row(sp.csr_array((values + lift[..., None]).reshape(len(values), -1).T), weights)
    raised = lift.any(axis=0).nonzero()[0]
    if not len(raised):
        return total
    added = ctx.variable(count, len(raised))
    ctx.add(zero(added.flat - _each_row(sp.csr_array(lift[:, raised].T), weights)))
    return total - _each_row(sp.csr_array(np.eye(lift.shape[1])[:, raised].repeat(nodes, 0)), added)


def _on_unit_interval(
    functions: Functions, degree: int, lower: float, upper: float, share: Array
) -> Array:
    """Polynomials on [0, 1] with the same signs: by function, entry of the triangle and point."""
    if np.isfinite(upper - lower):
        points, factor = lower + (upper - lower) * share, np.ones(len(share))
    else:
        distance, factor = share / (1 - share), (1 - share) ** degree
        points = lower + distance if np.isinf(upper) else upper - distance
    values = functions(points)
    values = values if values.ndim == 4 else values[:, :, None, None]
    row, column, _ = triangle(values.shape[-1])
    result: Array = values[:, :, row, column].transpose(0, 2, 1) * factor
    return result


def _subintervals(values_at: Functions, degree: int) -> Iterator[Array]:
    """Values at the nodes of subintervals of [0, 1], halved until the high terms are round-off."""
    # The terms past the degree measure the noise in the values.
    share = (1 + np.cos(_nodes(degree + _SPARE_NODES))) / 2
    noise, pending = np.zeros(1), [(0.0, 1.0)]
    while pending:
        low, high = pending.pop()
        series = _series(values_at(low + (high - low) * share))
        sizes = np.abs(series)
        assert np.isfinite(sizes).all()
        floor = np.maximum(
            ROUND_OFF * sizes.max(axis=-1), 8 * sizes[..., degree + 1 :].max(axis=-1)
        )
        noise = np.maximum(noise, floor[..., None])
        series = np.where(sizes > noise, series, 0.0)
        needed = int(series.nonzero()[2].max(initial=0))
        if needed > _EASY_DEGREE:
            pending += [(low, (low + high) / 2), ((low + high) / 2, high)]
        else:
            values = series[..., : needed + 1] @ np.cos(np.outer(range(needed + 1), _nodes(needed)))
            yield np.where(np.abs(values) > noise, values, 0.0)


def _nodes(degree: int) -> Array:
    """The angles whose cosines are the Chebyshev nodes."""
    return (np.arange(degree + 1) + 0.5) * np.pi / (degree + 1)


def _series(values: Array) -> Array:
    """Chebyshev coefficients, from values at the nodes on the last axis."""
    count = values.shape[-1]
    spectrum = np.fft.rfft(np.concatenate([values, values[..., ::-1]], axis=-1))[..., :count]
    series: Array = (spectrum * np.exp(-0.5j * np.pi * np.arange(count) / count)).real / count
    series[..., 0] /= 2
    return series


@lru_cache(maxsize=32)
def _squares(degree: int, order: int) -> list[tuple[int, Sparse]]:
    """For each sum of squares: its Gram matrix's order, and the map from that to its values."""
    angles, half = _nodes(degree), degree // 2
    x = np.cos(angles)
    terms = [(1 + x, half + 1), (1 - x, half + 1)]
    if degree % 2 == 0:
        terms = [(np.ones(len(x)), half + 1), (1 - x * x, half)]
    found = []
    for multiplier, length in terms if degree else terms[:1]:
        basis = np.cos(np.outer(np.arange(length), angles))
        products = basis[:, None] * basis * multiplier
        products[np.abs(products) < ROUND_OFF] = 0
        found.append((length * order, _from_gram(products, order)))
    return found


def _from_gram(products: Array, order: int) -> Sparse:
    """The Gram basis is kron(basis, I), and its entries are in a PSD cone's layout."""
    length, _, count = products.shape
    size = length * order
    first, second, node = products.nonzero()
    row, column, _ = triangle(order)
    source = triangle_index(size)[first * order + row[:, None], second * order + column[:, None]]
    target = np.arange(len(row))[:, None] * count + node
    values = products[first, second, node] / triangle(size)[2][source]
    shape = len(row) * count, size * (size + 1) // 2
    return sp.csr_array((values.ravel(), (target.ravel(), source.ravel())), shape=shape)


def _gram(ctx: Context, count: int, size: int) -> Expr:
    entries = ctx.variable(count, size * (size + 1) // 2)
    if size == 1:
        ctx.add(nonnegative(entries))
    elif size == 2:
        ctx.add(rotated(entries[:, 0], entries[:, 2], entries[:, 1]))
    else:
        ctx.add(Constraint(Cone(Kind.PSD, size, count), entries.flat))
    return entries


def _each_row(matrix: Sparse, rows: Expr) -> Expr:
    return rows.mapped(sp.kron(sp.eye_array(rows.shape[0]), matrix, "csr"))
