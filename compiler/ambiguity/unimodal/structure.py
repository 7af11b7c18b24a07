"""The structure that stands for a mode in a regime."""

from dataclasses import dataclass, replace

import numpy as np

from droc.ir.arrays import Array
from droc.ir.errors import DrocError, NoRuleError
from droc.ir.sets import FiniteSupport, Show, Standardisation, Structure
from droc.ir.source import Span
from droc.ir.symbols import Symbols


@dataclass(eq=False)
class Unimodality(Structure):
    """The outcomes `ids` are mode + lam*x, with lam ~ Beta(alpha, gamma) independent of x."""

    ids: Array
    mode: Array
    alpha: float
    gamma: int
    span: Span

    kind = "unimodal"
    name = "a mode"
    rank = 50
    may_fix_mass = False
    composes_with = frozenset({"support", "wasserstein"})
    rules = {
        "mean": "droc.ambiguity.unimodal.projection:RULES",
        "bound": "droc.ambiguity.unimodal.duality:RULES",
        "support": "droc.ambiguity.unimodal.support:RULES",
        "chance": "droc.ambiguity.unimodal.chance:RULES",
        "chance fallback": "droc.ambiguity.unimodal.chance:FALLBACKS",
        "reading": "droc.ambiguity.unimodal.reading:read",
    }

    def standardised(self, change: Standardisation) -> "Unimodality":
        return replace(self, ids=change.ids(self.ids), mode=change.points(self.ids, self.mode))

    def objection(self, other: Structure | str, span: Span) -> DrocError | None:
        if isinstance(other, Unimodality):
            hint = "state one, or use regimes for several modes"
            return NoRuleError("no rule covers two facts about a mode", span, hint)
        if isinstance(other, FiniteSupport):
            return NoRuleError("no distribution on scenarios has a mode in this sense", self.span)
        return None

    def location_and_scale(self) -> Array:
        return np.array([self.mode, np.full(len(self.ids), np.nan)])

    def shape_centre(self) -> Array:
        return self.mode

    def fills_support(self) -> bool:
        return True

    def describe(self, symbols: Symbols, show: Show) -> str:
        law = f"lam ~ Beta({show(self.alpha)}, {self.gamma})"
        return f"{show(symbols.expr(self.ids))} = {show(self.mode)} + lam*x, with {law}"
