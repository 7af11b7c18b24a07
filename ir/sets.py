"""Ambiguity sets: what a `random` block says of a distribution.

Expressions are in standardised outcomes: the user's variable is `centre + scale * symbol`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np

from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.source import Span


class Structure:
    """A fact beyond a support and moments, such as a finite support, a ball or a mode.

    `rules` maps the name of a table to "module:attribute" of the rules that this kind adds to it.
    """

    span: Span
    name: ClassVar[str]  # as in "the set has ..."
    rank: ClassVar[int]  # duality takes structures out of a set from the lowest rank up
    is_inherited: ClassVar[bool] = False  # it holds in each regime inside its own, too
    rules: ClassVar[Mapping[str, str]] = {}


_Kind = TypeVar("_Kind", bound=Structure)


class Structured:
    """Looking up structures by their kind."""

    @property
    def _structures(self) -> Sequence[Structure]:
        found: Sequence[Structure] = vars(self)["structures"]
        return found

    def every(self, kind: type[_Kind]) -> list[_Kind]:
        return [own for own in self._structures if isinstance(own, kind)]

    def first(self, kind: type[_Kind]) -> _Kind | None:
        return next(iter(self.every(kind)), None)

    # The five fields of old, until their readers ask by kind.
    def _named(self, name: str) -> list[Any]:
        return [own for own in self._structures if type(own).__name__ == name]

    scenarios = property(lambda self: self._named("Scenarios"))
    balls = property(lambda self: self._named("WassersteinBall"))
    symmetry = property(lambda self: next(iter(self._named("Symmetry")), None))
    radial = property(lambda self: next(iter(self._named("Unimodality")), None))
    density = property(lambda self: next(iter(self._named("SquaresDensity")), None))


@dataclass(eq=False)
class Reference:
    """A reference measure. Each argument is a vector, but for an ellipsoid's matrix."""

    name: str
    args: tuple[Array, ...]


@dataclass(eq=False)
class Regime(Structured):
    """The facts about a whole distribution, or about one part of a mixture given that part.

    `support` constrains outcomes. `moments` constrain symbols that vary with the distribution:
    `E` atoms (a probability is the mean of an `indicator`), scenario probabilities and unknowns.
    """

    span: Span
    weight: Expr | None = None
    support: list[Constraint] = field(default_factory=list)
    implied: list[Constraint] = field(default_factory=list)  # supports that `moments` force
    moments: list[Constraint] = field(default_factory=list)
    unknowns: dict[str, Expr] = field(default_factory=dict)  # each entry centre + scale * symbol
    auxiliaries: list[Expr] = field(default_factory=list)  # unknowns that the compiler added
    borrowed: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # outer unknowns
    structures: list[Structure] = field(default_factory=list)
    regimes: list["Regime"] = field(default_factory=list)
    mean: Array | None = None  # of each outcome of the block; NaN where no fact fixes it

    def walk(self) -> list["Regime"]:
        return [self, *(inner for regime in self.regimes for inner in regime.walk())]


@dataclass(eq=False)
class RandomBlock:
    """Random variables and their joint ambiguity set."""

    variables: dict[str, Array]  # positions in `ids`, in each variable's shape
    ids: Array  # consecutive symbols
    centre: Array
    scale: Array
    root: Regime
    span: Span

    @property
    def names(self) -> str:
        return ", ".join(f"`{name}`" for name in self.variables)
