"""Distances and divergences that stand in a worst case, where nature pays for them."""

from collections.abc import Callable
from dataclasses import dataclass

from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.sets import Regime, Structure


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
