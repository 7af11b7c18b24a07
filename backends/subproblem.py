"""An integer program inside a box, restated so that a solver can solve it."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from droc.backends.big_m import BigM
from droc.backends.edits import expanded, shifted, with_columns, with_inequalities, with_rows
from droc.backends.layout import entry_columns, is_linear_row
from droc.backends.propagation import Box, round_off
from droc.ir.arrays import Array
from droc.ir.program import ConicProgram

_FAR = 100  # integers that lie further from zero are measured from an origin of their own


def substituted(program: ConicProgram, origin: Array, kept: Array) -> ConicProgram:
    """The program in x - origin, where the columns that are not `kept` stay at the origin."""
    moved, matrix = shifted(program, origin), program.A
    terms = abs(matrix.data * origin[entry_columns(matrix)])
    sizes, count = (np.bincount(matrix.indices, each, len(moved.b)) for each in (terms, terms > 0))
    moved.b[abs(moved.b) <= round_off(sizes, count)] = 0
    return with_columns(moved, kept)


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Fixed integers are taken out, distant ones shifted, and each big M is tightened.

    `big_m.program` holds the columns that are `kept`, measured from `origin`.
    """

    big_m: BigM
    origin: Array
    kept: Array

    @classmethod
    def within(cls, program: ConicProgram, box: Box, centre: Array | None = None) -> "Subproblem":
        """`box` comes from propagation, and `centre` is a point near which the optimum may lie."""
        whole, origin = program.integer, np.zeros(len(program.c))
        low, high = box.low[whole], box.high[whole]
        near = np.clip(0 if centre is None else np.round(centre[whole]), low, high)
        origin[whole] = np.where((low == high) | (abs(near) > _FAR), near, 0)
        kept = np.ones(len(origin), dtype=bool)
        kept[whole] = low < high
        moved = Box(box.low - origin, box.high - origin)[kept]
        tightened = BigM(substituted(program, origin, kept), moved).tightened()
        return cls(BigM(tightened, moved), origin, kept)

    def restore(self, x: Array) -> Array:
        """The original's point. Any columns that were added at the end are dropped."""
        point: Array = self.origin + expanded(x[: self.kept.sum()], self.kept)
        return point

    def bounded(self, variant: ConicProgram | None = None) -> ConicProgram:
        """The program, or a variant from `big_m`, with the integers' bounds as rows.

        The bounds of continuous variables are left out: being rounded outward, they would only
        nearly repeat the rows that they came from.
        """
        program = _without_settled_rows(variant or self.big_m.program)
        box = self.big_m.box[program.integer]
        limits = np.concatenate([box.high, -box.low])
        finite = np.isfinite(limits).nonzero()[0]
        signs = np.where(finite < len(box.high), 1.0, -1.0)
        where = np.arange(len(finite)), np.tile(program.integer, 2)[finite]
        rows = sp.csc_array((signs, where), shape=(len(finite), len(program.c)))
        return with_inequalities(program, rows, limits[finite])


def _without_settled_rows(program: ConicProgram) -> ConicProgram:
    """Propagation has dealt with linear rows that hold one integer or no variable at all."""
    weight = np.full(len(program.c), 2)
    weight[program.integer] = 1
    held = np.bincount(program.A.indices, weight[entry_columns(program.A)], len(program.b))
    return with_rows(program, (held > 1) | ~is_linear_row(program.K))
