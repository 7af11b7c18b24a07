"""A piecewise quadratic term is a quadratic on each of its patches.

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
from droc.ir.arrays import Array, distinct
from droc.ir.events import Indicator, Junction, Leaf
from droc.ir.expr import Expr
from droc.ir.semi_infinite import SemiInfinite
from droc.ir.symbols import OUTCOME, Application, Symbols
from droc.passes.elimination.job import CURVED, QUADRATIC, Job, Terms

_MOST_PATCHES = 16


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
            [_patched(symbols, symbol) is not None for symbol in known.tolist()], dtype=bool
        )
        result[result] = usable[known.searchsorted(terms.symbol[result])]
    return result


def rewrite(job: Job, terms: Terms) -> list[SemiInfinite]:
    ids = distinct(terms.symbol[wanted(terms)])
    values = Expr.concat([found for i in ids.tolist() if (found := _patched(job.symbols, i))])
    return [replace(terms.batch, rows=replace_symbols(job.symbols, terms.batch.rows, ids, values))]


def _is_candidate(atom: Application) -> bool:
    return atom.op == "huber" or (atom.op, atom.param) == ("power", 2)


def _patched(symbols: Symbols, symbol: int) -> Expr | None:
    atom = symbols.atom_of(symbol).restricted(np.array([symbol]))
    e = atom.args[0].flat
    if atom.op == "huber":
        delta = atom.args[1].constant.item()
        pieces = Expr.concat([Expr.zeros(1), e - delta, -e - delta])
        whole, weight = build.square(symbols, e) / 2, -0.5
    elif opened := multiply_out(symbols, e, _MOST_PATCHES, lambda ids: ids > 0):
        pieces, whole, weight = opened[1], Expr.zeros(1), 1.0
    else:
        return None
    if not is_affine(symbols, pieces).all():
        return None
    for k in pieces.counts.nonzero()[0].tolist():
        # A tie goes to the first piece, so that the patches do not overlap.
        largest = Junction(True, tuple(Leaf(j, strict=j < k) for j in range(pieces.size)))
        payoff = build.square(symbols, pieces.part(k, k + 1))
        whole += (
            build.indicator(symbols, Indicator(largest, True), pieces - pieces[k], payoff) * weight
        )
    return whole
