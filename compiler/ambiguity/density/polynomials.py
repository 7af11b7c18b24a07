"""Sparse polynomials. A monomial lists its variables in order, with repeats: x0^2 x3 is 0, 0, 3."""

from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from typing import TypeAlias

import numpy as np

from droc.ambiguity.density import limits
from droc.ir.arrays import Array
from droc.ir.tolerances import SHORT_SUM_ERROR
from droc.limits import enforce

Monomial: TypeAlias = tuple[int, ...]
Polynomial: TypeAlias = dict[Monomial, float]

ONE: Polynomial = {(): 1.0}


def degree_of(polynomial: Polynomial) -> int:
    return max(map(len, polynomial), default=0)


def powers_of(monomials: Iterable[Monomial], dimension: int) -> Array:
    """A row for each monomial, with the power of each variable."""
    return np.array(
        [np.bincount(np.array(m, dtype=np.int64), minlength=dimension) for m in monomials]
    )


def affine(slopes: Array, constant: float) -> Polynomial:
    terms: Polynomial = {(i,): float(slopes[i]) for i in slopes.nonzero()[0].tolist()}
    return terms | ({(): float(constant)} if constant else {})


def combination(parts: Iterable[tuple[float, Polynomial]]) -> Polynomial:
    return _collected((m, weight * c) for weight, part in parts for m, c in part.items())


def product(a: Polynomial, b: Polynomial) -> Polynomial:
    enforce(degree_of(a) + degree_of(b), limits.LOSS_DEGREE, "the degree of a polynomial")
    enforce(len(a) * len(b), 40 * limits.MONOMIALS, "terms in a product of polynomials")
    return _collected((tuple(sorted(m + n)), c * d) for m, c in a.items() for n, d in b.items())


def composed(polynomial: Polynomial, matrix: Array, shift: Array) -> Polynomial:
    """The polynomial of `matrix @ x + shift`."""
    inner = {i: affine(matrix[i], shift[i]) for i in set().union(*polynomial)}
    return combination(
        (c, reduce(product, (inner[i] for i in monomial), ONE))
        for monomial, c in polynomial.items()
    )


def _collected(terms: Iterable[tuple[Monomial, float]]) -> Polynomial:
    total: Polynomial = defaultdict(float)
    size: Polynomial = defaultdict(float)
    for monomial, coefficient in terms:
        total[monomial] += coefficient
        size[monomial] = max(size[monomial], abs(coefficient))
    enforce(len(total), limits.MONOMIALS, "monomials in a polynomial")
    return {m: c for m, c in total.items() if not abs(c) < SHORT_SUM_ERROR * size[m] and c}
