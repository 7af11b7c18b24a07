"""A polynomial in one variable is non-negative on an interval, a half-line or the line.

In: a batch of polynomials p_i(t) = sum_j w_ij f_j(t), with known polynomials f_j and weights that
are affine in the variables. The values of the f_j are numbers, or symmetric matrices.
Out: Gram matrices for two sums of squares, and one equality for each Chebyshev coefficient. The f_j
are only evaluated, never expanded in monomials, whose conditioning grows with the degree.
Formula: on [-1, 1], p = S0 + (1 - x^2) S1 for an even degree and (1 + x) S0 + (1 - x) S1 for an odd
one. A half-line is first mapped onto that interval, and the line is two half-lines.
Theorem: Markov and Lukacs, whose forms hold for symmetric matrices too.
Exact when: always.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from droc.ir.arrays import Array, Sparse
from droc.ir.cones import Cone, Kind, triangle, triangle_index
from droc.ir.constraints import Constraint, nonnegative, rotated, zero
from droc.ir.derivation import Rule
from droc.ir.expr import Expr
from droc.passes.builder import Builder

RULE = Rule(
    "a non-negative polynomial as sums of squares",
    "Markov and Lukacs",
    r"p \ge 0 \text{ on } [a, b] \iff p = S_0 + (t - a)(b - t) S_1"
    r" \text{ or } (t - a) S_0 + (b - t) S_1",
)

# From points t to the values of the f_j: an array (j, t), or (j, t, row, column).
Functions = Callable[[Array], Array]

_ROUND_OFF = 1e-14


def require_nonnegative(
    builder: Builder, weights: Expr, functions: Functions, degree: int, lower: float, upper: float
) -> None:
    """One polynomial for each row of `weights`. The ends are never evaluated, and may be infinite.

    Numbers are best conditioned where the polynomials vary over distances near 1.
    """
    if np.isinf(lower) and np.isinf(upper):
        require_nonnegative(builder, weights, functions, degree, lower, 0.0)
        require_nonnegative(builder, weights, functions, degree, 0.0, upper)
        return
    builder.record(RULE, "the polynomial has one variable")
    points, factor = _sampling(degree, lower, upper)
    values = functions(points)
    values = values if values.ndim == 4 else values[:, :, None, None]
    order, count = values.shape[-1], weights.shape[0]
    row, column, _ = triangle(order)
    series = _series(values[:, :, row, column].transpose(0, 2, 1) * factor)
    total = _each_row(sp.csr_array(series.reshape(len(series), -1).T), weights)
    for size, matrix in _squares(degree, order):
        total -= _each_row(matrix, _gram(builder, count, size))
    builder.add(zero(total))


def _nodes(degree: int) -> Array:
    """The angles whose cosines are the Chebyshev nodes."""
    return (np.arange(degree + 1) + 0.5) * np.pi / (degree + 1)


def _sampling(degree: int, lower: float, upper: float) -> tuple[Array, Array]:
    """Points of the range, and positive factors that make the values there a polynomial in x."""
    share = (1 + np.cos(_nodes(degree))) / 2
    if np.isfinite(upper - lower):
        return lower + (upper - lower) * share, np.ones(degree + 1)
    distance = share / (1 - share)
    return lower + distance if np.isinf(upper) else upper - distance, (1 - share) ** degree


def _series(values: Array) -> Array:
    """Chebyshev coefficients, from values at the nodes on the last axis."""
    count = values.shape[-1]
    transform = np.cos(np.outer(_nodes(count - 1), np.arange(count))) * 2 / count
    transform[:, 0] /= 2
    series = values @ transform
    noise = _ROUND_OFF * count * np.abs(values).max(axis=-1, keepdims=True)
    return np.where(np.abs(series) > noise, series, 0.0)


@lru_cache(maxsize=32)
def _squares(degree: int, order: int) -> list[tuple[int, Sparse]]:
    """For each sum of squares: its Gram matrix's order, and the map from that to the series."""
    angles, half = _nodes(degree), degree // 2
    x = np.cos(angles)
    terms = [(1 + x, half + 1), (1 - x, half + 1)]
    if degree % 2 == 0:
        terms = [(np.ones(len(x)), half + 1), (1 - x * x, half)]
    found = []
    for multiplier, length in terms if degree else terms[:1]:
        basis = np.cos(np.outer(np.arange(length), angles))
        products = _series(basis[:, None] * basis * multiplier)
        found.append((length * order, _from_gram(products, order)))
    return found


def _from_gram(products: Array, order: int) -> Sparse:
    """The Gram basis is kron(basis, I), and its entries are in a PSD cone's layout."""
    length, _, count = products.shape
    size = length * order
    first, second, power = products.nonzero()
    row, column, _ = triangle(order)
    source = triangle_index(size)[first * order + row[:, None], second * order + column[:, None]]
    target = np.arange(len(row))[:, None] * count + power
    values = products[first, second, power] / triangle(size)[2][source]
    shape = len(row) * count, size * (size + 1) // 2
    return sp.csr_array((values.ravel(), (target.ravel(), source.ravel())), shape=shape)


def _gram(builder: Builder, count: int, size: int) -> Expr:
    entries = builder.variable(count, size * (size + 1) // 2)
    if size == 1:
        builder.add(nonnegative(entries))
    elif size == 2:
        builder.add(rotated(entries[:, 0], entries[:, 2], entries[:, 1]))
    else:
        builder.add(Constraint(Cone(Kind.PSD, size, count), entries.flat))
    return entries


def _each_row(matrix: Sparse, rows: Expr) -> Expr:
    return rows.mapped(sp.kron(sp.eye_array(rows.shape[0]), matrix, "csr"))
