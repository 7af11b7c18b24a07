"""Comparisons as constraints."""

import numpy as np

from droc.algebra.build import fingerprint
from droc.frontend.values import Numeric, broadcast, shown
from droc.ir.cones import triangle
from droc.ir.constraints import Constraint, nonnegative, semidefinite, zero
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.tolerances import ROUND_OFF

_ASYMMETRY = 1e-9


def slack(a: Numeric, relation: str, b: Numeric) -> Expr:
    """What the relation requires to be zero, non-negative or positive semidefinite."""
    if relation in ("<", ">"):
        raise ModelError(
            f"`{relation}` is for events only, since a strict constraint has no optimum",
            hint=f"write `{relation}=`",
        )
    if relation in ("<<", ">>"):
        _check_matrices(a, relation, b)
    elif a.shape != b.shape:
        broadcast(a.shape, b.shape)
    low, high = (b, a) if relation[0] == ">" else (a, b)
    if isinstance(low, np.ndarray) and isinstance(high, np.ndarray):
        tied = np.isclose(low, high, ROUND_OFF, 0)
        return Expr.of(np.where(tied, 0, high - low))
    return Expr.of(high) - low


def constraint(expr: Expr, relation: str, keep_rows: bool = False) -> Constraint:
    """With `keep_rows`, each entry has a row even if it says nothing."""
    if relation in ("<<", ">>"):
        return semidefinite(expr if expr.ndim == 2 else expr.reshape(1, 1))
    if np.isnan(expr.val).any():
        raise ModelError("this compares an infinity with itself")
    if np.isinf(expr.val).any():
        constant = expr.constant.ravel()
        endless = np.isinf(constant)
        expr = expr.flat.select(~endless[expr.row]) + np.sign(constant) * endless
        if relation != "==" and not keep_rows:
            expr = expr.take((constant < np.inf).nonzero()[0])
    if relation != "==":
        return nonnegative(expr)
    if (
        not keep_rows
        and expr.ndim == 2
        and expr.shape[0] == expr.shape[1]
        and _is_symmetric(expr, 1e-13)
    ):
        row, column, _ = triangle(expr.shape[0])
        expr = expr.take(expr.index[row, column])
    return zero(expr)


def _check_matrices(a: Numeric, relation: str, b: Numeric) -> None:
    sides = [side for side in (a, b) if side.shape or isinstance(side, Expr) or side != 0]
    shapes = {side.shape or (1, 1) for side in sides}
    if len(shapes) > 1 or any(
        len(shape) != 2 or shape[0] != shape[1] or not shape[0] for shape in shapes
    ):
        raise ModelError(
            f"`{relation}` compares square matrices of one size, or one with the scalar 0, but has "
            f"shapes {shown(a.shape)} and {shown(b.shape)}",
            hint="for a multiple of the identity, use eye(n)",
        )
    if not all(np.isfinite(Expr.of(side).val).all() for side in sides):
        raise ModelError(f"both sides of `{relation}` must be finite")
    for side in sides:
        require_symmetric(Expr.of(side), f"both sides of `{relation}`")


def require_symmetric(matrix: Expr, what: str) -> None:
    if not _is_symmetric(matrix, _ASYMMETRY):
        raise ModelError(f"{what} must be symmetric", hint="declare a matrix variable `symmetric`")


def _is_symmetric(matrix: Expr, tolerance: float) -> bool:
    """Constants are tested apart from coefficients, which a large constant would mask."""
    if fingerprint(matrix) == fingerprint(matrix.T):
        return True
    for part in (matrix.select(matrix.key != 0), matrix.select(matrix.key == 0)):
        gap = part - part.T
        size = np.bincount(part.row, np.abs(part.val), part.size).reshape(part.shape)
        unit = np.sqrt(np.diag(size))
        if (np.abs(gap.val) > tolerance * (size + np.outer(unit, unit)).ravel()[gap.row]).any():
            return False
    return True
