"""A loss as a function of the few linear forms of the outcomes that it sees."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from droc.algebra import build
from droc.algebra.curvature import directions
from droc.algebra.graph import footprint
from droc.algebra.intervals import signs
from droc.algebra.substitution import replace
from droc.ir.arrays import Array, any_by, max_by, positions
from droc.ir.atom import Trend
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION, OUTCOME, Application, Symbols
from droc.ir.tolerances import SHORT_SUM_ERROR


@dataclass(frozen=True, eq=False)
class InForms:
    """`rows` are in the new outcomes `ids`, which stand for the `forms`."""

    rows: Expr
    ids: Array
    forms: Expr  # linear in the old outcomes, with coefficients that may hold decisions

    def only_form(self, symbols: Symbols) -> Array | None:
        """The number of each row's form, or -1 for none; None if a row has several."""
        row, variable = footprint(symbols, self.rows)
        form = positions(self.ids, variable)
        row, form = row[form >= 0], form[form >= 0]
        found = np.full(self.rows.size, -1)
        found[row] = form
        return found if (found[row] == form).all() else None


def multiples(entries: Expr) -> tuple[Array, Array, Expr]:
    """Each entry as a multiple of one of few: that one's number (-1 for 0), the factor, the few."""
    used = entries.counts.nonzero()[0]
    own = entries.flat.take(used)
    size = max_by(own.row, np.abs(own.val), own.size) * np.sign(own.val[own.ptr[:-1]])
    own = own / size
    # Entries with the same value at one arbitrary point are then compared term by term.
    keys, column = np.unique(own.key, return_inverse=True)
    terms = own.val * np.random.default_rng(0).uniform(1, 2, len(keys))[column]
    value = np.bincount(own.row, terms, own.size)
    order = value.argsort(kind="stable")
    is_new = np.diff(value[order], prepend=-np.inf) > 1e-12 * own.counts[order]
    like = np.empty(own.size, dtype=np.int64)
    like[order] = order[is_new][is_new.cumsum() - 1]
    gaps = own - own.take(like)
    allowed = Expr(own.shape, own.ptr, own.key, np.abs(own.val) * SHORT_SUM_ERROR)
    slack = allowed - Expr(gaps.shape, gaps.ptr, gaps.key, np.abs(gaps.val))
    like = np.where(any_by(slack.row, slack.val < 0, own.size), np.arange(own.size), like)
    few, place = np.unique(like, return_inverse=True)
    number, factor = np.full(entries.size, -1), np.zeros(entries.size)
    number[used], factor[used] = place, size
    return number, factor, own.take(few)


def in_forms(symbols: Symbols, rows: Expr, outcomes: Array) -> InForms:
    """Wherever these outcomes stand as terms, their sum becomes a multiple of one form."""
    atoms = random_atoms(symbols, rows)
    holders = [*(arg for atom in atoms for arg in atom.args), rows]
    linear = Expr.concat([own.select(np.isin(own.right, outcomes)) for own in holders])
    number, factor, forms = multiples(linear)
    ids = symbols.allocate(forms.size, OUTCOME)
    named = Expr.concat([Expr.zeros(1), symbols.expr(ids)]).take(number + 1) * factor
    parts = iter(named.split([own.size for own in holders]))

    def renamed(own: Expr) -> Expr:
        return own.select(~np.isin(own.right, outcomes)) + next(parts).reshape(*own.shape)

    new = rebuilt(symbols, rows, renamed, lambda atom, args: build.rebuild(symbols, atom, args))
    return InForms(new, ids, forms)


def random_atoms(symbols: Symbols, rows: Expr) -> list[Application]:
    return symbols.closure(rows.symbols(), lambda ids: symbols.depends[ids] > DECISION)


def rebuilt(
    symbols: Symbols,
    rows: Expr,
    change: Callable[[Expr], Expr],
    make: Callable[[Application, tuple[Expr, ...]], Expr],
) -> Expr:
    """`change` gets each argument of each random atom, innermost first, and last the rows.

    `make` gives what replaces an atom, from its new arguments.
    """
    ids, values = np.zeros(0, dtype=np.int64), Expr.zeros(0)
    for atom in random_atoms(symbols, rows):
        args = tuple(replace(symbols, change(arg), ids, values) for arg in atom.args)
        ids, values = np.append(ids, atom.ids), Expr.concat([values, make(atom, args)])
        ids, values = np.sort(ids), values.take(ids.argsort())
    return replace(symbols, change(rows), ids, values)


def trends(symbols: Symbols, rows: Expr, outcomes: Array) -> Array:
    """Two masks: whether each row may rise with these outcomes, and whether it may fall."""
    known = np.zeros((2, symbols.count), dtype=bool)
    known[0, outcomes] = True

    def of_entries(expr: Expr) -> Array:
        row, right, coefficient = expr.coefficients()
        by_term = _turned(known[:, right], signs(symbols, coefficient))
        return np.array([any_by(row, mask, expr.size) for mask in by_term])

    for atom in random_atoms(symbols, rows):
        stated = atom.op.trends or (Trend.NONE,) * len(atom.args)
        for trend, arg in zip(stated, atom.args, strict=True):
            by_entry = _turned(of_entries(arg), directions(symbols, trend, arg).ravel())
            known[:, atom.ids] |= by_entry.reshape(2, *arg.shape).any(axis=2)
    return of_entries(rows)


def _turned(masks: Array, sign: Array) -> Array:
    result: Array = masks & (sign >= 0) | masks[::-1] & (sign <= 0)
    return result
