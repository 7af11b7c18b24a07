"""Reading the traces that rules leave, one structure at a time, as duality took them out.

A kind of structure names its reader in `rules["reading"]`. That is a function of the structure, the
`Reading`, the scope and the regime's mass, and returns the conditional distribution in the regime.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from droc.ir.errors import DrocError
from droc.ir.measures import Duals, Measure
from droc.passes.context import Context
from droc.passes.duality.point_masses import AtomsTrace
from droc.passes.recovery.atoms import recover_atoms
from droc.passes.registry import hook
from droc.passes.scope import Scope


class NoWitness(DrocError):
    """No distribution could be read, for the reason given."""


class ReadableTrace(ABC):
    """The trace of a rule that takes all the structures of its scope at once."""

    @abstractmethod
    def read(self, reading: "Reading", mass: float) -> Measure:
        """The conditional distribution in the regime, given that the regime has this mass."""


@dataclass(frozen=True, eq=False)
class Reading:
    """With `spread`, each barycentre gives way to the ends of a chord of its cell."""

    ctx: Context
    duals: Duals
    spread: bool = False

    def measure(self, scope: Scope, mass: float) -> Measure:
        """A structure without a reader leaves point masses. The checker decides if they will do."""
        if whole := self.traces(scope, ReadableTrace):
            measure: Measure = whole[0].read(self, mass)
            return measure
        for own in scope.structures:
            if read := hook("reading", own):
                found: Measure = read(own, self, scope, mass)
                return found
        return recover_atoms(self.trace(scope, AtomsTrace), self.duals, mass, self.spread)

    def traces(self, scope: Scope, kind: type) -> list[Any]:
        return [each for each in self.ctx.traces.get(scope.regime, []) if isinstance(each, kind)]

    def trace(self, scope: Scope, kind: type) -> Any:
        if not (found := self.traces(scope, kind)):
            raise NoWitness("the rule that bounds this worst case leaves no distribution to read")
        return found[0]
