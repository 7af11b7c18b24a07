"""Squares, norms and Huber losses become quadratics in more outcomes.

In: a convex term of an argument e that is affine, or non-negative and piecewise affine.
Out: the same term through its conjugate, with new outcomes s.
Formula: e'e/y = max_s 2 s'e - y s's; huber(e) = max_{|s| <= d} s e - s^2/2;
norm(e) = min_t t + e'e/(4t).
Theorem: Wiesemann, Kuhn and Sim, Propositions 6 and 7.
Exact when: always, but for a norm only if nothing else in its row is random.
"""

import numpy as np

from droc import limits
from droc.algebra import build
from droc.algebra.intervals import signs
from droc.algebra.pieces import multiply_out
from droc.algebra.quadratics import is_affine
from droc.ir.arrays import Array
from droc.ir.derivation import WIESEMANN, Theorem
from droc.ir.expr import Expr
from droc.ir.semi_infinite import SemiInfinite
from droc.ir.symbols import OUTCOME, Application
from droc.passes.elimination.job import CURVED, Job, Terms
from droc.passes.geometry.cells import Cell

SQUARES = Theorem(
    "write a square through its conjugate",
    f"{WIESEMANN}, Proposition 6",
    r"\|e\|^2 = \max_s \; 2 s^\top e - \|s\|^2",
)
NORM = Theorem(
    "write a norm through its square",
    f"{WIESEMANN}, Proposition 7",
    r"\|e\| = \min_{t \ge 0} \; t + \|e\|^2 / (4t)",
)


def has_conjugate(atom: Application) -> bool:
    return atom.op in ("quad_over_lin", "huber") or atom.op in ("power", "norm") and atom.param == 2


def rewrite(job: Job, terms: Terms) -> SemiInfinite | int:
    """The batch with its curved terms rewritten, or else a symbol that has no such form."""
    batch, cells = terms.batch, job.cells
    chosen = (terms.role == CURVED).nonzero()[0]
    known: dict[int, tuple[Expr, Cell] | None] = {}
    values, numbers = [], batch.cell.copy()
    for term in chosen.tolist():
        symbol, row = int(terms.symbol[term]), terms.row[term]
        atom = job.symbols.atom_of(symbol).restricted(np.array([symbol]))
        if terms.sign[term] <= 0 or not has_conjugate(atom):
            return symbol
        factor = terms.coefficient.part(term, term + 1)
        if atom.op == "norm":
            alone = np.count_nonzero(terms.row == row) == 1
            form = _norm(job, atom.args[0].flat * factor, alone)
        else:
            if symbol not in known:
                known[symbol] = _square(job, atom)
            form = known[symbol]
            form = form and (form[0] * factor, form[1])
        if form is None:
            return symbol
        values.append(form[0])
        numbers[row] = cells.number(cells.cells[numbers[row]] | form[1])
    added = Expr.concat(values).scatter(terms.row[chosen], terms.count)
    return SemiInfinite(
        batch.rows - terms.total(terms.role == CURVED) + added, numbers, batch.node, batch.budget
    )


def _norm(job: Job, vector: Expr, alone: bool) -> tuple[Expr, Cell] | None:
    inexact = "a convex norm shares its row with other random terms, which Proposition 7 excludes"
    job.ctx.record(NORM, "nothing else in its row is random" if alone else inexact, alone)
    level = job.ctx.nonnegative_variable(1)
    form = _conjugate(job, vector, 4 * level)
    return form and (form[0] + level, form[1])


def _square(job: Job, atom: Application) -> tuple[Expr, Cell] | None:
    job.ctx.record(SQUARES, "its coefficient is not negative")
    vector = atom.args[0].flat
    if atom.op == "huber":
        return _conjugate(job, vector, Expr.of(np.full(1, 2.0)), atom.args[1].constant[0] / 2)
    divisor = atom.args[1].flat if atom.op == "quad_over_lin" else Expr.of(np.ones(1))
    return _conjugate(job, vector, divisor) if divisor.is_certain else None


def _conjugate(
    job: Job, vector: Expr, divisor: Expr, limit: Array | None = None
) -> tuple[Expr, Cell] | None:
    """2 s'e - y s's, and the conditions on s."""
    symbols = job.symbols
    s = symbols.variable(vector.size, depends=OUTCOME)
    flat = is_affine(symbols, vector)
    total = (
        2 * build.multiply(symbols, s, vector * flat) - build.square(symbols, s) * divisor
    ).sum()
    sides = [] if limit is None else [s - limit, -s - limit]
    for k in (~flat).nonzero()[0].tolist():
        entry, own = vector.part(k, k + 1), s.part(k, k + 1)
        opened = multiply_out(
            symbols, entry * signs(symbols, entry), limits.PIECES, lambda i: i > 0
        )
        if not signs(symbols, entry).all() or not opened or not is_affine(symbols, opened[1]).all():
            return None
        pieces = build.multiply(symbols, own, opened[1])
        total += 2 * build.largest(symbols, pieces.reshape(1, pieces.size))
        sides.append(-own)
    cell = frozenset[int]().union(*(job.cells.of_comparison(g, False, True)[0] for g in sides))
    return total.flat, cell
