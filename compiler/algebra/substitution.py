"""Putting expressions in the place of symbols."""

import numpy as np

from droc.algebra import build
from droc.atoms.functions import OUTER
from droc.atoms.risk import SUP
from droc.ir.arrays import Array, any_by, positions
from droc.ir.atom import Atom
from droc.ir.expr import LEFT_MASK, SHIFT, Expr
from droc.ir.symbols import DECISION, Application, Symbols


def replace(symbols: Symbols, expr: Expr, ids: Array, values: Expr) -> Expr:
    """Replace the sorted symbols `ids` where they stand as terms, but not inside atoms."""
    on_left = symbols.depends[ids] == DECISION
    if on_left.any() and expr.left.any():
        expr = _replace_side(symbols, expr, positions(ids, expr.left), ~LEFT_MASK, values)
    if not on_left.all():
        expr = _replace_side(symbols, expr, positions(ids, expr.right), LEFT_MASK, values)
    return expr


def substitute(symbols: Symbols, expr: Expr, ids: Array, values: Expr) -> Expr:
    """Replace the sorted symbols `ids` everywhere, building anew the atoms that hold them."""
    wanted, kinds = ids, int(np.bitwise_or.reduce(symbols.depends[ids]))
    for atom in symbols.closure(expr.symbols(), lambda some: positions(wanted, some) < 0):
        touched = np.logical_or.reduce([mentions(arg, ids).any(axis=1) for arg in atom.args])
        if atom.is_op(SUP) and kinds != DECISION or not touched.any():
            continue
        if atom.is_op(OUTER):
            changed, new = _outer(symbols, atom, ids, values)
        else:
            atom = atom.restricted(atom.ids[touched]) if not touched.all() else atom
            args = tuple(replace(symbols, arg, ids, values) for arg in atom.args)
            changed, new = atom.ids, build.rebuild(symbols, atom, args)
        ids, values = _merged(ids, values, changed, new)
    return replace(symbols, expr, ids, values)


def unwrap(symbols: Symbols, expr: Expr, op: Atom) -> Expr:
    """Replace each term that is an atom `op` by that atom's first argument."""
    ids = expr.symbols()
    ids = ids[symbols.is_op(ids, op)]
    return replace(symbols, expr, ids, first_arguments(symbols, ids)) if len(ids) else expr


def first_arguments(symbols: Symbols, ids: Array) -> Expr:
    """The scalar first argument of each of these distinct sorted symbols."""
    return Expr.concat([atom.restricted(own).args[0] for atom, own in symbols.by_atom(ids)])


def mentions(expr: Expr, ids: Array) -> Array:
    """Whether each entry has a term in one of these sorted symbols."""
    hit = positions(ids, expr.right) >= 0
    if (left := expr.left).any():
        hit |= positions(ids, left) >= 0
    return any_by(expr.row, hit, expr.size).reshape(expr.shape)


def _replace_side(symbols: Symbols, expr: Expr, at: Array, kept: int, values: Expr) -> Expr:
    hit = at >= 0
    if not hit.any():
        return expr
    terms = hit.nonzero()[0]
    chosen = values.take(at[terms])
    counts, other = chosen.counts, expr.key[terms] & kept
    one_for_one = len(chosen.val) == len(terms) and counts.all()
    other = other if one_for_one else other.repeat(counts)
    if other.any():
        build.reject_two_decisions(symbols, other, chosen.key)
        assert not ((other >> SHIFT != 0) & (chosen.right != 0)).any()
    # Each term's replacements take its place, which mostly leaves the terms in order.
    if one_for_one:
        new, row, key, val = terms, expr.row, expr.key.copy(), expr.val.copy()
    else:
        copies = np.ones(len(hit), dtype=np.int64)
        copies[terms] = counts
        row, key, val = expr.row.repeat(copies), expr.key.repeat(copies), expr.val.repeat(copies)
        new = hit.repeat(copies).nonzero()[0]
    key[new] = other | chosen.key
    val[new] *= chosen.val
    return Expr.from_terms(expr.shape, row, key, val)


def _outer(symbols: Symbols, part: Application, ids: Array, values: Expr) -> tuple[Array, Expr]:
    whole = symbols.atom_of(part.ids[0])
    saved, symbols.origin = symbols.origin, whole.origin
    entries = build.outer(symbols, replace(symbols, whole.args[0], ids, values), whole.param)
    symbols.origin = saved
    return part.ids, entries.take(part.ids - whole.ids[0])


def _merged(ids: Array, values: Expr, more: Array, their: Expr) -> tuple[Array, Expr]:
    ids, values = np.concatenate([ids, more]), Expr.concat([values, their])
    if (ids[1:] > ids[:-1]).all():
        return ids, values
    order = ids.argsort()
    return ids[order], values.take(order)
