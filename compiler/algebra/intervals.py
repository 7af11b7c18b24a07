"""Bounds on expressions by interval arithmetic: the source of all knowledge of signs."""

import numpy as np

from droc.atoms.functions import INDICATOR
from droc.ir.arrays import Array
from droc.ir.atom import Trend
from droc.ir.expr import Expr
from droc.ir.symbols import Application, Symbols
from droc.ir.tolerances import SUM_ERROR

Interval = tuple[Array, Array]


def bounds(symbols: Symbols, expr: Expr) -> Interval:
    """A lower and an upper bound on each entry."""
    if not (symbols.bounded[expr.left].all() and symbols.bounded[expr.right].all()):
        for atom in symbols.closure(expr.symbols(), lambda ids: ~symbols.bounded[ids]):
            symbols.lower[atom.ids], symbols.upper[atom.ids] = _of_atom(symbols, atom)
            symbols.bounded[atom.ids] = True
    return _of_expr(symbols, expr)


def signs(symbols: Symbols, expr: Expr) -> Array:
    """1 where an entry is known not to be negative, else -1 where not positive, else 0."""
    lower, upper = bounds(symbols, expr)
    return np.where(lower >= 0, 1, np.where(upper <= 0, -1, 0))


def forget_atom_bounds(symbols: Symbols) -> None:
    """Call after tightening the bounds of a variable."""
    symbols.bounded[symbols.owner >= 0] = False
    symbols.curvature[:] = -1


def _of_expr(symbols: Symbols, expr: Expr) -> Interval:
    left, right = expr.left, expr.right
    if ((left != 0) & (right != 0)).any():
        row, left, factor = expr.left_coefficients()
        low, high = _product((symbols.lower[left], symbols.upper[left]), _of_expr(symbols, factor))
    else:
        row, ids = expr.row, left + right
        ends = expr.val * symbols.lower[ids], expr.val * symbols.upper[ids]
        low, high = np.minimum(*ends), np.maximum(*ends)
    return _total(row, low, expr), _total(row, high, expr)


def _total(row: Array, terms: Array, expr: Expr) -> Array:
    total = np.bincount(row, terms, expr.size).astype(float)
    total[np.abs(total) < SUM_ERROR * np.bincount(row, np.abs(terms), expr.size)] = 0
    return total.reshape(expr.shape)


def _product(a: Interval, b: Interval) -> Interval:
    with np.errstate(invalid="ignore"):
        corners = np.array([x * y for x in a for y in b])
    corners[np.isnan(corners)] = 0
    return corners.min(axis=0), corners.max(axis=0)


def _of_atom(symbols: Symbols, atom: Application) -> Interval:
    args = [_of_expr(symbols, arg) for arg in atom.args]
    first, last = ((low[:, 0], high[:, 0]) for low, high in (args[0], args[-1]))
    op, unknown = atom.op, np.full(len(atom.ids), np.inf)
    if op.is_within_range:
        return first
    if op.is_product:
        return _product(first, last)
    if atom.is_op(INDICATOR):
        return np.minimum(last[0], 0), np.maximum(last[1], 0)
    if not op.trends or Trend.NONE in op.trends:
        return np.full(len(unknown), op.least), unknown
    ends = [_extremes(trend, *arg) for trend, arg in zip(op.trends, args, strict=True)]
    with np.errstate(all="ignore"):
        low, high = (op.evaluate(*(end[i] for end in ends)) for i in (0, 1))
    if op.trends == (Trend.DOWN,):
        # A negative power is monotone on one side of zero only.
        positive = first[0] >= 0
        low, high = np.where(positive, low, np.nan), np.where(positive, high, np.nan)
    return np.fmax(low, op.least), np.where(np.isnan(high), np.inf, high)


def _extremes(trend: Trend, low: Array, high: Array) -> Interval:
    """The arguments at which a function is least and greatest."""
    if trend is Trend.OUTWARD:
        return np.clip(0, low, high), np.maximum(np.abs(low), np.abs(high))
    return (high, low) if trend is Trend.DOWN else (low, high)
