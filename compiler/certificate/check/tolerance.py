"""How far two values of an entry may differ and still be the same, whatever the model's units."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from droc.certificate.check.cases import Entry
from droc.certificate.check.distributions import Discrete
from droc.certificate.check.script import Script
from droc.certificate.check.setting import Setting
from droc.ir.arrays import Array
from droc.ir.tolerances import SUM_ERROR, VERIFIED_GAP

# The share of its size to which a solver is taken to know a decision or an outcome.
ERROR = 1e-7
_PROBES = 3


class Tolerance:
    """`errors` has how far each decision may be off; `sizes` how large it could have been."""

    def __init__(self, script: Script, sizes: Array) -> None:
        self.script, self.sizes = script, sizes
        model, values = script.model, np.abs(script.values)
        self.errors = np.zeros(len(values))
        largest = [values[d.ids].max(initial=0) for d in model.decisions]
        unit = min(1.0, max([*largest, *(block.scale.max() for block in model.blocks)]))
        for decision, top in zip(model.decisions, largest, strict=True):
            own = values[decision.ids]
            # What an interior-point method leaves of a zero is all error.
            is_zero = own < max(ERROR * unit, ERROR / 10 * top)
            self.errors[decision.ids] = np.where(is_zero, 2 * own, ERROR * own)
        self.errors[model.symbols.integer[: len(values)]] = 0
        self._variations: dict[Callable[[], Array], Array] = {}

    def allows(
        self,
        entry: Entry,
        value: float,
        bound: float,
        room: float,
        at: Setting,
        gap: float = VERIFIED_GAP,
    ) -> bool:
        """The gap is a share of the value, or of what the outcomes can change if that is less."""
        miss, size = abs(value - bound) - room, max(abs(value), abs(bound))
        if not np.isfinite(miss) or miss <= SUM_ERROR * size:
            return bool(np.isfinite(miss))
        variation = self.variation(entry) or size
        if miss <= gap * min(size, variation):
            return True
        if max(abs(value) * 100, abs(bound)) <= ERROR / 3 * variation:  # the value is zero
            return True
        miss -= gap * min(size, variation) + min(self._of_outcomes(entry, at), ERROR * variation)
        if miss <= 0:
            return True
        moved = self.of_decisions(lambda: at.badness(self.script, entry))[0][0]
        # An objective's certain terms are the same in both values, however large.
        return bool(miss <= (moved if entry.limit is not None else min(moved, ERROR / 10 * size)))

    def of_decisions(self, compute: Callable[[], Array]) -> tuple[Array, Array]:
        """How far the decisions' errors move a value both ways, and how far they lower it."""
        here, both, lower = compute(), np.zeros(1), np.zeros(1)
        for signs in _signs(len(self.errors)) if self.errors.any() else ():
            changes = []
            for step in (signs * self.errors, -signs * self.errors):
                with self.moved(step):
                    changes.append(np.nan_to_num(compute() - here, posinf=0, neginf=0))
            both = np.maximum(both, np.abs(changes).min(axis=0))
            lower = np.maximum(lower, -np.min(changes, axis=0))
        return np.broadcast_to(both, here.shape), np.broadcast_to(lower, here.shape)

    @contextmanager
    def moved(self, step: Array) -> Iterator[None]:
        saved, self.script.values = self.script.values, self.script.values + step
        try:
            yield
        finally:
            self.script.values = saved

    def _of_outcomes(self, entry: Entry, at: Setting) -> float:
        """The same for the outcomes. Across a kink or a jump, only the lesser side counts."""
        blocks, random, found = self.script.model.blocks, np.random.default_rng(0), 0.0
        laws = {}
        for k, law in at.laws.items():
            nodes = law.outcomes()
            laws[k] = Discrete(law.variables, nodes.weights, nodes.values.T)
        here = replace(at, laws=laws).badness(self.script, entry)[0]
        for _ in range(_PROBES):
            steps = [3 * ERROR * b.scale * random.choice([-1, 1], len(b.scale)) for b in blocks]
            changes = []
            for sign in (1, -1):
                moved = {k: replace(x, points=x.points + sign * steps[k]) for k, x in laws.items()}
                outcomes = {k: points + sign * steps[k] for k, points in at.outcomes.items()}
                changes.append(Setting(moved, outcomes).badness(self.script, entry)[0] - here)
            found = max(found, float(np.nan_to_num(np.abs(changes).min(), posinf=0)))
        return found

    def variation(self, entry: Entry) -> float:
        """How much the entry differs between distributions on the blocks' own scales."""
        if entry.quantity not in self._variations:
            random, spans = np.random.default_rng(0), []
            for step in (0 * self.sizes, self.sizes * random.uniform(0.1, 1, len(self.sizes))):
                with self.moved(step * (self.errors >= np.abs(self.script.values))):
                    found = np.hstack(
                        [s.values(self.script, entry.quantity) for s in self._probes()]
                    )
                found = np.where(np.isfinite(found), found, np.nan)
                spans.append(np.fmax.reduce(found, axis=1) - np.fmin.reduce(found, axis=1))
            self._variations[entry.quantity] = np.nan_to_num(np.fmax(*spans))
        return float(self._variations[entry.quantity][entry.index])

    def _probes(self) -> Iterator[Setting]:
        random = np.random.default_rng(0)
        for reach in (0.3, 1, -1, 3, -3):
            laws = {}
            for k, block in enumerate(self.script.model.blocks):
                steps = random.uniform([[0.5], [-0.5]], 1, (2, len(block.scale)))
                points = block.centre + reach * block.scale * steps
                laws[k] = Discrete(block.variables, np.array([0.37, 0.63]), points)
            yield Setting(laws, {k: law.points[:1] for k, law in laws.items()})


def _signs(size: int) -> Array:
    others = np.random.default_rng(0).choice([-1.0, 1.0], (min(_PROBES, size - 1), size))
    return np.vstack([np.ones(size), others])
