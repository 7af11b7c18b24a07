"""What the compiler knows of one function or risk measure. The table is in `droc.atoms`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from importlib import import_module
from typing import Any

import numpy as np

from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr

NEITHER, CONVEX, CONCAVE, AFFINE = range(4)

ConicForm = Callable[..., list[Constraint]]


class Trend(Enum):
    """Monotonicity in one argument."""

    UP = auto()
    DOWN = auto()
    OUTWARD = auto()  # even, and rises with the argument's size
    UP_FROM_ZERO = auto()  # rises, and is undefined below zero
    NONE = auto()


@dataclass(frozen=True, eq=False, repr=False)
class Atom:
    """A function of matrices, with one entry of the result for each of their rows.

    Each default claims nothing.
    """

    name: str
    summary: str  # one line, for the user
    arguments: tuple[str, ...] = ("x",)
    reduces: bool = False  # a row is a vector along an axis; otherwise it has one entry
    value: Callable[..., Array] | None = None  # of arrays, whose last axis is a row
    curvature: int = NEITHER
    trends: tuple[Trend, ...] = ()  # one for each argument
    degree: float | None = None  # of positive homogeneity in all arguments together
    least: float = -np.inf  # a lower bound on its values
    # Of a convex function of one number: its slopes at minus and plus infinity, which may be
    # infinite. It takes the further arguments, each a vector of constants.
    slopes: Callable[..., tuple[Array | float, Array | float]] | None = None
    # (new, t, *args): cones that say f <= t, or f >= t if concave. `new(*shape)` makes variables.
    conic_form: ConicForm | None = None
    # The rest is for built-in atoms only: rules rely on the formulas of those that set it.
    pieces: Callable[[Expr], Expr] | None = None  # the matrix whose row maxima it is
    # (*args) -> (y, d), where f(x) is the maximum of 2 s'x - y s's over |s| <= d (None: all s).
    conjugate: Callable[..., tuple[Expr, Array | None]] | None = None
    # (builder, *args) -> (a, b), where it is the minimum of a + E[b] over new decisions.
    as_minimum: Callable[..., tuple[Expr, Expr]] | None = None
    formula: str = ""  # that minimum, in LaTeX
    is_functional: bool = False  # depends on the distribution, not on one outcome
    is_within_range: bool = False  # between the least and the greatest value of its first argument
    is_product: bool = False  # of its two arguments
    is_sum_of_squares: bool = False  # x'x / y, with the y of `conjugate`
    is_sublinear: bool = False  # finite, convex and homogeneous of degree 1
    is_piecewise: bool = False  # made of polynomials in its arguments, with kinks or jumps between
    # A family, such as the powers, has one atom for each value of its parameter.
    member: Callable[[Any], "Atom"] | None = None
    family: "tuple[Atom, Any] | None" = None  # of a member, with its parameter

    def at(self, param: Any) -> "Atom":
        return self.member(param) if self.member else self

    def specialised(
        self, param: Any, value: Callable[..., Array], conic_form: ConicForm | None = None
    ) -> "Atom":
        return replace(self, member=None, family=(self, param), value=value, conic_form=conic_form)

    def evaluate(self, *args: Array) -> Array:
        assert self.value is not None
        return self.value(*args)

    @property
    def has_values(self) -> bool:
        return self.value is not None

    @property
    def is_maximum(self) -> bool:
        return self.pieces is not None

    @property
    def is_even(self) -> bool:
        """Whether it depends on its first argument by size alone, and rises with that."""
        return self.trends[:1] == (Trend.OUTWARD,)

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        return (Atom.at, self.family) if self.family else (_named, (self.name,))


def _named(name: str) -> Any:
    """Atoms are compared by identity, so a pickle holds only their names."""
    return import_module("droc.atoms.table").named(name)
