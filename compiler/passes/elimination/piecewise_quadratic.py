"""A piecewise quadratic term is a quadratic on each of its regions.

In: a Huber loss of an affine expression, or the square of a convex piecewise affine one, without
decisions, in a row that needs the S-lemma. Lifting such a term would hide its curvature.
Out: the same term as a sum of indicators with quadratic payoffs.
Exact when: always.
"""

from dataclasses import replace

import numpy as np

from droc.algebra import build
from droc.algebra.pieces import multiply_out
from droc.algebra.quadratics import is_affine, is_quadratic
from droc.algebra.substitution import replace as replace_symbols
from droc.atoms.functions import HUBER, SQUARE
from droc.ir.arrays import Array, distinct
from droc.ir.events import Indicator, Junction, Leaf
from droc.ir.expr import Expr
from droc.ir.semi_infinite import SemiInfinite
from droc.ir.symbols import OUTCOME, Application, Symbols
from droc.passes.context import Context
from droc.passes.elimination.job import CURVED, QUADRATIC, Terms
from droc.passes.rule import (
    identity,
)

_MOST_PIECES = 16


def wanted(terms: Terms) -> Array:
    """Such terms, in the rows that have a quadratic and few outcomes."""
    symbols = terms.job.symbols
    result: Array = symbols.where(terms.symbol, _is_candidate) & (
        symbols.depends[terms.symbol] == OUTCOME
    )
    if result.any():
        result &= ~is_quadratic(symbols, terms.symbol)
        hard = terms.rows_with((terms.role == QUADRATIC) | result & (terms.role == CURVED))
        result &= (hard & terms.has_few_outcomes)[terms.row]
        known = distinct(terms.symbol[result])
        usable = np.array(
            [_by_cases(symbols, symbol) is not None for symbol in known.tolist()], dtype=bool
        )
        result[result] = usable[known.searchsorted(terms.symbol[result])]
    return result


@identity(
    "write a piecewise quadratic through indicators",
    "the definition",
    r"f(z) = \sum_k q_k(z) \, \mathbb{1}[z \in C_k]",
    "the term holds no decision, and its pieces are quadratic",
)
def rewrite(ctx: Context, terms: Terms) -> list[SemiInfinite]:
    ids = distinct(terms.symbol[wanted(terms)])
    values = Expr.concat([found for i in ids.tolist() if (found := _by_cases(ctx.symbols, i))])
    return [replace(terms.batch, rows=replace_symbols(ctx.symbols, terms.batch.rows, ids, values))]


def _is_candidate(atom: Application) -> bool:
    return atom.is_op(HUBER, SQUARE)


def _by_cases(symbols: Symbols, symbol: int) -> Expr | None:
    atom = symbols.atom_of(symbol).restricted(np.array([symbol]))
    e = atom.args[0].flat
    if atom.is_op(HUBER):
        delta = atom.args[1].constant.item()
        pieces = Expr.concat([Expr.zeros(1), e - delta, -e - delta])
        whole, weight = build.square(symbols, e) / 2, -0.5
    elif opened := multiply_out(symbols, e, _MOST_PIECES, lambda ids: ids > 0):
        pieces, whole, weight = opened[1], Expr.zeros(1), 1.0
    else:
        return None
    if not is_affine(symbols, pieces).all():
        return None
    for k in pieces.counts.nonzero()[0].tolist():
        # A tie goes to the first piece, so that the regions do not overlap.
        largest = Junction(True, tuple(Leaf(j, strict=j < k) for j in range(pieces.size)))
        payoff = build.square(symbols, pieces.part(k, k + 1))
        whole += (
            build.indicator(symbols, Indicator(largest, True), pieces - pieces[k], payoff) * weight
        )
    return whole
