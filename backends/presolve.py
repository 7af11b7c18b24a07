"""Remove empty rows and columns, and report those that show infeasibility or unboundedness."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from droc.backends.audit import Audit
from droc.backends.edits import expanded, with_columns, with_rows
from droc.backends.layout import Layout, is_linear_row, layout_of, rows_of
from droc.backends.membership import repair
from droc.backends.result import Result
from droc.ir.arrays import Array
from droc.ir.cones import Kind, triangle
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
        x, y = (
            v if v is None or len(v) == len(kept) else expanded(v, kept)
            for v, kept in ((result.x, self.columns), (result.y, self.rows))
        )
        return replace(result, x=x, y=y)

    def narrowed(self, audit: Audit | None) -> Audit | None:
        """The audit, for points of the reduced program."""
        return audit and (lambda x, value: audit(expanded(x, self.columns), value))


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
        signs = rows_of(layout_of(program.K), Kind.NONNEGATIVE)
        unlimited = np.isin(np.arange(len(b)), signs) & (b == np.inf)
        matrix = sp.csc_array(sp.diags_array(1.0 - unlimited) @ matrix)
        b = np.where(unlimited, 0, b)
        matrix.eliminate_zeros()
        matrix.sort_indices()
    if not np.isfinite(np.concatenate([matrix.data, b, c, [program.offset]])).all():
        raise BackendError("the program holds a number that is infinite or not a number")
    return replace(program, A=matrix, b=b, c=c)


def reduce(program: ConicProgram) -> Reduced:
    """What is left has a nonzero in every column, and in some row of every cone."""
    used = np.bincount(program.A.indices, minlength=len(program.b)) > 0
    columns = np.diff(program.A.indptr) > 0
    if used.all() and columns.all():
        return Reduced(program, used, columns)
    layout = layout_of(program.K)
    if _has_constant_beside_zero(layout, used, program.b):
        return Reduced(program, np.ones_like(used), np.ones_like(columns), infeasible=True)
    rows = used.copy()
    for block in layout.values():
        rows[block] = used[block].any(axis=1, keepdims=True)
    if rows.all() and columns.all():
        return Reduced(program, rows, columns)
    reduced = Reduced(with_columns(with_rows(program, rows), columns), rows, columns)
    constant = np.where(rows, 0, program.b)
    change = repair(layout, constant, abs(constant))
    # Only the arithmetic of a curved cone has round-off; a linear row fails by all of itself.
    broken = abs(change) > ROUND_OFF * abs(constant)
    if broken.any():
        farkas = np.where(broken & is_linear_row(program.K), change, 0.0)
        return replace(reduced, infeasible=True, farkas=farkas if farkas.any() else None)
    loose = ~columns & (program.c != 0)
    return replace(reduced, ray=-np.sign(program.c) * loose) if loose.any() else reduced


def _has_constant_beside_zero(layout: Layout, used: Array, b: Array) -> bool:
    """Whether a cone has a nonzero constant in line with a diagonal entry that is always zero.

    Such a program is infeasible but has no Farkas certificate, so no solver could tell.
    """
    for cone, rows in layout.items():
        is_zero, is_constant = ~used[rows] & (b[rows] == 0), ~used[rows] & (b[rows] != 0)
        if cone.kind is Kind.PSD:
            row, column, _ = triangle(cone.size)
            diagonal = is_zero[:, row == column]
            must_vanish = diagonal[:, row] | diagonal[:, column]
        elif cone.kind in (Kind.ROTATED, Kind.POWER):
            must_vanish = is_zero[:, :2].any(axis=1, keepdims=True) & (np.arange(cone.width) >= 2)
        else:
            continue
        if (is_constant & must_vanish).any():
            return True
    return False
