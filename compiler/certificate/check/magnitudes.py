"""How large a variable must be to matter, for a variable that a solver leaves near zero.

At x = 1e-10 the terms of `x <= 0` cannot tell a breach from a solver's residue. The other rows can:
in a row whose terms have the size s, a term a*x matters from x = s/|a| on. The least such size,
over the rows of x, changes with the unit of x and with no other unit.
"""

import numpy as np

from droc.ir.arrays import Array
from droc.ir.program import ConicProgram

# A term above this share of the size at which it matters is no residue, and gives its row a size.
_SOLID = 1e-2
_ROUNDS = 4


def magnitudes(program: ConicProgram, x: Array) -> Array:
    """For each column; infinite where no constant of the program gives it a size."""
    whole = np.zeros(len(x), dtype=bool)
    whole[program.integer] = True
    matrix, cone = program.A.tocoo(), _cone_of_rows(program)
    count = int(cone.max(initial=0)) + 1
    kept = ~whole[matrix.col] & (matrix.data != 0)
    # The objective is one more row, without its constant.
    costly = (~whole & (program.c != 0)).nonzero()[0]
    row = np.append(cone[matrix.row[kept]], np.full(len(costly), count))
    column = np.append(matrix.col[kept], costly)
    factor = np.abs(np.append(matrix.data[kept], program.c[costly]))
    terms = factor * np.abs(x[column])
    constant = np.bincount(cone, np.abs(program.b - program.A @ (x * whole)), count + 1)
    size = constant + np.bincount(row, terms, count + 1)
    found = np.full(len(x), np.inf)
    for _ in range(_ROUNDS):
        is_solid = np.abs(x) >= _SOLID * found
        solid = constant + np.bincount(row, terms * is_solid[column], count + 1)
        sized = (solid > _SOLID * size)[row]
        np.minimum.at(found, column[sized], size[row[sized]] / factor[sized])
    return found


def _cone_of_rows(program: ConicProgram) -> Array:
    """The rows of one cone count as one row."""
    runs = np.array([(cone.width, cone.count) for cone in program.K], dtype=np.int64).reshape(-1, 2)
    widths = runs[:, 0].repeat(runs[:, 1])
    return np.arange(len(widths)).repeat(widths)
