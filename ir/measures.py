"""Distributions read from a dual solution. Points are standardised outcomes of one block."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias, runtime_checkable

from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.sets import Reference


@dataclass(frozen=True, eq=False)
class Atoms:
    weights: Array
    points: Array
    scenario: Array | None = None  # each atom's row in a constraint of several rows
    escapes: bool = False  # the supremum is only approached, by mass that moves ever further out
    # Each atom's row in each finite support, by that support's sorted columns.
    rows: Mapping[tuple[int, ...], Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Rays:
    """mode + lam*(point - mode), with lam ~ Beta(alpha, gamma) and the point drawn by weight."""

    weights: Array
    points: Array
    mode: Array
    alpha: float
    gamma: int
    escapes: bool = False


@dataclass(frozen=True, eq=False)
class Density:
    """A polynomial density, of at most this degree, relative to a reference measure."""

    reference: Reference
    degree: int
    at: Callable[[Array], Array]  # from points in rows to the density's values


@dataclass(frozen=True, eq=False)
class Mixture:
    """One part for each regime, in order; None where a regime has no weight."""

    weights: Array
    parts: tuple["Measure | None", ...]


Measure: TypeAlias = Atoms | Rays | Density | Mixture

Duals: TypeAlias = Callable[[Constraint], Array]


@runtime_checkable
class Recovery(Protocol):
    """A trace that recovers its own distribution, for a worst case of one row."""

    def recover(self, duals: Duals, mass: float) -> Measure:
        """The regime's conditional distribution, given that the regime has this mass."""
