"""The variables that an expression depends on, and the connected components of a graph."""

from functools import reduce
from operator import add

import numpy as np

from droc.algebra.substitution import replace
from droc.ir.arrays import Array, run_starts
from droc.ir.expr import SHIFT, Expr
from droc.ir.symbols import DECISION, Symbols


def footprint(symbols: Symbols, expr: Expr) -> tuple[Array, Array]:
    """Sorted pairs of an entry and a right variable that it depends on, inside atoms too."""
    reach = _right_symbols(expr)
    # Outermost atoms first, so that each is opened once.
    for atom in symbols.closure(reach.symbols(), lambda s: symbols.depends[s] > DECISION)[::-1]:
        inner = reduce(add, (_right_symbols(arg.rows_merged()) for arg in atom.args))
        reach = replace(symbols, reach, atom.ids, inner)
        reach.val[:] = 1
    return reach.row, reach.right


def components(count: int, first: Array, second: Array) -> Array:
    """For each of `count` nodes, the least node that these edges join it to."""
    label = np.arange(count)
    while True:
        a, b = label[first], label[second]
        apart = a != b
        if not apart.any():
            return label
        first, second = first[apart], second[apart]
        np.minimum.at(label, np.maximum(a, b)[apart], np.minimum(a, b)[apart])
        while (label[label] != label).any():
            label = label[label]


def chain_edges(group: Array, member: Array) -> tuple[Array, Array]:
    """Edges that join the members of each group, given sorted by group."""
    joined = ~run_starts(group)[1:]
    return member[:-1][joined], member[1:][joined]


def _right_symbols(expr: Expr) -> Expr:
    right = expr.right
    used = right != 0
    return Expr.from_terms((expr.size,), expr.row[used], right[used] << SHIFT, np.ones(used.sum()))
