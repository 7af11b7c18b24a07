"""A maximum is multiplied out.

In: a row with a term c * max(a_1, ..., a_k), where c >= 0.
Out: one row for each piece.
Formula: r + c max_l a_l <= 0 if and only if r + c a_l <= 0 for every l.
Exact when: always.
"""

from dataclasses import replace

import numpy as np

from droc import limits
from droc.algebra.pieces import branch, piece_counts
from droc.ir.arrays import Array, max_by
from droc.ir.derivation import WIESEMANN
from droc.ir.semi_infinite import SemiInfinite
from droc.passes.context import Context
from droc.passes.elimination.job import MAXIMUM, Terms
from droc.passes.rule import (
    identity,
)

# The parameter of a `max` over a Wasserstein ball's samples, which no bound may stand in for.
OVER_SAMPLES = "samples"

_FEWEST_PIECES = 16
_MOST_ROWS = 50_000
_MOST_ROWS_OF_SAMPLES = 8192  # each of these has multipliers for its own distance


def budget_for(rows: int, in_all: int = _MOST_ROWS) -> float:
    """The pieces that each of so many rows may have."""
    return min(limits.PIECES, max(_FEWEST_PIECES, in_all / max(rows, 1)))


def over_samples(terms: Terms) -> Array:
    return terms.job.symbols.where(terms.symbol, lambda atom: atom.param == OVER_SAMPLES)


def affordable(terms: Terms) -> Array:
    """Rows whose pieces are few, or whose widest maximum may be all that joins the others."""
    is_maximum = terms.role == MAXIMUM
    row, symbols = terms.row[is_maximum], terms.job.symbols
    pieces = np.log(piece_counts(symbols, terms.symbol[is_maximum]))
    allowed = np.log(terms.batch.budget) + 1e-9
    number = np.bincount(row, minlength=terms.count)
    result: Array = (number == 1) | (number > 1) & (
        np.bincount(row, pieces, terms.count) <= allowed
    )
    if (result == (number > 0)).all():
        return result
    width = terms.width[is_maximum]
    is_widest = width == max_by(row, width, terms.count)[row]
    alone = np.bincount(row, is_widest, terms.count) == 1
    result |= alone & (np.bincount(row, pieces * is_widest, terms.count) <= allowed)
    return result


@identity(
    "multiply out a maximum",
    f"{WIESEMANN}, condition (C3)",
    r"r + \max_l a_l \le 0 \iff r + a_l \le 0 \quad \forall l",
    "its coefficient is not negative",
)
def expand(ctx: Context, terms: Terms) -> list[SemiInfinite]:
    chosen = terms.symbol[terms.widest(terms.role == MAXIMUM)]
    return [terms.job.alternatives(terms.batch, *branch(ctx.symbols, terms.batch.rows, chosen))]


@identity(
    "one constraint for each sample",
    "a maximum is at most zero if and only if each of its terms is",
    r"\max_n f_n(z) \le 0 \iff f_n(z) \le 0 \quad \forall n",
    "the samples of the Wasserstein ball are finitely many",
)
def expand_samples(ctx: Context, terms: Terms) -> list[SemiInfinite]:
    chosen = terms.symbol[terms.widest(over_samples(terms))]
    parent, rows = branch(ctx.symbols, terms.batch.rows, chosen)
    budget = np.minimum(terms.batch.budget[parent], budget_for(rows.size, _MOST_ROWS_OF_SAMPLES))
    return [replace(terms.job.alternatives(terms.batch, parent, rows), budget=budget)]
