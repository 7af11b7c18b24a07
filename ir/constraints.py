"""Conic constraints on expressions."""

from dataclasses import dataclass

import numpy as np

from droc.ir.cones import Cone, Kind, triangle
from droc.ir.expr import Expr, Operand
from droc.ir.source import Span


@dataclass(eq=False, slots=True)
class Constraint:
    """The vector `expr` lies in `cone`. The object is also the handle to its dual values."""

    cone: Cone
    expr: Expr
    span: Span | None = None
    step: int = -1  # the step of the derivation that made it
    pinned: bool = False  # its rows must stay as they are, since their duals will be read


def zero(expr: Expr) -> Constraint:
    return Constraint(Cone(Kind.ZERO, 1, expr.size), expr.flat)


def nonnegative(expr: Expr) -> Constraint:
    return Constraint(Cone(Kind.NONNEGATIVE, 1, expr.size), expr.flat)


def second_order(bound: Operand, vectors: Expr) -> Constraint:
    """norm(vectors[i]) <= bound[i]"""
    return _batch(Kind.SECOND_ORDER, Expr.side_by_side(bound, vectors))


def rotated(u: Operand, v: Operand, vectors: Operand) -> Constraint:
    """sum_squares(vectors[i]) <= 2 u[i] v[i], with u and v non-negative"""
    return _batch(Kind.ROTATED, Expr.side_by_side(u, v, vectors))


def exponential(x: Operand, y: Operand, z: Operand) -> Constraint:
    """y exp(x/y) <= z"""
    return _batch(Kind.EXPONENTIAL, Expr.side_by_side(x, y, z))


def power(x: Operand, y: Operand, z: Operand, alpha: float) -> Constraint:
    """abs(z) <= x^alpha y^(1 - alpha)"""
    if alpha == 0.5:
        return rotated(x, y, Expr.of(z) * np.sqrt(2))
    return _batch(Kind.POWER, Expr.side_by_side(x, y, z), alpha)


def semidefinite(matrices: Expr) -> Constraint:
    """Symmetric matrices on the last two axes, of which only the upper triangle is read."""
    order = matrices.shape[-1]
    if order == 1:
        return nonnegative(matrices)
    row, column, weight = triangle(order)
    entries = matrices.take(matrices.index.reshape(-1, order, order)[:, row, column]) * weight
    return Constraint(Cone(Kind.PSD, order, entries.shape[0]), entries.flat)


def _batch(kind: Kind, rows: Expr, alpha: float = 0.0) -> Constraint:
    return Constraint(Cone(kind, rows.shape[1], rows.shape[0], alpha), rows.flat)
