"""The structure that stands for a density in a regime."""

from dataclasses import dataclass, replace

import numpy as np

from droc.ambiguity.density.references import location_and_spread
from droc.ir.arrays import Array
from droc.ir.errors import DrocError, ModelError, NoRuleError
from droc.ir.sets import Reference, Show, Standardisation, Structure
from droc.ir.source import Span
from droc.ir.symbols import Symbols


@dataclass(eq=False)
class SquaresDensity(Structure):
    """The outcomes `ids` have a sum-of-squares density. The reference is in the user's units."""

    ids: Array
    reference: Reference
    degree: int
    steps: int | None
    span: Span
    marginals: Span | None = None

    kind = "density"
    name = "a density"
    rank = 10
    is_inherited = True
    has_point_masses = True
    has_density = True
    may_fix_mass = False
    composes_with = frozenset({"regimes"})
    rules = {
        "bound": "droc.ambiguity.density.duality:RULES",
        "member": "droc.ambiguity.density.reference_member:RULES",
        "reading": "droc.ambiguity.density.reading:read",
    }

    def standardised(self, change: Standardisation) -> "SquaresDensity":
        return replace(self, ids=change.ids(self.ids))

    def objection(self, other: Structure | str, span: Span) -> DrocError | None:
        if isinstance(other, SquaresDensity):
            return ModelError("the regime around this one already has a density", span)
        if isinstance(other, Structure) and self.kind not in other.composes_with:
            return NoRuleError(
                f"no rule joins `{other.span.excerpt}` and `sos_density`", other.span
            )
        if other == "support":
            hint = "choose the reference so that it has this support"
            return ModelError("a support fact cannot go with `sos_density`", span, hint)
        return None

    def location_and_scale(self) -> Array:
        return np.array(location_and_spread(self.reference, len(self.ids)))

    def fills_support(self) -> bool:
        return True

    def describe(self, symbols: Symbols, show: Show) -> str:
        kind = f"a sum-of-squares density of degree {self.degree}"
        return f"{show(symbols.expr(self.ids))} has {kind} over {self.reference.name}"
