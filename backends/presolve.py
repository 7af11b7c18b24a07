"""Take out the empty rows and columns that solvers stumble on, and decide what they decide."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from droc.backends.audit import Audit, Verdict
from droc.backends.layout import layout_of
from droc.backends.membership import repair
from droc.backends.result import Result
from droc.ir.arrays import Array, offsets
from droc.ir.cones import Kind
from droc.ir.errors import BackendError
from droc.ir.program import ConicProgram
from droc.ir.tolerances import ROUND_OFF


@dataclass(frozen=True, eq=False)
class Reduced:
    """`program` has the rows and columns that the masks mark."""

    program: ConicProgram
    rows: Array
    columns: Array
    infeasible: bool = False
    farkas: Array | None = None
    ray: Array | None = None  # along a column that only the objective holds

    def restore(self, result: Result) -> Result:
        return replace(result, x=_spread(result.x, self.columns), y=_spread(result.y, self.rows))

    def narrowed(self, audit: Audit | None) -> Audit | None:
        """The audit, for points of the reduced program."""
        if audit is None:
            return None

        def judge(x: Array, value: float) -> Verdict:
            whole = np.zeros(len(self.columns))
            whole[self.columns] = x
            return audit(whole, value)

        return judge


def _spread(values: Array | None, kept: Array) -> Array | None:
    if values is None or len(values) == len(kept):
        return values
    whole = np.zeros(len(kept))
    whole[kept] = values
    return whole


def canonical(program: ConicProgram) -> ConicProgram:
    """The program with finite floats, and A in sorted CSC form with no stored zeros."""
    matrix = program.A
    tidy = isinstance(matrix, sp.csc_array) and matrix.dtype == float
    if not (tidy and matrix.has_canonical_format and matrix.data.all()):
        matrix = sp.csc_array(matrix, dtype=float, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    b, c = np.asarray(program.b, dtype=float), np.asarray(program.c, dtype=float)
    if not np.isfinite(b).all():
        signs = np.repeat([k.kind is Kind.NONNEGATIVE for k in program.K], _lengths(program))
        unlimited = signs & (b == np.inf)
        matrix, b = (
            sp.csc_array(sp.diags_array(1.0 - unlimited) @ matrix),
            np.where(unlimited, 0, b),
        )
        matrix.eliminate_zeros()
        matrix.sort_indices()
    if not np.isfinite(np.concatenate([matrix.data, b, c, [program.offset]])).all():
        raise BackendError("the program holds a number that is infinite or not a number")
    return replace(program, A=matrix, b=b, c=c)


def _lengths(program: ConicProgram) -> Array:
    return np.array([cone.rows for cone in program.K], dtype=np.int64)


def reduce(program: ConicProgram) -> Reduced:
    """What is left has a nonzero in every column, and in some row of every cone."""
    used = np.bincount(program.A.indices, minlength=len(program.b)) > 0
    columns = np.diff(program.A.indptr) > 0
    if used.all() and columns.all():
        return Reduced(program, used, columns)
    layout = layout_of(program.K)
    rows = used.copy()
    for block in layout.values():
        rows[block] = used[block].any(axis=1, keepdims=True)
    if rows.all() and columns.all():
        return Reduced(program, rows, columns)
    reduced = Reduced(_restrict(program, rows, columns), rows, columns)
    constant = np.where(rows, 0, program.b)
    change = repair(layout, constant, abs(constant))
    # Only the arithmetic of a curved cone has round-off; a linear row fails by all of itself.
    broken = abs(change) > ROUND_OFF * abs(constant)
    if broken.any():
        linear = np.repeat([cone.is_linear for cone in program.K], _lengths(program))
        farkas = np.where(broken & linear, change, 0.0)
        return replace(reduced, infeasible=True, farkas=farkas if farkas.any() else None)
    loose = ~columns & (program.c != 0)
    return replace(reduced, ray=-np.sign(program.c) * loose) if loose.any() else reduced


def _restrict(program: ConicProgram, rows: Array, columns: Array) -> ConicProgram:
    before = offsets(rows)
    kept = np.diff(before[offsets(_lengths(program))]).tolist()
    cones = [k.times(count // k.width) for k, count in zip(program.K, kept, strict=True) if count]
    matrix = program.A
    pointers = matrix.indptr[np.append(columns, True)]
    return ConicProgram(
        program.c[columns],
        sp.csc_array((matrix.data, before[matrix.indices], pointers), (before[-1], columns.sum())),
        program.b[rows],
        tuple(cones),
        program.offset,
        integer=offsets(columns)[program.integer[columns[program.integer]]],
    )
