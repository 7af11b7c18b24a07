"""Distributions and outcomes for the blocks, under which a worst case's entry is evaluated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from droc.certificate.check.cases import Entry
from droc.certificate.check.distributions import Law
from droc.certificate.check.functions import entries
from droc.certificate.check.interpreter import World
from droc.certificate.check.script import Script
from droc.ir.arrays import Array


@dataclass(frozen=True, eq=False)
class Setting:
    """What the blocks do: `laws` face the functionals, and `outcomes` the bare random variables.

    An event holds if it fails by no more than `leeway`.
    """

    laws: Mapping[int, Law] = field(default_factory=dict)
    outcomes: Mapping[int, Array] = field(default_factory=dict)
    leeway: float = 0.0

    def with_law(self, block: int, law: Law) -> "Setting":
        return replace(self, laws={**self.laws, block: law})

    def with_outcomes(self, block: int, points: Array) -> "Setting":
        return replace(self, outcomes={**self.outcomes, block: points})

    def world(self, script: Script) -> World:
        return replace(script.under(self.laws, self.outcomes), leeway=self.leeway)

    def values(self, script: Script, quantity: Callable[[], Array]) -> Array:
        """A row for each entry, and a column for each outcome."""
        with script.interpreter.within(self.world(script)):
            found = entries(script.interpreter.watched(quantity)[0])
        count = max((len(points) for points in self.outcomes.values()), default=1)
        return np.broadcast_to(found, (len(found), count))

    def badness(self, script: Script, entry: Entry) -> Array:
        """The entry at each outcome, with the sign that makes large values bad."""
        return np.asarray(entry.sign * self.values(script, entry.quantity)[entry.index])
