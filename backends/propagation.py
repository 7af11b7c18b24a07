"""Bound propagation: the bounds on variables that a program's rows and cones imply.

Every bound is rounded outward.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from droc.backends.cone_intervals import monotone_rows, necessary, sufficient
from droc.backends.edits import with_inequalities
from droc.backends.layout import entry_columns, layout_of
from droc.ir.arrays import Array, max_by
from droc.ir.program import ConicProgram

_ROUNDS = 100
_PROGRESS = 0.1  # the share by which some interval must shrink for another round to follow
_DATA_ERROR = 1e-9  # a solver tolerates as much in a continuous term, so it proves nothing
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Box:
    """A lower and an upper bound for each variable."""

    low: Array
    high: Array

    @classmethod
    def everything(cls, width: int) -> "Box":
        return cls(np.full(width, -np.inf), np.full(width, np.inf))

    def __getitem__(self, columns: Array) -> "Box":
        return Box(self.low[columns], self.high[columns])


@dataclass(frozen=True, eq=False)
class Slacks:
    """Intervals of b - A x by row, and by entry of A with that entry's term left out."""

    low: Array
    high: Array
    rest_low: Array
    rest_high: Array


def round_off(sizes: Array, count: Array) -> Array:
    """The most by which rounding moves a sum of `count` terms whose sizes add up to `sizes`."""
    return np.asarray((count + 8) * _EPSILON * sizes)


class Propagator:
    """With a `ceiling`, only points whose objective c'x + offset is at most that count."""

    def __init__(self, program: ConicProgram, ceiling: float = np.inf) -> None:
        if ceiling < np.inf:
            limit = np.array([ceiling - program.offset])
            program = with_inequalities(program, sp.csc_array(program.c[None]), limit)
        self.c, self.b, self.layout = program.c, program.b, layout_of(program.K)
        self.row, self.column, self.value = (
            program.A.indices,
            entry_columns(program.A),
            program.A.data,
        )
        self.monotone = monotone_rows(self.layout, len(self.b))
        self.whole = np.zeros(len(self.c), dtype=bool)
        self.whole[program.integer] = True
        self._count = np.bincount(self.row, minlength=len(self.b))
        self._doubt = np.where(self.whole[self.column], 0.0, _DATA_ERROR)

    def feasible_box(self, box: Box | None = None) -> Box | None:
        """A box around every feasible point of `box`, or None if there is provably none."""
        return self._iterate(box, dual=False)

    def optimal_box(self, box: Box | None = None) -> Box | None:
        """Smaller still: for each feasible point of `box`, it holds one that is no worse."""
        return self._iterate(box, dual=True)

    def slacks(self, box: Box) -> Slacks:
        ends = self.value * box.low[self.column], self.value * box.high[self.column]
        high, rest_high = self._largest(self.b, np.minimum(*ends))
        low, rest_low = self._largest(-self.b, -np.maximum(*ends))
        return Slacks(-low, high, -rest_low, rest_high)

    def _largest(self, constant: Array, terms: Array) -> tuple[Array, Array]:
        """Upper bounds on the constant less a row's terms, and less all of them but one."""
        height, infinite = len(constant), ~np.isfinite(terms)
        terms = np.where(infinite, 0.0, terms)
        sizes = abs(constant) + np.bincount(self.row, abs(terms), height)
        terms = terms - self._doubt * abs(terms)
        total = constant - np.bincount(self.row, terms, height) + 2 * round_off(sizes, self._count)
        unlimited = np.bincount(self.row, infinite, height)
        rest = np.where(unlimited[self.row] > infinite, np.inf, total[self.row] + terms)
        return np.where(unlimited > 0, np.inf, total), rest

    def _iterate(self, box: Box | None, dual: bool) -> Box | None:
        box = box or Box.everything(len(self.c))
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(_ROUNDS):
                slacks = self.slacks(box)
                smaller = self._implied(box, slacks)
                if smaller is not None and dual:
                    smaller = self._undominated(smaller, slacks)
                if smaller is None or not _has_shrunk(box, smaller):
                    return smaller
                box = smaller
        return box

    def _implied(self, box: Box, slacks: Slacks) -> Box | None:
        least, most = necessary(self.layout, slacks.low, slacks.high)
        if (slacks.high < least).any() or (slacks.low > most).any():
            return None
        from_least = (slacks.rest_high - least[self.row]) / self.value
        from_most = (slacks.rest_low - most[self.row]) / self.value
        positive = self.value > 0
        floors = np.where(positive, from_most, from_least)
        ceilings = np.where(positive, from_least, from_most)
        low = np.maximum(box.low, self._greatest(np.where(np.isfinite(floors), floors, -np.inf)))
        high = -self._greatest(np.where(np.isfinite(ceilings), -ceilings, -np.inf))
        high = np.minimum(box.high, high)
        low[self.whole], high[self.whole] = np.ceil(low[self.whole]), np.floor(high[self.whole])
        return None if (low > high).any() else Box(low, high)

    def _undominated(self, box: Box, slacks: Slacks) -> Box:
        """A continuous variable need go no further against its cost than some row can require."""
        enough = sufficient(self.layout, slacks.low, slacks.high)
        required = np.fmin((enough[self.row] - slacks.rest_low) / abs(self.value), np.inf)

        def reach(sign: int, end: Array) -> Array:
            blocks = (sign * self.value < 0) | ~self.monotone[self.row]
            furthest = np.maximum(self._greatest(np.where(blocks, required, -np.inf)), sign * end)
            applies = (sign * self.c >= 0) & ~self.whole & (furthest > -np.inf)
            return np.asarray(sign * np.where(applies, furthest, np.inf))

        high = np.minimum(box.high, reach(1, box.low))
        return Box(np.maximum(box.low, reach(-1, high)), high)

    def _greatest(self, by_entry: Array) -> Array:
        return max_by(self.column, by_entry, len(self.c), -np.inf)


def _has_shrunk(before: Box, after: Box) -> bool:
    """Whether an end has moved by much of the interval's width or, lacking one, of its size."""
    old, new = np.stack([before.low, before.high]), np.stack([after.low, after.high])
    width, moved = before.high - before.low, abs(new - old)
    scale = np.where(width < np.inf, width, abs(new))
    return bool((moved > _PROGRESS * scale + _DATA_ERROR * abs(new)).any()) or bool(
        (np.isfinite(new) != np.isfinite(old)).any()
    )
