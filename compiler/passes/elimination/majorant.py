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
from droc.algebra.quadratics import is_affine
from droc.algebra.substitution import replace as replace_symbols
from droc.atoms.functions import ABS, MAX, NORM, OUTER, PRODUCT
from droc.ir.arrays import Array, distinct
from droc.ir.atom import CONVEX
from droc.ir.constraints import nonnegative
from droc.ir.derivation import WIESEMANN
from droc.ir.expr import SHIFT, Expr
from droc.ir.semi_infinite import SemiInfinite
from droc.passes.context import Context
from droc.passes.elimination.job import EASY, KINK, MAXIMUM, QUADRATIC, Job, Terms
from droc.passes.geometry.cells import Cells
from droc.passes.rule import (
    Match,
    conservative,
    rule,
)

# Past this many coefficients in all, a majorant sees only its own term's outcomes.
_MOST_COEFFICIENTS = 20_000
_MOST_SQUARED = 12


def bound_maxima(ctx: Context, terms: Terms) -> list[SemiInfinite]:
    terms = _through_distances(terms.job, terms)
    chunk = np.where(terms.role == MAXIMUM, np.arange(len(terms.row)), -1)
    reason = (
        "a sum of maxima has too many pieces to multiply out, and its terms are not independent"
    )
    return majorise(ctx, terms, chunk, reason)


@rule(
    "bound each term by an affine majorant",
    f"{WIESEMANN}, Observation 1",
    r"\sup_z \bigl(r + \sum_j f_j\bigr) \le \sup_z \bigl(r + \sum_j m_j\bigr), \quad m_j \ge f_j",
)
def majorise(ctx: Context, terms: Terms, chunk: Array, reason: str) -> Match[list[SemiInfinite]]:
    """Bound the terms that share a number in `chunk` together; -1 leaves a term as it is."""
    return conservative(reason, _majorised, terms.job, terms, chunk)


def _majorised(job: Job, terms: Terms, chunk: Array) -> list[SemiInfinite]:
    ctx, symbols, batch = job.ctx, job.symbols, terms.batch
    chosen = (chunk >= 0).nonzero()[0]
    _, first, number = np.unique(chunk[chosen], return_index=True, return_inverse=True)
    parent = terms.row[chosen[first]]
    local = np.bincount(terms.row)[parent].sum() > _MOST_COEFFICIENTS
    owner, basis = _bases(job, terms, chosen, number, local)

    slope = ctx.variable(len(basis))
    curved = (symbols.owner[basis] >= 0) & ~symbols.is_op(basis, PRODUCT)
    direction = np.where(of_symbols(symbols, basis[curved]) == CONVEX, 1, -1)
    symbols.lower[slope.key[curved]] = 0
    ctx.add(nonnegative(slope.take(curved.nonzero()[0])))
    slope.val[curved] = direction
    majorants = slope.times_keys(basis << SHIFT).scatter(owner, len(parent))
    majorants += ctx.variable(len(parent))

    excess = terms.expressions(chosen).scatter(number, len(parent)) - majorants
    cells, cell = job.cells, batch.cell[parent]
    if local:
        cells, cell = Cells(ctx, replace(cells.support, constraints=[])), 0 * cell
    job.aside.append(
        (cells, SemiInfinite(excess, cell, np.arange(len(parent)), batch.budget[parent]))
    )
    rows = batch.rows - terms.total(chunk >= 0) + majorants.scatter(parent, terms.count)
    return [replace(batch, rows=rows)]


def _through_distances(job: Job, terms: Terms) -> Terms:
    """Write norm(e) as norm(abs(e)), so that each majorant can use its own entry of abs(e)."""
    symbols, rows = job.symbols, terms.batch.rows
    for atom in symbols.batches(distinct(terms.symbol[terms.role == EASY])):
        if atom.is_op(NORM) and is_affine(symbols, atom.args[0]).all():
            nested = build.rebuild(symbols, atom, (build.absolute(symbols, atom.args[0]),))
            rows = replace_symbols(symbols, rows, atom.ids, nested)
    return terms if rows is terms.batch.rows else Terms(job, replace(terms.batch, rows=rows))


def _moments(job: Job, terms: Terms) -> Terms:
    """The rows' variables and lifted atoms, with the distances inside a norm in its place."""
    symbols = job.symbols
    usable = (terms.role == EASY) & ~symbols.is_op(terms.symbol, OUTER)
    job.lifted += terms.symbol[usable & (symbols.owner[terms.symbol] >= 0)].tolist()
    usable |= (terms.role == KINK) & (of_symbols(symbols, terms.symbol) == CONVEX)
    (term, variable), count = terms.variables, terms.count
    row, ids = (
        np.append(terms.row[usable], terms.row[term]),
        np.append(terms.symbol[usable], variable),
    )
    pool = Expr.from_terms((count,), row, ids << SHIFT, np.ones(len(ids)))
    for atom in symbols.batches(pool.symbols()):
        if atom.is_op(NORM, MAX) and symbols.is_op(atom.args[0].right, ABS).all():
            job.lifted += atom.args[0].right.tolist()
            pool = replace_symbols(symbols, pool, atom.ids, atom.args[0].sum(axis=1))
    return Terms(job, replace(terms.batch, rows=pool))


def _bases(
    job: Job, terms: Terms, chosen: Array, number: Array, local: bool
) -> tuple[Array, Array]:
    """Pairs of a chunk and a symbol that its majorant may use."""
    symbols, pool = job.symbols, _moments(job, terms)
    term, variable = terms.variables
    starts = term.searchsorted(np.arange(len(terms.row) + 1))
    entry, inside = pool.variables
    row_starts = entry.searchsorted(pool.row.searchsorted(np.arange(terms.count + 1)))
    is_atom = symbols.owner[pool.symbol] >= 0
    has_matrix = terms.rows_with(symbols.is_op(terms.symbol, OUTER) | (terms.role == QUADRATIC))
    order = number.argsort(kind="stable")
    bases = []
    for members in np.split(chosen[order], np.diff(number[order]).nonzero()[0] + 1):
        row = terms.row[members[0]]
        own = distinct(np.concatenate([variable[starts[t] : starts[t + 1]] for t in members]))
        in_row = slice(row_starts[row], row_starts[row + 1])
        near = entry[in_row][np.isin(inside[in_row], own) | (not local)]
        narrow = pool.width[near] <= len(own)
        if local and (narrow & is_atom[near]).any():
            near = near[narrow]
        basis = [pool.symbol[near]]
        if has_matrix[row] and len(own) <= _MOST_SQUARED:
            basis.append(_monomials(job, own))
        bases.append(distinct(np.concatenate(basis)))
    return np.arange(len(bases)).repeat([len(basis) for basis in bases]), np.concatenate(bases)


def _monomials(job: Job, variables: Array) -> Array:
    first, second = (
        Expr.units(variables[side] << SHIFT) for side in np.triu_indices(len(variables))
    )
    return build.multiply(job.symbols, first, second).right
