"""An integer program inside a box, restated so that a solver can solve it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from droc.backends.big_m import BigM
from droc.backends.propagation import Box, round_off
from droc.ir.arrays import Array, offsets
from droc.ir.cones import Cone, Kind
from droc.ir.program import ConicProgram

_FAR = 100  # integers that lie further from zero are measured from an origin of their own


def substituted(program: ConicProgram, origin: Array, kept: Array) -> ConicProgram:
    """The program in x - origin, where the columns that are not `kept` stay at the origin."""
    b, matrix = program.b - program.A @ origin, program.A
    terms = abs(matrix.data * origin.repeat(np.diff(matrix.indptr)))
    sizes, count = (np.bincount(matrix.indices, each, len(b)) for each in (terms, terms > 0))
    b[abs(b) <= round_off(sizes, count)] = 0
    offset = program.offset + float(program.c @ origin)
    integer = offsets(kept)[program.integer[kept[program.integer]]]
    return ConicProgram(program.c[kept], matrix[:, kept], b, program.K, offset, integer=integer)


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
        point = self.origin.copy()
        point[self.kept] += x[: self.kept.sum()]
        return point

    def bounded(self, variant: ConicProgram | None = None) -> ConicProgram:
        """The program, or a variant from `big_m`, with the integers' bounds as rows.

        The bounds of continuous variables are left out: being rounded outward, they would only
        crowd the rows that they came from.
        """
        program = _without_settled_rows(variant or self.big_m.program)
        box = self.big_m.box[program.integer]
        limits = np.concatenate([box.high, -box.low])
        finite = np.isfinite(limits).nonzero()[0]
        signs = np.where(finite < len(box.high), 1.0, -1.0)
        where = np.arange(len(finite)), np.tile(program.integer, 2)[finite]
        rows = sp.csc_array((signs, where), shape=(len(finite), len(program.c)))
        return replace(
            program,
            A=sp.vstack([program.A, rows], format="csc"),
            b=np.concatenate([program.b, limits[finite]]),
            K=tuple(k for k in (*program.K, Cone(Kind.NONNEGATIVE, 1, len(finite))) if k.count),
        )


def _without_settled_rows(program: ConicProgram) -> ConicProgram:
    """Propagation has dealt with linear rows that hold one integer or no variable at all."""
    matrix, lengths = program.A, np.array([cone.rows for cone in program.K], dtype=np.int64)
    weight = np.full(len(program.c), 2)
    weight[program.integer] = 1
    held = np.bincount(matrix.indices, weight.repeat(np.diff(matrix.indptr)), len(program.b))
    rows = (held > 1) | np.repeat([not cone.is_linear for cone in program.K], lengths)
    left = np.diff(offsets(rows)[offsets(lengths)]).tolist()
    cones = (cone.times(count // cone.width) for cone, count in zip(program.K, left, strict=True))
    return replace(program, A=matrix[rows], b=program.b[rows], K=tuple(cones))
