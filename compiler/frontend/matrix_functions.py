"""The functions that take a matrix as a whole."""

from collections.abc import Callable

import numpy as np

from droc.algebra import build
from droc.algebra.matrices import balanced
from droc.atoms.functions import LAMBDA_MAX, LOG_DET
from droc.frontend.calls import Function
from droc.frontend.constants import square_matrix
from droc.frontend.operators import binary
from droc.frontend.relations import require_symmetric
from droc.frontend.values import Numeric, Value, numeric, shown, sized, whole
from droc.ir.arrays import Array
from droc.ir.atom import Atom
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols


def _kron(symbols: Symbols, A: Value, B: Value) -> Numeric:
    a, b = numeric(A), numeric(B)
    if (axes := max(a.ndim, b.ndim)) > 2:
        raise ModelError(
            "`kron` takes vectors and matrices, but has shapes "
            f"{shown(a.shape)} and {shown(b.shape)}"
        )
    (m, n), (p, q) = ((1, 1, *side.shape)[-2:] for side in (a, b))
    shape = sized([m * p, n * q])[2 - axes :]
    product = binary(symbols, "*", a.reshape(m, 1, n, 1), b.reshape(1, p, 1, q))
    return product.reshape(*shape) if isinstance(product, Expr) else product.reshape(shape)


def _triangle(keep: Callable[[Array, int], Array]) -> Callable[..., Numeric]:
    def part(_: Symbols, X: Value, k: Value | None = None) -> Numeric:
        given, offset = numeric(X), 0 if k is None else whole(k, "k")
        if given.ndim < 2:
            raise ModelError(
                f"`{keep.__name__}` takes a matrix, but has shape {shown(given.shape)}"
            )
        kept = keep(np.ones(given.shape, dtype=bool), max(-given.size, min(offset, given.size)))
        if isinstance(given, Expr):
            return given.select(kept.ravel()[given.row])
        return np.where(kept, given, 0.0)

    return part


def _symmetric(op: Atom, X: Value) -> Expr:
    given = Expr.of(numeric(X))
    given = given if given.shape else given.reshape(1, 1)
    if not square_matrix(given, op.name) or not np.isfinite(given.val).all():
        raise ModelError(f"`{op.name}` needs a matrix with entries, all of them finite")
    require_symmetric(given, f"the argument of `{op.name}`")
    return (given + given.T) / 2


def _lambda_max(symbols: Symbols, X: Value) -> Expr:
    matrix = _symmetric(LAMBDA_MAX, X)
    return build.apply(symbols, LAMBDA_MAX, matrix.reshape(1, matrix.size)).reshape()


def _log_det(symbols: Symbols, X: Value) -> Expr:
    """The diagonal is scaled to terms near 1, so that the components' units do not matter."""
    matrix = _symmetric(LOG_DET, X)
    unit = balanced(np.maximum(matrix.magnitudes(), np.abs(matrix.constant)))[1]
    scaled = (matrix / np.outer(unit, unit)).reshape(1, matrix.size)
    return build.apply(symbols, LOG_DET, scaled).reshape() + 2 * float(np.log(unit).sum())


FUNCTIONS = {
    "kron": Function(_kron, "The Kronecker product."),
    "tril": Function(_triangle(np.tril), "A matrix with zeros above its k-th diagonal."),
    "triu": Function(_triangle(np.triu), "A matrix with zeros below its k-th diagonal."),
    LAMBDA_MAX.name: Function(_lambda_max, LAMBDA_MAX.summary),
    LOG_DET.name: Function(_log_det, LOG_DET.summary),
}
