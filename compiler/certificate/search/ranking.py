"""One entry of a worst case as the objective of the search: its value, and cuts above it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from droc.certificate.check.cases import Entry
from droc.certificate.check.distributions import Discrete, Law
from droc.certificate.check.functions import entries
from droc.certificate.check.script import Script
from droc.certificate.check.setting import Setting
from droc.certificate.search.linearisation import Batched, Outer, influence, slopes
from droc.ir.arrays import Array

_MOST_CUTS = 12


@dataclass(frozen=True, eq=False)
class _Cut:
    """The value at some law, plus influence functions with their weights and their means there."""

    value: float
    terms: list[tuple[Hashable, Array, Batched, float]]


class Ranking:
    """Kelley's cuts for an entry, as a function of one block's law.

    VaR has no tangent. Its cut is the chance of passing the level at which the entry would be
    `goal`, and only the last such cut is kept.
    """

    def __init__(self, script: Script, entry: Entry, setting: Setting, block: int) -> None:
        self.script, self.entry, self.setting, self.block = script, entry, setting, block
        self.world = setting.world(script)
        outer = Outer(script.interpreter, self.world, entry.quantity)
        self.operands = {key: each.operand for key, each in outer.functionals.items()}
        names = {each.name for each in outer.functionals.values()}
        self.has_quantile, self.of_means = "VaR" in names, names == {"E"}
        self._cuts: list[_Cut] = []
        self._levels: list[tuple[Hashable, Array]] = []

    def atoms_of(self, law: Law) -> Discrete:
        """The law's quadrature nodes, which stand for it while the search goes on."""

        def outcomes(points: Array) -> tuple[Array, list[Array]]:
            branches: list[Array] = []
            self._operands(points.T, branches)
            return points.T, branches

        nodes = law.nodes(outcomes)
        return Discrete(law.variables, nodes.weights / nodes.weights.sum(), nodes.values.T)

    def value(self, law: Law) -> float:
        return float(self.setting.with_law(self.block, law).badness(self.script, self.entry)[0])

    def cut(self, law: Discrete, goal: float) -> None:
        entry, world = self.entry, self.setting.with_law(self.block, law).world(self.script)
        outer = Outer(self.script.interpreter, world, entry.quantity)
        value, weights = entry.sign * outer.value[entry.index], law.probabilities
        steps = 1e-4 * (np.abs(outer.point) + 1e-3 * np.abs(outer.point).max()) + 1e-9 * abs(value)
        rates = slopes(lambda f: outer(f)[[entry.index]], outer.point, steps + 1e-100)
        rates, operands = entry.sign * rates.toarray()[0], self._operands(law.points.T, None)
        terms, self._levels = [], []
        change: Batched
        for key, functional, place in outer.parts():
            if not rates[place].any() or key not in operands:
                continue
            if functional.name == "VaR" and functional.tails is not None:
                rise = (goal - value) / np.abs(rates).sum()
                self._levels.append((key, outer.point[place, None] + rise))
                change = partial(_beyond, self._levels[-1][1], rise / functional.tails[:, None])
            else:
                change = influence(functional, weights, operands[key], outer.point[place])
            used = rates[place].nonzero()[0]
            mean = float(rates[place][used] @ change(operands[key])[used] @ weights)
            terms.append((key, rates[place], change, mean))
        if np.isfinite(value) and np.isfinite([mean for *_, mean in terms]).all():
            older = [] if self.has_quantile or self.of_means else self._cuts[1 - _MOST_CUTS :]
            self._cuts = [*older, _Cut(value, terms)]

    def cuts(self, columns: Array, labels: Array, branches: list[Array] | None) -> Array:
        """A row for each cut, less the value at the last."""
        operands = self._operands(columns, branches)
        found = np.zeros((max(len(self._cuts), 1), columns.shape[1]))
        for row, cut in zip(found, self._cuts, strict=False):
            for key, rates, change, mean in cut.terms:
                row += rates[rates != 0] @ change(operands[key])[rates != 0] - mean
            row += cut.value - self._cuts[-1].value
        return found

    def _operands(self, columns: Array, branches: list[Array] | None) -> dict[Hashable, Array]:
        still = {block: points[:, :1] for block, points in self.world.outcomes.items()}
        world = replace(self.world, outcomes={**still, self.block: columns}, branches=branches)
        found = {}
        with self.script.interpreter.within(world):
            for key, operand in self.operands.items():
                x, marks = self.script.interpreter.watched(operand)
                if ("outcome", self.block) in marks:
                    found[key] = np.broadcast_to(entries(x), (len(entries(x)), columns.shape[1]))
        if branches is not None:
            branches += [found[key] >= level for key, level in self._levels]
        return found


def _beyond(level: Array, height: Array, x: Array) -> Array:
    return np.asarray(height * (x >= level))
