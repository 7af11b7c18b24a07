"""Ambiguity sets: what a `random` block says of a distribution.

Expressions are in standardised outcomes: the user's variable is `centre + scale * symbol`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self, TypeAlias, TypeVar

import numpy as np

from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.errors import DrocError
from droc.ir.expr import Expr
from droc.ir.source import Span
from droc.ir.symbols import Symbols

Show: TypeAlias = Callable[[Expr | Array | float], str]  # writes a value for a report


@dataclass(frozen=True, eq=False)
class Standardisation:
    """The change from the outcomes as written, `raw`, to a block's standardised ones."""

    raw: Array
    block: "RandomBlock"
    expr: Callable[[Expr], Expr]

    def ids(self, raw: Array) -> Array:
        result: Array = self.block.ids[raw - self.raw[0]]
        return result

    def points(self, raw: Array, points: Array) -> Array:
        """Values of the outcomes `raw`, along the last axis."""
        centre, scale = self.block.centre[raw - self.raw[0]], self.block.scale[raw - self.raw[0]]
        result: Array = (points - centre if centre.any() else points) / scale
        return result


class Structure:
    """A fact about the outcomes `ids` beyond a support and moments, such as a ball or a mode.

    A kind must define `standardised`. Every other default claims nothing, so it is safe.
    """

    ids: Array
    span: Span
    kind: ClassVar[str]  # its name in `composes_with`
    name: ClassVar[str]  # as in "the set has ..."
    rank: ClassVar[int]  # duality takes structures out of a set from the lowest rank up
    is_inherited: ClassVar[bool] = False  # it holds in each regime inside its own, too
    # "support", "regimes" (inside its own), and other kinds. Of two kinds, one names the other.
    composes_with: ClassVar[frozenset[str]] = frozenset()
    # By the name of a table or a hook, the "module:attribute" that this kind gives it.
    rules: ClassVar[Mapping[str, str]] = {}
    # Its rules range over points that carry mass themselves, unlike the far end of a ray.
    has_point_masses: ClassVar[bool] = False
    has_density: ClassVar[bool] = False  # its rules integrate, so the support is cut into no cells
    is_convex: ClassVar[bool] = True  # a mixture of distributions that meet it meets it too
    may_fix_mass: ClassVar[bool] = True  # it can force mass onto a single point

    def standardised(self, change: Standardisation) -> "Structure":
        """The same fact about the standardised outcomes."""
        raise NotImplementedError(f"{type(self).__name__} must define `standardised`")

    def objection(self, other: "Structure | str", span: Span) -> DrocError | None:
        """An error of its own for what stands at `span`: a structure, or "support"."""
        return None

    def location_and_scale(self) -> Array:
        """Two rows, with a typical value and a spread for each of `ids`; NaN for no hint."""
        return np.full((2, len(self.ids)), np.nan)

    def fixed_mean(self) -> Array | None:
        return None

    def shape_centre(self) -> Array | None:
        """For a shape, the point about which scaling keeps it. All the mass may lie there."""
        return None

    def fills_support(self) -> bool:
        """Whether this fact alone lets mass lie near any point that its rules range over."""
        return False

    def owns_cells(self, shared: bool) -> bool:
        """Whether a cell without mass may be dropped. `shared`: other regimes use the cells too."""
        return False

    def data(self) -> "FiniteSupport | None":
        """The samples or scenarios that the fact is built on, as values of the outcomes."""
        return None

    def member(self) -> "FiniteSupport | None":
        """A distribution, with its weights, that meets this fact."""
        return None

    def as_moments(self, symbols: Symbols, regime: "Regime") -> list[Constraint] | None:
        """Facts that can stand in for this structure in its regime, if there are any."""
        return None

    def describe(self, symbols: Symbols, show: Show) -> str:
        """One line, in the standardised outcomes."""
        return self.span.excerpt


@dataclass(eq=False)
class FiniteSupport(Structure):
    """The outcomes `ids` take one of the rows of `points`."""

    ids: Array
    points: Array
    probabilities: Array  # the symbols of prob(z)
    possible: Array  # False where a fact leaves a point no probability
    weights: Array | None  # the probabilities, if a fact fixes them
    span: Span

    @staticmethod
    def weighted(ids: Array, points: Array, weights: Array, span: Span) -> "FiniteSupport":
        return FiniteSupport(ids, points, ids[:0], weights > 0, weights, span)

    def standardised(self, change: Standardisation) -> Self:
        return replace(self, ids=change.ids(self.ids), points=change.points(self.ids, self.points))


_Kind = TypeVar("_Kind", bound=Structure)


class Structured:
    """What a regime and a scope both ask of their structures."""

    @property
    def _structures(self) -> Sequence[Structure]:
        found: Sequence[Structure] = vars(self)["structures"]
        return found

    def every(self, kind: type[_Kind]) -> list[_Kind]:
        return [own for own in self._structures if isinstance(own, kind)]

    def first(self, kind: type[_Kind]) -> _Kind | None:
        return next(iter(self.every(kind)), None)

    @property
    def has_point_masses(self) -> bool:
        return all(own.has_point_masses for own in self._structures)

    @property
    def takes_any_support(self) -> bool:
        """False if a structure sets the support itself, which must then stay as it is."""
        return all("support" in own.composes_with for own in self._structures)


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
    # By the place of each tiny divergence, the share of its radius by which its expansion may err.
    expansions: dict[Span | None, float] = field(default_factory=dict)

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
