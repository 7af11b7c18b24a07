"""SDPA's sparse format: minimise c'x subject to sum(x[i] F[i]) - F[0] PSD, block by block.

It has no constant, so a last variable of cost 1 is bounded below by it. It has no sense either,
so a maximum is written as the minimum of its negative.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from droc.backends.bridges import bridge_to
from droc.backends.formats.entries import matrix_entries, tidy, triplets
from droc.backends.formats.names import decision_comments
from droc.backends.formats.text import heading, lines
from droc.backends.layout import layout_of, rows_of, sizes_of
from droc.ir.arrays import Array, Sparse
from droc.ir.cones import Kind
from droc.ir.program import ConicProgram

KINDS = frozenset([Kind.NONNEGATIVE, Kind.PSD])


def write(original: ConicProgram) -> Iterator[bytes]:
    program = bridge_to(original, KINDS).program
    layout = layout_of(program.K)
    orders = np.array(sizes_of(layout, Kind.PSD), dtype=np.int64)
    # Column i holds F[i].
    slack = tidy(-sp.hstack([program.b[:, None], program.A, sp.csc_array((len(program.b), 1))]))
    extra = _extra_rows(program, slack)
    diagonal = sp.vstack([slack[rows_of(layout, Kind.NONNEGATIVE)], extra])
    stacked = tidy(sp.vstack([diagonal, slack[rows_of(layout, Kind.PSD)]]))

    yield from _comments(program)
    yield b"%d\n%d\n" % (len(program.c) + 1, len(orders) + 1)
    yield from lines(orders, end=b" ")
    yield b"%d\n" % -diagonal.shape[0]
    yield from lines(program.c, end=b" ")
    yield b"1.0\n"
    yield from _entries(stacked, diagonal.shape[0], orders)


def _comments(program: ConicProgram) -> Iterator[bytes]:
    yield heading(program, b"*")
    if program.sense < 0:
        yield b"* The model maximises: its objective is MINUS the minimum of this problem.\n"
    else:
        yield b"* The model minimises: its objective is the minimum of this problem.\n"
    yield b"* The last variable carries the objective's constant.\n"
    yield from decision_comments(program, b"*", first=1)


def _extra_rows(program: ConicProgram, slack: Sparse) -> Sparse:
    """The constant's bound, and rows for variables that have none, as readers refuse those.

    Such a variable is held in [-1, 1] if it costs nothing, and else left open where it gains.
    """
    unused = np.flatnonzero(np.diff(slack.indptr)[1:-1] == 0)
    floored, capped = unused[program.c[unused] <= 0], unused[program.c[unused] >= 0]
    column = 1 + np.concatenate([floored, capped, [len(program.c)]])
    sign = np.concatenate([np.ones(len(floored)), -np.ones(len(capped)), [1.0]])
    least = np.append(-np.ones(len(column) - 1), program.offset)
    row = np.arange(len(column))
    return sp.csc_array(
        (np.append(least, sign), (np.tile(row, 2), np.append(np.zeros_like(column), column))),
        shape=(len(row), slack.shape[1]),
    )


def _entries(stacked: Sparse, diagonal: int, orders: Array) -> Iterator[bytes]:
    """The first `diagonal` rows are the last block, which is diagonal."""
    row, variable, value = triplets(stacked)
    block, low, high = np.full_like(row, len(orders)), row.copy(), row.copy()
    dense = row >= diagonal
    at = matrix_entries(orders, row[dense] - diagonal, value[dense])
    block[dense], low[dense], high[dense], value[dense] = at.matrix, at.low, at.high, at.value
    yield from lines(variable, b" ", block + 1, b" ", low + 1, b" ", high + 1, b" ", value)
