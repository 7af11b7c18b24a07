"""Reading bounds on single variables out of constraints."""

from dataclasses import replace

import numpy as np

from droc.algebra import build
from droc.algebra.pieces import branch
from droc.algebra.substitution import first_arguments
from droc.atoms.functions import EXP, POWER
from droc.ir.arrays import Array, positions
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.expr import LEFT_MASK, SHIFT, Expr
from droc.ir.symbols import Symbols


def read_box(
    symbols: Symbols, ids: Array, constraints: list[Constraint]
) -> tuple[Array, Array, list[Constraint]]:
    """Bounds on the sorted variables `ids`, and the constraints that are no such bounds."""
    lower, upper = np.full(len(ids), -np.inf), np.full(len(ids), np.inf)
    rest = []
    for constraint in constraints:
        if not constraint.cone.is_linear:
            rest.append(constraint)
            continue
        is_equality = constraint.cone.kind is Kind.ZERO
        g = -constraint.expr if is_equality else opened(symbols, -constraint.expr)
        rows, symbol, factor = single_terms(g)
        at = positions(ids, symbol)
        rows, at, factor = rows[at >= 0], at[at >= 0], factor[at >= 0]
        limit = -g.constant[rows] / factor
        above, below = (factor > 0) | is_equality, (factor < 0) | is_equality
        np.minimum.at(upper, at[above], limit[above])
        np.maximum.at(lower, at[below], limit[below])
        if len(rows) < g.size:
            others = -g.take(np.delete(np.arange(g.size), rows))
            rest.append(replace(constraint, cone=constraint.cone.times(others.size), expr=others))
    return lower, upper, rest


def single_terms(expr: Expr) -> tuple[Array, Array, Array]:
    """The entries that are a constant plus a multiple of one symbol; the symbols; the multiples."""
    counts = expr.counts
    rows = ((counts == 1) | (counts == 2)).nonzero()[0]
    last = expr.ptr[rows + 1] - 1
    key = expr.key[last]
    left, right = key & LEFT_MASK, key >> SHIFT
    # The constant, if there is one, comes first.
    alone = (counts[rows] == 1) | (expr.key[last - 1] == 0)
    kept = (alone & ((left == 0) != (right == 0))).nonzero()[0]
    return rows[kept], (left + right)[kept], expr.val[last[kept]]


def without_monotone(symbols: Symbols, g: Expr) -> Expr:
    """An expression with the sign of g, with x^2 <= 4 as abs(x) <= 2 and exp(x) <= 1 as x <= 0."""
    rows, ids, factor = single_terms(g)
    level = -g.constant.ravel()[rows] / factor
    even = symbols.where(ids, lambda a: a.is_op(POWER) and a.op.is_even)
    chosen = even & (level >= 0) | symbols.is_op(ids, EXP) & (level > 0)
    if not chosen.any():
        return g
    rows, ids, even = rows[chosen], ids[chosen], even[chosen]
    factor, level = factor[chosen], level[chosen]
    known = np.unique(ids)
    inner = first_arguments(symbols, known).take(known.searchsorted(ids))
    powers = np.array([symbols.atom_of(i).param or 1 for i in ids.tolist()])
    simpler = build.absolute(symbols, inner * even) + inner * ~even
    simpler -= np.where(even, level ** (1 / powers), np.log(np.where(even, 1, level)))
    kept = np.ones(g.size)
    kept[rows] = 0
    return (g.flat * kept + (simpler * np.sign(factor)).scatter(rows, g.size)).reshape(*g.shape)


def opened(symbols: Symbols, g: Expr) -> Expr:
    """Rows equivalent to g <= 0, with each maximum that is alone in its row taken apart."""
    if (symbols.owner[g.left + g.right] < 0).all():
        return g
    g = without_monotone(symbols, g)
    while True:
        row, ids = g.row, g.left + g.right
        is_atom = symbols.owner[ids] >= 0
        alone = is_atom & (np.bincount(row, is_atom)[row] == 1) & (g.val > 0)
        alone &= symbols.where(ids, lambda atom: atom.op.is_maximum)
        if not alone.any():
            return g
        pieces = branch(symbols, g.take(row[alone]), ids[alone])[1]
        g = Expr.concat([g.take(np.delete(np.arange(g.size), row[alone])), pieces])
