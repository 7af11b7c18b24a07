"""The structure that stands for symmetry in a regime."""

from dataclasses import dataclass, replace

import numpy as np

from droc.ambiguity.symmetry.on_scenarios import equal_pairs
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.errors import DrocError, NoRuleError
from droc.ir.sets import FiniteSupport, Regime, Show, Standardisation, Structure
from droc.ir.source import Span
from droc.ir.symbols import Symbols


@dataclass(eq=False)
class Symmetry(Structure):
    """The outcomes `ids` are symmetric about a point."""

    ids: Array
    centre: Array
    span: Span

    kind = "symmetry"
    name = "symmetry"
    rank = 30
    has_point_masses = True
    may_fix_mass = False
    composes_with = frozenset({"support", "scenarios", "wasserstein", "unimodal"})
    rules = {
        "bound": "droc.ambiguity.symmetry.mirrored_pairs:RULES",
        "support": "droc.ambiguity.symmetry.mirrored_pairs:SUPPORT",
        "chance": "droc.ambiguity.symmetry.chance:RULES",
        "using cvar": "droc.ambiguity.symmetry.chance:CVAR_RULES",
        "reading": "droc.ambiguity.symmetry.reading:read",
    }

    def standardised(self, change: Standardisation) -> "Symmetry":
        return replace(self, ids=change.ids(self.ids), centre=change.points(self.ids, self.centre))

    def objection(self, other: Structure | str, span: Span) -> DrocError | None:
        if isinstance(other, Symmetry):
            hint = "state one, of concat(a, b) if need be"
            return NoRuleError("no rule covers two symmetries", span, hint)
        return None

    def fixed_mean(self) -> Array:
        return self.centre

    def shape_centre(self) -> Array:
        return self.centre

    def fills_support(self) -> bool:
        return True

    def owns_cells(self, shared: bool) -> bool:
        return not shared

    def as_moments(self, symbols: Symbols, regime: Regime) -> list[Constraint] | None:
        for finite in regime.every(FiniteSupport):
            if np.isin(self.ids, finite.ids).all():
                return equal_pairs(symbols, finite, self.ids, self.centre)
        return None

    def describe(self, symbols: Symbols, show: Show) -> str:
        return f"{show(symbols.expr(self.ids))} is symmetric about {show(self.centre)}"
