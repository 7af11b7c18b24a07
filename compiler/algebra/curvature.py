"""Composition rules for curvature in the random variables, with the decisions held fixed."""

import numpy as np

from droc.algebra.intervals import signs
from droc.atoms.functions import POWER
from droc.ir.arrays import Array
from droc.ir.atom import AFFINE, CONCAVE, CONVEX, NEITHER, Trend
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION, Application, Symbols

_NEGATED = np.array([NEITHER, CONCAVE, CONVEX, AFFINE], dtype=np.int8)


def curvature(symbols: Symbols, expr: Expr) -> Array:
    """CONVEX, CONCAVE, AFFINE (both bits) or NEITHER, for each entry."""
    row, right, coefficient = expr.coefficients()
    result = np.full(expr.size, AFFINE, dtype=np.int8)
    bent = (symbols.owner[right] >= 0).nonzero()[0]
    if len(bent):
        by_term = times(of_symbols(symbols, right[bent]), signs(symbols, coefficient.take(bent)))
        np.bitwise_and.at(result, row[bent], by_term)
    return result.reshape(expr.shape)


def of_symbols(symbols: Symbols, ids: Array) -> Array:
    def unknown(some: Array) -> Array:
        result: Array = (symbols.curvature[some] < 0) & (symbols.depends[some] > DECISION)
        return result

    if (unknown(ids) & (symbols.owner[ids] >= 0)).any():
        for atom in symbols.closure(np.unique(ids), unknown):
            symbols.curvature[atom.ids] = _of_atom(symbols, atom)
    return np.where(symbols.owner[ids] >= 0, symbols.curvature[ids], AFFINE).astype(np.int8)


def times(shape: Array, sign: Array) -> Array:
    """The curvature after multiplying by something of this sign, where 0 is an unknown sign."""
    unsigned = np.where(shape == AFFINE, AFFINE, NEITHER)
    return np.where(sign > 0, shape, np.where(sign < 0, _NEGATED[shape], unsigned)).astype(np.int8)


def directions(symbols: Symbols, trend: Trend, arg: Expr) -> Array:
    """For each entry of an argument: 1 if the function rises with it, -1 if it falls, else 0."""
    if trend is Trend.OUTWARD:
        return signs(symbols, arg)
    if trend is Trend.UP_FROM_ZERO:
        result: Array = np.maximum(signs(symbols, arg), 0)
        return result
    return np.full(arg.shape, {Trend.UP: 1, Trend.DOWN: -1, Trend.NONE: 0}[trend])


def _of_atom(symbols: Symbols, atom: Application) -> Array:
    if not atom.op.has_values or atom.op.curvature == NEITHER:
        return np.full(len(atom.ids), NEITHER)
    result = np.full(len(atom.ids), atom.op.curvature, dtype=np.int8)
    for trend, arg in zip(atom.op.trends, atom.args, strict=True):
        inner = times(curvature(symbols, arg), directions(symbols, trend, arg))
        result &= np.bitwise_and.reduce(inner, axis=1)
    if atom.is_op(POWER) and (atom.param < 0 or atom.param % 2 == 1):
        # Lifting z^3 or 1/z would quietly cut the negative outcomes from the support.
        result[signs(symbols, atom.args[0])[:, 0] <= 0] = NEITHER
    return result
