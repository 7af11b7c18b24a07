"""The former spelling of the table of atoms, until every pass has moved to `droc.atoms`."""

from typing import Any

from droc.atoms.table import BUILT_IN, named
from droc.ir.atom import AFFINE as AFFINE
from droc.ir.atom import CONCAVE as CONCAVE
from droc.ir.atom import CONVEX as CONVEX
from droc.ir.atom import NEITHER as NEITHER
from droc.ir.atom import Atom
from droc.ir.atom import Trend as Trend

FUNCTIONALS = frozenset(name for name, atom in BUILT_IN.items() if atom.is_functional)


def function(op: Atom | str, param: Any) -> Atom:
    return (named(op) if isinstance(op, str) else op).at(param)


def has_values(op: Atom) -> bool:
    return op.has_values


def has_two_branches(op: Atom | str, param: Any) -> bool:
    """Whether it is an even negative power, which is convex on either side of zero."""
    return bool(op == "power" and param < 0 and param % 2 == 0)
