"""The changes to a program that presolve, the search and branch and bound have in common."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from droc.ir.arrays import Array, Sparse, offsets
from droc.ir.cones import Cone, Kind
from droc.ir.program import ConicProgram


def shifted(program: ConicProgram, origin: Array) -> ConicProgram:
    """The program in x - origin."""
    offset = program.offset + float(program.c @ origin)
    return replace(program, b=program.b - program.A @ origin, offset=offset)


def with_inequalities(program: ConicProgram, rows: Sparse, limits: Array) -> ConicProgram:
    """The program with rows @ x <= limits added."""
    cones = (*program.K, Cone(Kind.NONNEGATIVE, 1, len(limits))) if len(limits) else program.K
    matrix = sp.vstack([program.A, rows], format="csc")
    return ConicProgram(
        program.c,
        matrix,
        np.append(program.b, limits),
        cones,
        program.offset,
        integer=program.integer,
    )


def with_rows(program: ConicProgram, kept: Array) -> ConicProgram:
    """The program with only these rows, which must make up whole cones."""
    counts = np.diff(
        offsets(kept)[offsets(np.array([k.rows for k in program.K], dtype=np.int64))]
    ).tolist()
    cones = tuple(k.times(n // k.width) for k, n in zip(program.K, counts, strict=True) if n)
    fewer = ConicProgram(program.c, program.A[kept], program.b[kept], cones, program.offset)
    return replace(fewer, integer=program.integer, start=program.start)


def with_columns(program: ConicProgram, kept: Array) -> ConicProgram:
    """The program with the other variables fixed at zero."""
    stays = kept[program.integer]
    start = program.start[stays] if program.start is not None and stays.any() else None
    fewer = ConicProgram(program.c[kept], program.A[:, kept], program.b, program.K, program.offset)
    return replace(fewer, integer=offsets(kept)[program.integer[stays]], start=start)


def expanded(values: Array, kept: Array) -> Array:
    """A vector with these values where `kept` is set, and zero elsewhere."""
    whole = np.zeros(len(kept))
    whole[kept] = values
    return whole
