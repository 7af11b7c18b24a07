"""Ambiguity sets: what a `random` block says of a distribution.

Expressions are in standardised outcomes: the user's variable is `centre + scale * symbol`.
"""

from dataclasses import dataclass, field

import numpy as np

from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.source import Span


@dataclass(eq=False)
class Scenarios:
    """The outcomes `ids` take one of the rows of `points`."""

    ids: Array
    points: Array
    probabilities: Array  # the symbols of prob(z)
    possible: Array  # False where a fact leaves a scenario no probability
    weights: Array | None  # the probabilities, if a fact fixes them
    span: Span


@dataclass(eq=False)
class WassersteinBall:
    """The Wasserstein distance from the vector `of` to weighted samples is at most `radius`."""

    of: Expr
    samples: Array
    weights: Array
    norm: float
    order: float
    radius: float
    span: Span


@dataclass(eq=False)
class Symmetry:
    """The outcomes `ids` are symmetric about a point."""

    ids: Array
    centre: Array
    span: Span


@dataclass(eq=False)
class Unimodality:
    """The outcomes `ids` are mode + lam*x, with lam ~ Beta(alpha, gamma) independent of x."""

    ids: Array
    mode: Array
    alpha: float
    gamma: int
    span: Span


@dataclass(eq=False)
class Reference:
    """A reference measure. Each argument is a vector, but for an ellipsoid's matrix."""

    name: str
    args: tuple[Array, ...]


@dataclass(eq=False)
class SquaresDensity:
    """The outcomes `ids` have a sum-of-squares density. The reference is in the user's units."""

    ids: Array
    reference: Reference
    degree: int
    steps: int | None
    span: Span
    marginals: Span | None = None


@dataclass(eq=False)
class Regime:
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
    scenarios: list[Scenarios] = field(default_factory=list)
    balls: list[WassersteinBall] = field(default_factory=list)
    symmetry: Symmetry | None = None
    radial: Unimodality | None = None
    density: SquaresDensity | None = None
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
