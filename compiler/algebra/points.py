"""Expressions at many outcomes at once. The outcomes become a leading axis."""

import numpy as np
import scipy.sparse as sp

from droc import limits
from droc.algebra import build
from droc.ir.arrays import Array, offsets, run_starts
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION, Atom, Symbols

# A comparison that misses equality by this share of its terms is a tie.
_TIE = 1e-12


def at_points(symbols: Symbols, expr: Expr, ids: Array, points: Array) -> Expr:
    """The expression with the outcomes `ids` set to each row of `points`."""
    return _Instances(symbols, expr, ids, points).spread(expr)


def values_at(symbols: Symbols, expr: Expr, ids: Array, points: Array) -> Array:
    """The same as an array, for an expression in nothing but these outcomes."""
    return _Instances(symbols, expr, ids, points).numbers(expr)


class _Instances:
    """For each symbol that the outcomes reach: its numbers, or else its new expressions."""

    def __init__(self, symbols: Symbols, expr: Expr, ids: Array, points: Array) -> None:
        self.symbols = symbols
        self.count = len(points)
        self.table = np.vstack([np.ones(self.count), points.T])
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
        columns = self.number_at[expr.right]
        assert (columns >= 0).all() and not expr.left.any()
        terms = sp.csr_array((expr.val, columns, expr.ptr), shape=(expr.size, len(self.table)))
        values: Array = terms @ self.table
        if snap:
            values[np.abs(values) <= _TIE * (abs(terms) @ np.abs(self.table))] = 0
        return values.T.reshape(self.count, *expr.shape)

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

    def _add(self, atom: Atom) -> None:
        inside = np.concatenate([arg.symbols() for arg in atom.args])
        known = self.number_at[inside] >= 0
        if known.all():
            args = [self.numbers(arg, snap=atom.op == "indicator") for arg in atom.args]
            saved, self.symbols.origin = self.symbols.origin, atom.origin
            values = build.evaluate(self.symbols, atom.op, atom.param, *args)
            self.symbols.origin = saved
            self.number_at[atom.ids] = len(self.table) + np.arange(len(atom.ids))
            self.table = np.vstack([self.table, values.T])
        elif known.any() or (self.expr_at[inside] >= 0).any():
            rows = self.count * len(atom.ids)
            spread = tuple(self.spread(arg).reshape(rows, arg.shape[1]) for arg in atom.args)
            new = build.rebuild(self.symbols, atom, spread).reshape(self.count, len(atom.ids))
            self.expr_at[atom.ids] = self.exprs.size // self.count + np.arange(len(atom.ids))
            self.exprs = Expr.concat([self.exprs, new.T])
