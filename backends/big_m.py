"""Find, tighten, cap or relax the large coefficients of integer variables.

In a row that only gets easier as its slack grows, an integer has a *strict* end of its range, where
the slack is least, and a *lax* end. In x <= M y they are 0 and 1. Shrinking the coefficient while
the row stays as it is at the strict end can only remove points.
"""

from dataclasses import replace

import numpy as np

from droc.backends.cone_intervals import sufficient
from droc.backends.equilibration import equilibrate
from droc.backends.propagation import Box, Propagator, round_off
from droc.ir.arrays import Array, max_by
from droc.ir.program import ConicProgram

# Beyond this ratio to the rest of its row, a solver's tolerance on an integer shows in the answer.
WIDE = 1e4


class BigM:
    """The integers' coefficients in a program whose variables lie in `box`.

    Masks and sizes run over the stored entries of A.
    """

    def __init__(self, program: ConicProgram, box: Box) -> None:
        self.program, self.box, self.rows = program, box, Propagator(program)
        self.row, self.column, self.value = self.rows.row, self.rows.column, self.rows.value
        low, high = box.low[self.column], box.high[self.column]
        self.strict, self.lax = np.where(self.value > 0, (high, low), (low, high))
        self.whole = self.rows.whole[self.column]
        self.binary = self.whole & (high - low == 1)
        self.one_sided = self.whole & self.rows.monotone[self.row]
        self.shrinkable = self.one_sided & np.isfinite(self.strict)

    def tightened(self) -> ConicProgram:
        """The same points in the box, with no coefficient much larger than its row can use."""
        strictest = self._at(self.shrinkable, self.strict)
        slacks = self.rows.slacks(self.box)
        enough = sufficient(self.rows.layout, slacks.low, slacks.high)
        lack = np.maximum(enough - Propagator(strictest).slacks(self.box).low, 0)
        # A lack that is only the outward rounding would look like noise in the data.
        lack = np.where(lack > 0, np.maximum(lack, abs(strictest.b) / WIDE), 0)
        mantissa, exponent = np.frexp(lack[self.row])
        size = np.ldexp(np.ceil(256 * mantissa) / 256, exponent)
        return self._shrunk(self.shrinkable & (2 * size < abs(self.value)), size)

    def typical_sizes(self) -> Array:
        """The sizes of the variables that the data suggest, leaving out any big M."""
        mixed = np.bincount(self.row, ~self.whole, len(self.program.b)) > 0
        plain = self._at(self.shrinkable & mixed[self.row], self.strict)
        return equilibrate(plain, self.rows.layout).column if plain.A.nnz else np.ones(len(plain.c))

    def wide(self, sizes: Array) -> Array:
        """Marks the coefficients that dwarf the rest of their row, for variables of these sizes."""
        rest = self._rest(sizes)
        return np.asarray(self.whole & (rest > 0) & (abs(self.value) > WIDE * rest))

    def capped(self, sizes: Array, ratio: float) -> ConicProgram:
        """A restriction, with wide coefficients cut to this ratio to the rest of their rows."""
        return self._shrunk(self.wide(sizes) & self.shrinkable, ratio * self._rest(sizes))

    def relaxed(self, wide: Array) -> ConicProgram:
        """A relaxation in which these coefficients' integers sit at their lax ends."""
        return self._at(wide & self.one_sided & np.isfinite(self.lax), self.lax)

    def _rest(self, sizes: Array) -> Array:
        """The largest of a row's continuous terms, its constant and, for a binary, other steps."""
        height, size = len(self.program.b), abs(self.value)
        continuous = max_by(self.row, np.where(self.whole, 0, size * sizes[self.column]), height)
        steps = max_by(self.row, np.where(self.whole & ~self.binary, size, 0), height)
        terms = np.maximum(continuous[self.row], np.where(self.binary, steps[self.row], 0))
        constant = abs(self._constants(self.shrinkable & self.binary, self.strict))[self.row]
        return np.where(terms > 0, np.maximum(terms, constant), 0)

    def _constants(self, entries: Array, ends: Array) -> Array:
        b, row = self.program.b, self.row[entries]
        terms = self.value[entries] * ends[entries]
        moved = b - np.bincount(row, terms, len(b))
        noise = round_off(np.bincount(row, abs(terms), len(b)), np.bincount(row, minlength=len(b)))
        return np.where(abs(moved) <= noise, 0.0, moved)

    def _at(self, entries: Array, ends: Array) -> ConicProgram:
        return self._with(np.where(entries, 0, self.value), self._constants(entries, ends))

    def _shrunk(self, entries: Array, size: Array) -> ConicProgram:
        value = np.where(entries, np.copysign(size, self.value), self.value)
        b = self._constants(entries, self.strict)
        b += np.bincount(self.row[entries], value[entries] * self.strict[entries], len(b))
        return self._with(value, b)

    def _with(self, value: Array, b: Array) -> ConicProgram:
        matrix = self.program.A.copy()
        matrix.data = value
        matrix.eliminate_zeros()
        return replace(self.program, A=matrix, b=b)
