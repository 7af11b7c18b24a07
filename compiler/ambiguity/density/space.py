"""The densities b'Xb of one fact, with X semidefinite and of trace 1.

The mean of a function under such a density is the inner product of X with the function's matrix.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from math import comb

import numpy as np
import scipy.sparse as sp

from droc.algebra.quadratics import variables_of
from droc.ambiguity.density import limits
from droc.ambiguity.density.basis import Basis
from droc.ambiguity.density.integrals import Integrals
from droc.ambiguity.density.piecewise import Pieces
from droc.ambiguity.density.polynomials import affine
from droc.ambiguity.density.structure import SquaresDensity
from droc.ir.arrays import Array, Sparse, distinct
from droc.ir.errors import LimitError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.measures import Density
from droc.ir.sets import RandomBlock
from droc.ir.source import Span
from droc.ir.symbols import Symbols
from droc.limits import enforce
from droc.passes.cones.convexity import blame

_POINTS_AT_ONCE = 2000
_ENTRIES = "entries in a density's matrices"


class Space:
    """b is the reference's orthonormal basis, up to half the degree of `steps` densities."""

    def __init__(
        self, symbols: Symbols, block: RandomBlock, fact: SquaresDensity, steps: int = 1
    ) -> None:
        self.symbols, self.block, self.fact = symbols, block, fact
        size, degree = len(fact.ids), 0 if fact.marginals else fact.degree * steps
        over = " over all its steps" if steps > 1 else ""
        enforce(degree, limits.DEGREE, f"the degree of a density{over}", fact.span)
        enforce(size, limits.DIMENSION, "the dimension of a density", fact.span)
        order = min(comb(size + degree // 2, size), 10**15)
        enforce(order, limits.BASIS, f"polynomials in the basis of a density{over}", fact.span)
        self.basis = Basis.of(fact.reference, size, degree // 2)
        self.order = self.basis.size
        self.free: Sequence[int] = range(size)  # the components that b depends on
        with _placed("this density", fact.span):
            self.integrals = Integrals(self.basis)
        at = fact.ids - block.ids[0]
        slopes = self.basis.factor / block.scale[at, None]
        constants = (self.basis.origin - block.centre[at]) / block.scale[at]
        outcomes = dict(zip(fact.ids.tolist(), map(affine, slopes, constants), strict=True))
        self.pieces = Pieces(symbols, outcomes)
        self._matrices: dict[int, Sparse] = {0: sp.eye_array(self.order, format="csr")}
        self._entries = 0

    def matrix(self, symbol: int, statement: Span | None) -> Sparse:
        """The matrix of a symbol that depends on outcomes alone."""
        if symbol not in self._matrices:
            symbols = self.symbols
            self._check_covered(variables_of(symbols, symbols.expr(np.array([symbol]))), statement)
            name, span = "this expression", statement
            if symbols.owner[symbol] >= 0:
                name, span, _ = blame(symbols.atom_of(symbol), statement)
            with _placed(name, span):
                found = self.integrals.of(self.pieces.of_symbol(symbol, statement))
                enforce(self._entries + found.nnz, limits.ENTRIES, _ENTRIES)
            self._matrices[symbol] = found
            self._entries += found.nnz
        return self._matrices[symbol]

    def root(self, vectors: Array) -> Array:
        """Combinations of b, in columns, as coefficients in the reference's orthonormal basis."""
        return vectors

    def density(self, vectors: Array) -> Density:
        """The density for X = V V'."""
        root = self.root(vectors)
        degree = 2 * int(self.basis.degrees[len(root) - 1].sum())
        return Density(self.fact.reference, degree, partial(_squares, self.basis, root))

    def dense(self, functions: Expr, statement: Span | None) -> Array:
        """The matrix of each entry, which must hold no decision."""
        shape = (functions.size, self.order, self.order)
        enforce(np.prod(shape, dtype=float), limits.ENTRIES, _ENTRIES, statement)
        result = np.zeros(shape)
        for symbol in distinct(functions.right).tolist():
            own = functions.right == symbol
            matrix = self.matrix(symbol, statement).toarray()
            result[functions.row[own]] += functions.val[own, None, None] * matrix
        return result.reshape(*functions.shape, self.order, self.order)

    def reference_means(self, functions: Expr, statement: Span | None) -> Array:
        """The mean of each entry under the density 1."""
        values = np.ones(self.symbols.count)
        for symbol in functions.symbols().tolist():
            values[symbol] = self.matrix(symbol, statement)[0, 0]
        return functions.evaluate(values)

    def _check_covered(self, variables: Array, statement: Span | None) -> None:
        missing = np.setdiff1d(variables, self.fact.ids) - self.block.ids[0]
        for name, places in self.block.variables.items():
            if np.isin(places, missing).any():
                raise NoRuleError(
                    f"this density does not cover all of `{name}`, which a fact or a functional "
                    "uses; no rule joins outcomes with and without a density",
                    self.fact.span,
                    "give one density to all of them, as in concat(z, u) ~ sos_density(...), or "
                    "declare the others in a `random` block of their own",
                    [f"used on line {statement.line}"] if statement else [],
                )


def plain_space(symbols: Symbols, block: RandomBlock, fact: SquaresDensity) -> Space:
    """The one that all programs of a model share."""
    if fact not in symbols.memo:
        symbols.memo[fact] = Space(symbols, block, fact)
    space: Space = symbols.memo[fact]
    return space


def _squares(basis: Basis, root: Array, points: Array) -> Array:
    chunks = np.array_split(np.asarray(points, float), len(points) // _POINTS_AT_ONCE + 1)
    return np.concatenate([((basis.at(c)[:, : len(root)] @ root) ** 2).sum(axis=1) for c in chunks])


@contextmanager
def _placed(name: str, span: Span | None) -> Iterator[None]:
    try:
        yield
    except LimitError as error:
        hint = "lower the degree, or let each comparison and each event hold fewer random variables"
        raise LimitError(f"{name} cannot be integrated: {error.message}", span, hint) from None
