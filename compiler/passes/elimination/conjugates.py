"""Squares, norms and Huber losses become quadratics in more outcomes.

In: a convex term of an argument e that is affine, or non-negative and piecewise affine.
Out: the same term through its conjugate, with new outcomes s.
Formula: e'e/y = max_s 2 s'e - y s's; huber(e) = max_{|s| <= d} s e - s^2/2;
norm(e) = min_t t + e'e/(4t).
Theorem: Wiesemann, Kuhn and Sim, Propositions 6 and 7.
Exact when: always, but for a norm only if nothing else in its row is random.
"""

from dataclasses import dataclass, replace

import numpy as np

from droc import limits
from droc.algebra import build
from droc.algebra.intervals import signs
from droc.algebra.pieces import multiply_out
from droc.algebra.quadratics import is_affine
from droc.atoms.functions import EUCLIDEAN_NORM
from droc.ir.derivation import WIESEMANN
from droc.ir.expr import Expr
from droc.ir.semi_infinite import SemiInfinite
from droc.ir.symbols import OUTCOME, Application, Symbols
from droc.passes.context import Context
from droc.passes.elimination.job import CURVED, Job, Terms
from droc.passes.geometry.cells import Cell
from droc.passes.geometry.regions import Region
from droc.passes.rule import (
    Declined,
    Verdict,
    conservative,
    exact,
    rule,
)


def has_conjugate(atom: Application) -> bool:
    return atom.op.conjugate is not None or atom.is_op(EUCLIDEAN_NORM)


@dataclass(frozen=True, eq=False)
class _Argument:
    """The vector e of an atom, and the affine pieces of each entry that is not itself affine."""

    atom: Application
    vector: Expr
    pieces: dict[int, Expr]


@rule(
    "write a square or a norm through its conjugate",
    f"{WIESEMANN}, Propositions 6 and 7",
    r"\|e\|^2 = \max_s \; 2 s^\top e - \|s\|^2, \quad"
    r" \|e\| = \min_{t \ge 0} \; t + \|e\|^2 / (4t)",
)
def rewrite(ctx: Context, terms: Terms, region: Region) -> Verdict[list[SemiInfinite]]:
    found = arguments(terms)
    usable = {term: e for term, e in found.items() if e}
    if not found or len(usable) < len(found):
        return Declined()
    norms = [term for term, e in usable.items() if e.atom.is_op(EUCLIDEAN_NORM)]
    if (np.bincount(terms.row)[terms.row[norms]] > 1).any():
        reason = (
            "a convex norm shares its row with other random terms, which Proposition 7 excludes"
        )
        return conservative(reason, _rewritten, terms, usable)
    checked = "nothing else in its row is random" if norms else "its coefficient is not negative"
    return exact(checked, _rewritten, terms, usable)


def arguments(terms: Terms) -> dict[int, _Argument | None]:
    """The argument of each curved term, or None if the term has no conjugate form."""
    symbols = terms.job.symbols
    found: dict[int, _Argument | None] = {}
    squares: dict[int, _Argument | None] = {}
    for term in (terms.role == CURVED).nonzero()[0].tolist():
        symbol = int(terms.symbol[term])
        atom = symbols.atom_of(symbol).restricted(np.array([symbol]))
        if terms.sign[term] <= 0 or not has_conjugate(atom):
            found[term] = None
        elif atom.is_op(EUCLIDEAN_NORM):
            vector = atom.args[0].flat * terms.coefficient.part(term, term + 1)
            found[term] = _argument(symbols, atom, vector)
        else:
            if symbol not in squares:
                squares[symbol] = _argument(symbols, atom, atom.args[0].flat)
            found[term] = squares[symbol]
    return found


def _argument(symbols: Symbols, atom: Application, vector: Expr) -> _Argument | None:
    if not all(other.is_certain for other in atom.args[1:]):
        return None
    pieces = {}
    for k in (~is_affine(symbols, vector)).nonzero()[0].tolist():
        entry = vector.part(k, k + 1)
        sign = signs(symbols, entry)
        opened = multiply_out(symbols, entry * sign, limits.PIECES, lambda i: i > 0)
        if not sign.all() or not opened or not is_affine(symbols, opened[1]).all():
            return None
        pieces[k] = opened[1]
    return _Argument(atom, vector, pieces)


def _rewritten(terms: Terms, found: dict[int, _Argument]) -> list[SemiInfinite]:
    batch, cells = terms.batch, terms.job.cells
    forms = {e: _conjugate(terms.job, e) for e in dict.fromkeys(found.values())}
    values, numbers = [], batch.cell.copy()
    for term, e in found.items():
        (value, cell), row = forms[e], terms.row[term]
        # The coefficient of a norm is inside its argument.
        values.append(
            value
            if e.atom.is_op(EUCLIDEAN_NORM)
            else value * terms.coefficient.part(term, term + 1)
        )
        numbers[row] = cells.number(cells.cells[numbers[row]] | cell)
    added = Expr.concat(values).scatter(terms.row[list(found)], terms.count)
    return [
        replace(batch, rows=batch.rows - terms.total(terms.role == CURVED) + added, cell=numbers)
    ]


def _conjugate(job: Job, e: _Argument) -> tuple[Expr, Cell]:
    """2 s'e - y s's, plus t for a norm; and the conditions on s."""
    symbols, conjugate = job.symbols, e.atom.op.conjugate
    if conjugate:
        level, (divisor, limit) = Expr.zeros(1), conjugate(*e.atom.args)
    else:
        level = job.ctx.nonnegative_variable(1)
        divisor, limit = 4 * level, None
    s = symbols.variable(e.vector.size, depends=OUTCOME)
    sides = [] if limit is None else [s - limit, -s - limit]
    linear = build.multiply(symbols, s, e.vector * is_affine(symbols, e.vector))
    total = (2 * linear - build.square(symbols, s) * divisor).sum()
    for k, pieces in e.pieces.items():
        products = build.multiply(symbols, s.part(k, k + 1), pieces)
        total += 2 * build.largest(symbols, products.reshape(1, products.size))
        sides.append(-s.part(k, k + 1))
    cell = frozenset[int]().union(*(job.cells.of_comparison(g, False, True)[0] for g in sides))
    return total.flat + level, cell
