"""Distances and divergences that stand in a worst case, where nature pays for them."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from droc.ir.atom import Atom
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.sets import Regime, Structure


class _Distance(Atom):
    """No function of the language by this name, so the table of atoms does not list it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return resolve_name, (f"{__name__}:DISTANCE",)


# Its argument is the random variable, and its parameter one of the costs below.
DISTANCE = _Distance("distance", "A distance or a divergence, as a penalty.", is_functional=True)


@dataclass(frozen=True, eq=False)
class TransportCost:
    """`priced(k)` is the structure under which nature pays k times this power of the distance."""

    structure: Structure
    priced: Callable[[Expr], Structure]
    power: float


@dataclass(frozen=True, eq=False)
class DivergenceCost:
    """Under the `facts`, the unknown `bound` is at least a divergence of probabilities."""

    root: Regime  # whose finite support has those probabilities
    facts: tuple[Constraint, ...]
    bound: Expr
    power: float = 1.0
