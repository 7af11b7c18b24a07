"""The constraints that bound a convex atom from above, or a concave one from below."""

from dataclasses import replace

import numpy as np

from droc.algebra.intervals import signs
from droc.algebra.pieces import pieces_of
from droc.atoms.forms import New
from droc.atoms.functions import has_two_branches
from droc.ir.arrays import Array
from droc.ir.constraints import (
    Constraint,
    nonnegative,
)
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.symbols import Application, Symbols
from droc.passes.cones.convexity import nonlinear


def conic_form(
    symbols: Symbols, atom: Application, target: Expr, fresh: New
) -> list[tuple[Constraint, Array]]:
    """Each constraint, with the entry of the atom that each of its cones belongs to."""
    entries = np.arange(len(atom.ids))
    if atom.op.is_maximum and atom.op.conic_form is None:
        counts, pieces = pieces_of(symbols, atom)
        entry = entries.repeat(counts)
        return [(nonnegative(target.take(entry) - pieces), entry)]
    if has_two_branches(atom.op):
        atom = replace(atom, args=(_made_positive(symbols, atom),))
    assert atom.op.conic_form is not None
    parts = atom.op.conic_form(fresh, target, *atom.args)
    return [(part, entries.repeat(part.cone.count // len(entries))) for part in parts]


def _made_positive(symbols: Symbols, atom: Application) -> Expr:
    """The base of an even power, negated where bounds that came after it show it to be negative."""
    (base,) = atom.args
    is_negative = signs(symbols, base) < 0
    if (is_negative.ravel()[base.row] & nonlinear(symbols, base.left + base.right)).any():
        raise ModelError(
            "the base of this negative power is negative, and not affine",
            atom.origin.span,
            "negate the base, which leaves an even power as it is",
        )
    return base * np.where(is_negative, -1, 1)
