"""The structure that stands for a finite support in a regime."""

from dataclasses import dataclass, replace

import numpy as np

from droc.ambiguity.scenarios.divergences import DivergenceBall
from droc.ir.arrays import Array
from droc.ir.errors import DrocError, ModelError
from droc.ir.sets import FiniteSupport, Show, Structure
from droc.ir.source import Span
from droc.ir.symbols import DISTRIBUTION, Symbols


@dataclass(eq=False)
class Scenarios(FiniteSupport):
    divergence_balls: tuple[DivergenceBall, ...] = ()  # those among its own regime's moments

    kind = "scenarios"
    name = "a finite support"
    rank = 40
    is_inherited = True
    has_point_masses = True
    composes_with = frozenset({"support", "regimes", "scenarios"})
    rules = {
        "bound": "droc.ambiguity.scenarios.duality:RULES",
        "support": "droc.ambiguity.scenarios.duality:SUPPORT",
        "quantile": "droc.ambiguity.scenarios.chance:QUANTILE_RULES",
        "using integers": "droc.ambiguity.scenarios.integers:RULES",
        "reading": "droc.ambiguity.scenarios.reading:read",
    }

    @staticmethod
    def new(
        symbols: Symbols, ids: Array, points: Array, weights: Array | None, span: Span
    ) -> "Scenarios":
        own = symbols.variable(len(points), depends=DISTRIBUTION, lower=0.0).right
        possible = np.ones(len(points), dtype=bool) if weights is None else weights > 0
        return Scenarios(ids, points, own, possible, weights, span)

    def objection(self, other: Structure | str, span: Span) -> DrocError | None:
        if isinstance(other, Scenarios) and np.isin(self.ids, other.ids).any():
            return ModelError("this random variable already has a finite support", span)
        return None

    def fills_support(self) -> bool:
        return True

    def data(self) -> FiniteSupport:
        return self

    def member(self) -> FiniteSupport | None:
        if not self.possible.any():
            return None
        even = self.possible / self.possible.sum()
        weights = even if self.weights is None else self.weights
        return replace(self, possible=weights > 0, weights=weights)

    def describe(self, symbols: Symbols, show: Show) -> str:
        count = f"{len(self.points):,} scenario{'s' * (len(self.points) != 1)}"
        weights = "" if self.weights is None else f", with probabilities {show(self.weights)}"
        return f"{show(symbols.expr(self.ids))} in {count}{weights}"
