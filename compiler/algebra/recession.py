"""The recession function of a convex loss: the limit of f(t d) / t, its slope along d far out."""

from functools import partial

import numpy as np

from droc.algebra import build
from droc.algebra.forms import InForms, random_atoms, rebuilt
from droc.algebra.graph import footprint
from droc.algebra.points import at_points
from droc.algebra.slopes import slopes_at_infinity
from droc.algebra.substitution import substitute
from droc.atoms.functions import LOGSUMEXP
from droc.ir.arrays import Array
from droc.ir.expr import SHIFT, Expr
from droc.ir.symbols import DECISION, Application, Symbols


def recession(symbols: Symbols, losses: InForms) -> Expr | None:
    """Piecewise linear in the outcomes of the forms; None unless each atom is known to allow it."""
    atoms = random_atoms(symbols, losses.rows)
    if not all(_is_like_maximum(atom) or _slopes(atom) is not None for atom in atoms):
        return None

    def unbounded_terms(expr: Expr) -> Expr:
        is_atom = (symbols.owner[expr.right] >= 0) & (symbols.depends[expr.right] > DECISION)
        return expr.select(is_atom | np.isin(expr.right, losses.ids))

    rows = rebuilt(symbols, losses.rows, unbounded_terms, partial(_far_out, symbols))
    if not len(losses.ids):
        return rows
    return substitute(symbols, _merged(symbols, rows, losses.ids), losses.ids, losses.forms)


def _is_like_maximum(atom: Application) -> bool:
    return atom.op.is_maximum or atom.is_op(LOGSUMEXP)


def _slopes(atom: Application) -> Array | None:
    """The slopes of each entry at the two infinities, in two rows, if they are finite."""
    ends = slopes_at_infinity(atom)
    return np.array(ends) if ends is not None and np.isfinite(ends).all() else None


def _far_out(symbols: Symbols, atom: Application, args: tuple[Expr, ...]) -> Expr:
    if (slopes := _slopes(atom)) is not None:
        return build.largest(symbols, args[0] * slopes.T)
    return build.largest(symbols, args[0])


def _merged(symbols: Symbols, rows: Expr, forms: Array) -> Expr:
    """In each row, all the maxima of one form become one, of two pieces."""
    term, form = footprint(symbols, Expr.units(rows.right << SHIFT))
    single = (np.bincount(term, minlength=len(rows.val)) == 1) & (symbols.owner[rows.right] >= 0)
    if not single.any():
        return rows
    codes, part = np.unique(rows.row[single] << SHIFT | form[single[term]], return_inverse=True)
    sums = Expr.from_terms((len(codes),), part, rows.key[single], rows.val[single])
    up, down = at_points(symbols, sums, forms, np.outer([1, -1], np.ones(len(forms)))).split(
        [len(codes)] * 2
    )
    own = (codes & (1 << SHIFT) - 1) << SHIFT
    maxima = build.maximum(symbols, up.times_keys(own), -down.times_keys(own))
    return rows.select(~single) + maxima.scatter(codes >> SHIFT, rows.size)
