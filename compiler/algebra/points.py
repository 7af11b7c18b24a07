"""Expressions at many outcomes at once. The outcomes become a leading axis."""

import numpy as np
import scipy.sparse as sp

from droc import limits
from droc.algebra import build
from droc.atoms.functions import INDICATOR
from droc.ir.arrays import Array, Sparse, offsets, run_starts
from droc.ir.cones import Cone, Kind, unpack_triangle
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION, Application, Symbols
from droc.ir.tolerances import ROUND_OFF

# The relative round-off left by centring, as a share of what centring took off.
_CENTRING = 1e-14


def at_points(symbols: Symbols, expr: Expr, ids: Array, points: Array) -> Expr:
    """The expression with the outcomes `ids` set to each row of `points`."""
    return _Instances(symbols, expr, ids, points).spread(expr)


def values_at(symbols: Symbols, expr: Expr, ids: Array, points: Array) -> Array:
    """The same as an array, for an expression in nothing but these outcomes."""
    return _Instances(symbols, expr, ids, points).numbers(expr)


def values_and_noise(
    symbols: Symbols, expr: Expr, ids: Array, points: Array
) -> tuple[Array, Array]:
    """Those values, and how far round-off may have moved each, judged by its own terms."""
    instances = _Instances(symbols, expr, ids, points)
    return instances.numbers(expr), instances.noise(expr)


def holds_at(symbols: Symbols, constraint: Constraint, ids: Array, points: Array) -> Array:
    """Whether a linear or semidefinite constraint holds at each point, but for round-off."""
    return holds(constraint.cone, *values_and_noise(symbols, constraint.expr, ids, points))


def holds(cone: Cone, slack: Array, noise: Array) -> Array:
    """Whether each row of `slack` is within `noise` of the cone."""
    if cone.kind is not Kind.PSD:
        slack = -np.abs(slack) if cone.kind is Kind.ZERO else slack
        return np.asarray((slack >= -noise).all(axis=1))
    matrix, error = (
        unpack_triangle(part.reshape(len(part), cone.count, -1), cone.size)
        for part in (slack, noise)
    )
    size = np.abs(np.einsum("...ii->...i", matrix)) + np.einsum("...ii->...i", error) / ROUND_OFF
    root = np.sqrt(np.where(size > 0, size, 1.0))
    unit = root[..., None] * root[..., None, :]
    least = np.linalg.eigvalsh(matrix / unit)[..., 0]
    return np.asarray((least >= -(error / unit).sum(axis=-1).max(axis=-1)).all(axis=1))


class _Instances:
    """For each symbol that depends on the outcomes: its value or expression at each point."""

    def __init__(self, symbols: Symbols, expr: Expr, ids: Array, points: Array) -> None:
        self.symbols = symbols
        self.count = len(points)
        self.table = np.vstack([np.ones(self.count), points.T])
        self.offset = np.append(0, symbols.offset[ids])  # for each row of the table
        self.number_at = np.full(symbols.count, -1)
        self.number_at[0], self.number_at[ids] = 0, np.arange(1, len(ids) + 1)
        self.exprs = Expr.zeros(0)
        self.expr_at = np.full(symbols.count, -1)
        for atom in symbols.closure(expr.symbols(), self._is_open):
            self._add(atom)

    def _is_open(self, ids: Array) -> Array:
        result: Array = (self.symbols.depends[ids] > DECISION) & (self.number_at[ids] < 0)
        return result

    def numbers(self, expr: Expr, snap: bool = False) -> Array:
        values: Array = (self._terms(expr) @ self.table).T.reshape(self.count, *expr.shape)
        if snap:
            values[np.abs(values) <= self.noise(expr)] = 0
        return values

    def noise(self, expr: Expr) -> Array:
        terms = abs(self._terms(expr))
        noise: Array = ROUND_OFF * (terms @ np.abs(self.table)).T + _CENTRING * (
            terms @ self.offset
        )
        return noise.reshape(self.count, *expr.shape)

    def _terms(self, expr: Expr) -> Sparse:
        columns = self.number_at[expr.right]
        assert (columns >= 0).all() and not expr.left.any()
        return sp.csr_array((expr.val, columns, expr.ptr), shape=(expr.size, len(self.table)))

    def _offset_of(self, atom: Application) -> Array:
        """A maximum or a norm passes on the round-off of its arguments."""
        if not atom.op.is_sublinear or not self.offset.any():
            return np.zeros(len(atom.ids))
        (arg,) = atom.args
        result: Array = (abs(self._terms(arg)) @ self.offset).reshape(arg.shape).max(axis=1)
        return result

    def spread(self, expr: Expr) -> Expr:
        symbolic = self.expr_at[expr.right] >= 0
        result = self._spread_numbers(expr.select(~symbolic))
        if symbolic.any():
            terms, instance = expr.select(symbolic), np.arange(self.count)[:, None]
            chosen = self.exprs.take(self.expr_at[terms.right] * self.count + instance) * terms.val
            if terms.left.any():
                chosen = chosen.times_keys(np.tile(terms.left, self.count))
            result += chosen.scatter(instance * expr.size + terms.row, result.size)
        return result.reshape(self.count, *expr.shape)

    def _spread_numbers(self, expr: Expr) -> Expr:
        columns = self.number_at[expr.right]
        row, key = expr.row, np.where(columns >= 0, expr.left, expr.key)
        order = np.lexsort((key, row))
        first = run_starts(row[order], key[order]).nonzero()[0]
        limits.enforce(len(first) * self.count, limits.TERMS, "terms in an expression")
        terms = (expr.val[order], np.maximum(columns, 0)[order], np.append(first, len(order)))
        values = sp.csr_array(terms, shape=(len(first), len(self.table))) @ self.table
        ptr = offsets(np.tile(np.bincount(row[order][first], minlength=expr.size), self.count))
        full = Expr((len(ptr) - 1,), ptr, np.tile(key[order][first], self.count), values.T.ravel())
        return full.select(full.val != 0)

    def _add(self, atom: Application) -> None:
        inside = np.concatenate([arg.symbols() for arg in atom.args])
        known = self.number_at[inside] >= 0
        if known.all():
            args = [self.numbers(arg, snap=atom.is_op(INDICATOR)) for arg in atom.args]
            with self.symbols.originating(atom.origin):
                values = build.evaluate(self.symbols, atom.op, atom.param, *args)
            self.number_at[atom.ids] = len(self.table) + np.arange(len(atom.ids))
            self.offset = np.append(self.offset, self._offset_of(atom))
            self.table = np.vstack([self.table, values.T])
        elif known.any() or (self.expr_at[inside] >= 0).any():
            rows = self.count * len(atom.ids)
            spread = tuple(self.spread(arg).reshape(rows, arg.shape[1]) for arg in atom.args)
            new = build.rebuild(self.symbols, atom, spread).reshape(self.count, len(atom.ids))
            self.expr_at[atom.ids] = self.exprs.size // self.count + np.arange(len(atom.ids))
            self.exprs = Expr.concat([self.exprs, new.T])
