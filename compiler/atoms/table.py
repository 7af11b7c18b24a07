"""Every atom by its name."""

from droc.atoms import functions, risk
from droc.ir.atom import Atom

BUILT_IN = {
    atom.name: atom
    for module in (functions, risk)
    for atom in vars(module).values()
    if isinstance(atom, Atom) and atom.family is None
}


def named(name: str) -> Atom:
    return BUILT_IN[name]
