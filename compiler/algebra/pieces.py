"""Expanding a row with a maximum in it into one row for each piece of that maximum."""

from collections.abc import Callable
from math import comb

import numpy as np

from droc.algebra.intervals import signs
from droc.atoms.functions import ABS, SUM_LARGEST
from droc.ir.arrays import Array, any_by, distinct, offsets, ranges, run_starts
from droc.ir.expr import Expr
from droc.ir.symbols import Application, Symbols


def pieces_of(symbols: Symbols, atom: Application) -> tuple[Array, Expr]:
    """How many pieces each entry of a maximum has, and all the pieces in a row."""
    (arg,) = atom.args
    if not atom.is_op(ABS):
        assert atom.op.pieces is not None
        pieces = atom.op.pieces(arg)
        return np.full(len(atom.ids), pieces.shape[1]), pieces.flat
    sign = signs(symbols, arg)[:, 0]
    if not arg.is_certain:
        # The signs of outcomes come from the support, which may be the very thing being read.
        nested = symbols.owner[arg.right] >= 0
        sign = np.where(any_by(arg.row, nested, arg.size), sign, 0)
    entry, side = np.column_stack([sign >= 0, sign <= 0]).nonzero()
    return 2 - np.abs(sign), arg.take(entry) * (1 - 2 * side)


def piece_counts(symbols: Symbols, ids: Array) -> Array:
    """At most how many pieces each of these maxima has."""
    owners, inverse = np.unique(symbols.owner[ids], return_inverse=True)
    counts = [_piece_count(symbols.atoms[owner]) for owner in owners.tolist()]
    result: Array = np.array(counts, dtype=np.int64)[inverse]
    return result


def _piece_count(atom: Application) -> int:
    width = atom.args[0].shape[1]
    return comb(width, atom.param[0]) if atom.is_op(SUM_LARGEST) else max(2, width)


def branch(symbols: Symbols, rows: Expr, chosen: Array) -> tuple[Array, Expr]:
    """One copy of each row for each piece of its chosen maximum; and the row that it came from."""
    ids = distinct(chosen)
    parts = [pieces_of(symbols, atom.restricted(own)) for atom, own in symbols.by_atom(ids)]
    counts, pieces = np.concatenate([p[0] for p in parts]), Expr.concat([p[1] for p in parts])
    at = ids.searchsorted(chosen)
    parent = np.arange(rows.size).repeat(counts[at])
    on_right = rows.right == chosen[rows.row]
    hit = on_right | (rows.left == chosen[rows.row])
    factor = rows.select(hit)
    factor = Expr(factor.shape, factor.ptr, factor.left * on_right[hit], factor.val).take(parent)
    values = pieces.take(ranges(offsets(counts)[at], counts[at]))
    scaled = values * factor.constant if factor.is_constant else values * factor
    return parent, rows.select(~hit).take(parent) + scaled


def multiply_out(
    symbols: Symbols, rows: Expr, most: int, opens: Callable[[Array], Array]
) -> tuple[Array, Expr] | None:
    """Rows without the maxima that `opens` picks among right symbols, and the row of each.

    Each given row is the largest of its new ones. None if there would be more than `most`.
    """
    parents: list[Array] = []
    done: list[Expr] = []
    parent, rows = np.arange(rows.size), rows.flat
    while True:
        row, right, coefficient = rows.coefficients()
        wanted = (symbols.where(right, lambda atom: atom.op.is_maximum) & opens(right)).nonzero()[0]
        wanted = wanted[signs(symbols, coefficient.take(wanted)) > 0]
        fewest = np.bincount(row[wanted], np.log(piece_counts(symbols, right[wanted])), rows.size)
        if np.exp(np.minimum(fewest, 50)).sum() + sum(map(len, parents)) > most + 0.5:
            return None
        wanted = wanted[run_starts(row[wanted])]
        finished = np.delete(np.arange(rows.size), row[wanted])
        parents.append(parent[finished])
        done.append(rows.take(finished))
        if not len(wanted):
            order = np.concatenate(parents).argsort(kind="stable")
            return np.concatenate(parents)[order], Expr.concat(done).take(order)
        source, rows = branch(symbols, rows.take(row[wanted]), right[wanted])
        parent = parent[row[wanted]][source]
