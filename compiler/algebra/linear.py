"""Matrix products."""

import numpy as np
import scipy.sparse as sp

from droc import limits
from droc.algebra.build import multiply
from droc.ir.arrays import Array
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols


def premultiply(matrix: Array, expr: Expr) -> Expr:
    """matrix @ expr, for a constant matrix and a vector or a matrix of expressions."""
    columns = expr.size // max(matrix.shape[1], 1)
    limits.enforce(
        len(matrix) * min(len(expr.val), columns * len(np.unique(expr.key))),
        10 * limits.TERMS,
        "terms in an expression",
    )
    spread = matrix if columns == 1 else sp.kron(sp.csr_array(matrix), sp.eye_array(columns), "csr")
    return expr.mapped(spread).reshape(len(matrix), *expr.shape[1:])


def matmul(symbols: Symbols, a: Expr | Array, b: Expr | Array) -> Expr:
    """a @ b for vectors and matrices, of which at least one is no constant."""
    if isinstance(a, np.ndarray) and a.ndim == 2:
        return premultiply(a, Expr.of(b))
    if isinstance(b, np.ndarray) and b.ndim == 2:
        return premultiply(b.T, Expr.of(a).T).T
    a, b = Expr.of(a), Expr.of(b)
    if b.ndim == 1:
        return multiply(symbols, a, b).sum(axis=-1)
    limits.enforce(a.size * b.shape[1], limits.ARRAY_ENTRIES, "entries in an array")
    return multiply(symbols, a.reshape(*a.shape, 1), b).sum(axis=-2)
