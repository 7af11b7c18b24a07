"""Convex functions that are written as a concave function of a convex one.

The composition rules would refuse log(1 + exp(x)) and sqrt(x'Qx), so each becomes one atom.
"""

from collections.abc import Callable, Iterator

import numpy as np

from droc.algebra import build
from droc.atoms.functions import EXP, LOG, LOGSUMEXP, POWER, SOFTPLUS
from droc.ir.arrays import Array, any_by, distinct, offsets, ranges
from droc.ir.expr import Expr
from droc.ir.symbols import Application, Symbols


def logarithm(symbols: Symbols, x: Expr) -> Expr:
    """Entry by entry. Of a sum of exponentials, it is `softplus` or `logsumexp`."""

    def exponents(atom: Application, weight: Array) -> Expr:
        return atom.args[0] + np.log(weight)[:, None]

    def log_of_sum(rows: Expr) -> Expr:
        if rows.shape[1] == 2 and rows[:, 0].is_constant:
            return rows[:, 0] + build.elementwise(symbols, SOFTPLUS, rows[:, 1] - rows[:, 0])
        return build.apply(symbols, LOGSUMEXP, rows)

    chosen = _positive_sums(symbols, x, lambda atom: atom.is_op(EXP))
    if not chosen.any():
        return build.elementwise(symbols, LOG, x)
    total = _of_others(x, chosen, lambda rest: build.elementwise(symbols, LOG, rest))
    for at, rows in _terms_as_rows(symbols, x, chosen, np.log, exponents):
        total += (rows.flat if rows.shape[1] == 1 else log_of_sum(rows)).scatter(at, *x.shape)
    return total


def square_root(symbols: Symbols, x: Expr) -> Expr:
    """Entry by entry. Of a sum of squares, it is a Euclidean norm."""

    def root(rest: Expr) -> Expr:
        return build.elementwise(symbols, POWER, rest, param=0.5)

    chosen = _positive_sums(symbols, x, _is_sum_of_squares)
    if not chosen.any():
        return root(x)
    total = _of_others(x, chosen, root)
    for at, rows in _terms_as_rows(symbols, x, chosen, np.sqrt, _bases):
        total += build.norm(symbols, rows, 2.0).scatter(at, *x.shape)
    return total


def joined_squares(symbols: Symbols, x: Expr) -> Expr:
    """The same entries, each sum of squares as one atom, which needs one cone and not many."""
    terms = x.select(x.key != 0)
    chosen = _positive_sums(symbols, terms, _is_sum_of_squares) & (terms.counts > 1)
    total = x - terms.select(chosen[terms.row])
    for at, rows in _terms_as_rows(symbols, terms, chosen, np.sqrt, _bases):
        total += build.sum_squares(symbols, rows).scatter(at, *x.shape)
    return total


def _bases(atom: Application, weight: Array) -> Expr:
    divisor = atom.args[1].constant[:, 0] if len(atom.args) > 1 else 1.0
    return atom.args[0] * np.sqrt(weight / divisor)[:, None]


def _is_sum_of_squares(atom: Application) -> bool:
    divisors = atom.args[1:]
    return atom.op.is_sum_of_squares and all(
        y.is_constant and y.constant.min() > 0 for y in divisors
    )


def _positive_sums(symbols: Symbols, x: Expr, test: Callable[[Application], bool]) -> Array:
    """Which entries add positive multiples of such atoms, and perhaps a positive constant."""
    is_atom = (x.left == 0) != (x.right == 0)
    is_atom[is_atom] = symbols.where((x.left + x.right)[is_atom], test)
    fits = (is_atom | (x.key == 0)) & (x.val > 0) & np.isfinite(x.val)
    result: Array = any_by(x.row, is_atom, x.size) & ~any_by(x.row, ~fits, x.size)
    return result


def _of_others(x: Expr, chosen: Array, function: Callable[[Expr], Expr]) -> Expr:
    at = (~chosen).nonzero()[0]
    return function(x.take(at)).scatter(at, *x.shape) if len(at) else Expr.zeros(*x.shape)


def _terms_as_rows(
    symbols: Symbols,
    x: Expr,
    chosen: Array,
    of_constant: Callable[[Array], Array],
    of_atom: Callable[[Application, Array], Expr],
) -> Iterator[tuple[Array, Expr]]:
    """Each chosen entry as a row, with what its terms give side by side, the constant first.

    `of_atom` gets atoms and their weights. The rows of one width come together, after their places.
    """
    terms = x.select(chosen[x.row])
    ids, constants = terms.left + terms.right, (terms.key == 0).nonzero()[0]
    parts, sources = [Expr.of(of_constant(terms.val[constants]))], [constants]
    for atom in symbols.batches(distinct(ids)):
        own = np.isin(ids, atom.ids).nonzero()[0]
        args = tuple(arg[atom.ids.searchsorted(ids[own])] for arg in atom.args)
        repeated = Application(atom.op, args, atom.param, ids[own], atom.origin)
        parts.append(of_atom(repeated, terms.val[own]))
        sources.append(own.repeat(args[0].shape[1]))
    source = np.concatenate(sources)
    entries = Expr.concat(parts).take(source.argsort(kind="stable"))
    widths = np.bincount(terms.row[source], minlength=x.size)
    for width in np.unique(widths[chosen]).tolist():
        at = (widths == width).nonzero()[0]
        yield at, entries.take(ranges(offsets(widths)[at], widths[at]).reshape(len(at), width))
