"""Take a penalty that cancels out of an objective.

In c'x + P (b - a'x) with a'x <= b and a large P, the program holds only the costs c - P a, in which
a solver cannot see c. For any y, the objective equals (c + A'y)'x + y's - b'y, where s = b - A x.
The duals of the relaxation are a y that leaves small costs on x, and P on a slack that is zero.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from droc.backends.layout import is_linear_row, layout_of, rows_of
from droc.ir.arrays import Array
from droc.ir.cones import Cone, Kind
from droc.ir.program import ConicProgram


def significant_duals(program: ConicProgram, x: Array, y: Array, large: float) -> Array:
    """y, but zero except on the linear rows whose terms at x, times y, exceed `large`."""
    weighted = abs(y) * (abs(program.A) @ abs(x) + abs(program.b))
    return np.where(is_linear_row(program.K) & (weighted > large), y, 0.0)


def with_explicit_slacks(program: ConicProgram, y: Array) -> ConicProgram:
    """An equivalent program. The slack of each inequality whose y is not 0 becomes a column."""
    signs = rows_of(layout_of(program.K), Kind.NONNEGATIVE)
    rows = signs[y[signs] != 0]
    count, others = len(rows), sp.diags_array(1.0 - np.isin(np.arange(len(y)), rows))
    # Each inequality becomes s >= 0 in its place, and A x + s = b at the end.
    in_place = sp.csc_array((-np.ones(count), (rows, np.arange(count))), shape=(len(y), count))
    blocks = [[others @ program.A, in_place], [program.A[rows], sp.eye_array(count)]]
    matrix = sp.block_array(blocks, format="csc")
    matrix.eliminate_zeros()
    return replace(
        program,
        c=np.append(program.c + program.A.T @ y, y[rows]),
        A=matrix,
        b=np.append(others @ program.b, program.b[rows]),
        K=(*program.K, Cone(Kind.ZERO, 1, count)) if count else program.K,
        offset=program.offset - float(program.b @ y),
    )
