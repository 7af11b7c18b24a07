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
    has_constant = bool(program.offset) or not len(program.c)
    cost = np.append(program.c, 1.0) if has_constant else program.c
    slack = tidy(-sp.hstack([sp.csc_array(program.b[:, None]), program.A]))  # column i is F[i]
    slack.resize((len(program.b), 1 + len(cost)))
    bounds = _bounds(slack, cost, program.offset if has_constant else None)
    diagonal = sp.vstack([slack[rows_of(layout, Kind.NONNEGATIVE)], bounds])
    stacked = tidy(sp.vstack([diagonal, slack[rows_of(layout, Kind.PSD)]]))
    blocks = [*orders.tolist(), -diagonal.shape[0]] if diagonal.shape[0] else orders.tolist()

    yield from _comments(program, has_constant)
    yield f"{len(cost)}\n{len(blocks)}\n{' '.join(map(str, blocks))}\n".encode()
    yield from lines(cost, end=b" ")
    yield b"\n"
    yield from _entries(stacked, diagonal.shape[0], orders)


def _comments(program: ConicProgram, has_constant: bool) -> Iterator[bytes]:
    yield heading(program, b"*")
    if program.sense < 0:
        yield b"* The model maximises: its objective is MINUS the minimum of this problem.\n"
    else:
        yield b"* The model minimises: its objective is the minimum of this problem.\n"
    if has_constant:
        yield b"* The last variable carries the objective's constant.\n"
    yield from decision_comments(program, b"*", first=1)


def _bounds(slack: Sparse, cost: Array, constant: float | None) -> Sparse:
    """Rows for the variables that have none, which readers refuse. The constant's is one of them.

    Any other is held in [-1, 1] if it costs nothing, and else left open on the side where it gains.
    """
    unused = np.flatnonzero(np.diff(slack.indptr)[1:] == 0)
    capped, floored = unused[cost[unused] >= 0], unused[cost[unused] <= 0]
    column = 1 + np.concatenate([floored, capped])
    sign = np.concatenate([np.ones(len(floored)), -np.ones(len(capped))])
    least = -np.ones(len(column))
    if constant is not None:
        sign[-1], least[-1] = 1.0, constant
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
