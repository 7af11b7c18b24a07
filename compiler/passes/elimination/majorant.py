"""Terms that would multiply into too many pieces or cells are bounded in chunks.

In: a row r + sum_j f_j, where each f_j is a maximum or a few indicators.
Out: r + sum_j m_j <= 0 and f_j - m_j <= 0, where m_j is affine in the outcomes and in the lifted
moments of the row, with new variables for coefficients.
Theorem: Wiesemann, Kuhn and Sim, Observation 1, with a share for each piece of the loss.
Exact when: not in general.
"""

from dataclasses import replace

import numpy as np

from droc.algebra import build
from droc.algebra.curvature import of_symbols
from droc.algebra.functions import CONVEX
from droc.ir.arrays import Array, distinct
from droc.ir.constraints import nonnegative
from droc.ir.derivation import WIESEMANN, Rule
from droc.ir.expr import SHIFT, Expr
from droc.ir.forall import ForAll
from droc.passes.elimination.cells import Cells
from droc.passes.elimination.job import EASY, KINK, MAXIMUM, QUADRATIC, Job, Terms

RULE = Rule(
    "bound each term by an affine majorant",
    f"{WIESEMANN}, Observation 1",
    r"\sup_z \bigl(r + \sum_j f_j\bigr) \le \sup_z \bigl(r + \sum_j m_j\bigr), \quad m_j \ge f_j",
)

# Past this many coefficients in all, a majorant sees only its own term's outcomes.
_MOST_COEFFICIENTS = 20_000
_MOST_SQUARED = 12


def bound_maxima(job: Job, terms: Terms) -> list[ForAll]:
    chunk = np.where(terms.role == MAXIMUM, np.arange(len(terms.row)), -1)
    reason = (
        "a sum of maxima has too many pieces to multiply out, and its terms are not independent"
    )
    return majorise(job, terms, chunk, reason)


def majorise(job: Job, terms: Terms, chunk: Array, reason: str) -> list[ForAll]:
    """Bound the terms that share a number in `chunk` together; -1 leaves a term as it is."""
    builder, symbols, batch = job.builder, job.symbols, terms.batch
    builder.record(RULE, reason, exact=False)
    chosen = (chunk >= 0).nonzero()[0]
    _, first, number = np.unique(chunk[chosen], return_index=True, return_inverse=True)
    parent = terms.row[chosen[first]]
    local = np.bincount(terms.row)[parent].sum() > _MOST_COEFFICIENTS
    owner, basis = _bases(job, terms, chosen, number, local)

    slope = builder.variable(len(basis))
    curved = (symbols.owner[basis] >= 0) & ~symbols.is_op(basis, "product")
    direction = np.where(of_symbols(symbols, basis[curved]) == CONVEX, 1, -1)
    symbols.lower[slope.key[curved]] = 0
    builder.add(nonnegative(slope.take(curved.nonzero()[0])))
    slope.val[curved] = direction
    job.lifted += np.intersect1d(basis[curved], terms.symbol[terms.role == EASY]).tolist()
    majorants = slope.times_keys(basis << SHIFT).scatter(owner, len(parent))
    majorants += builder.variable(len(parent))

    excess = terms.expressions(chosen).scatter(number, len(parent)) - majorants
    cells, cell = job.cells, batch.cell[parent]
    if local:
        cells, cell = Cells(builder, replace(cells.support, constraints=[])), 0 * cell
    job.aside.append((cells, ForAll(excess, cell, np.arange(len(parent)), batch.budget[parent])))
    rows = batch.rows - terms.total(chunk >= 0) + majorants.scatter(parent, terms.count)
    return [replace(batch, rows=rows)]


def _bases(
    job: Job, terms: Terms, chosen: Array, number: Array, local: bool
) -> tuple[Array, Array]:
    """Pairs of a chunk and a symbol that its majorant may use."""
    symbols, (term, variable) = job.symbols, terms.variables
    starts = term.searchsorted(np.arange(len(terms.row) + 1))
    row_starts = term.searchsorted(terms.row.searchsorted(np.arange(terms.count + 1)))
    is_matrix = symbols.is_op(terms.symbol, "outer") | (terms.role == QUADRATIC)
    is_moment = (terms.role == EASY) & (symbols.owner[terms.symbol] >= 0) & ~is_matrix
    is_moment |= (terms.role == KINK) & (of_symbols(symbols, terms.symbol) == CONVEX)
    has_matrix = terms.rows_with(is_matrix)
    order = number.argsort(kind="stable")
    bases = []
    for members in np.split(chosen[order], np.diff(number[order]).nonzero()[0] + 1):
        row = terms.row[members[0]]
        own = distinct(np.concatenate([variable[starts[t] : starts[t + 1]] for t in members]))
        in_row = slice(row_starts[row], row_starts[row + 1])
        near = np.isin(variable[in_row], own) | (not local)
        moments = terms.symbol[term[in_row][near & is_moment[term[in_row]]]]
        basis = [variable[in_row][near], moments]
        if has_matrix[row] and len(own) <= _MOST_SQUARED:
            basis.append(_monomials(job, own))
        bases.append(distinct(np.concatenate(basis)))
    return np.arange(len(bases)).repeat([len(basis) for basis in bases]), np.concatenate(bases)


def _monomials(job: Job, variables: Array) -> Array:
    first, second = (
        Expr.units(variables[side] << SHIFT) for side in np.triu_indices(len(variables))
    )
    return build.multiply(job.symbols, first, second).right
