"""Free MPS, with second-order cones as QCMATRIX sections.

The file keeps to what readers agree on. Every bound is explicit, the objective's constant is the
cost of a column fixed at 1, and short fields stand where fixed MPS has them, because some readers
guess the dialect line by line.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from droc.backends.bridges import bridge_to
from droc.backends.formats.entries import tidy, triplets
from droc.backends.formats.names import Entries, decision_entries, label_entries, name_all
from droc.backends.formats.text import Lookup, heading, lines, numbered
from droc.backends.layout import layout_of, rows_of, sizes_of
from droc.ir.arrays import Array, Sparse, offsets, ranges, run_starts
from droc.ir.cones import Kind
from droc.ir.program import ConicProgram

KINDS = frozenset([Kind.ZERO, Kind.NONNEGATIVE, Kind.SECOND_ORDER, Kind.ROTATED])
_MARKER = b"    MARKER.0  'MARKER'                 '%s'\n"


@dataclass(frozen=True, eq=False)
class _Table:
    """The problem as MPS sees it. Row 0 is the objective."""

    matrix: Sparse
    row_names: Array
    row_types: Array
    right: Array
    column_names: Array
    lower: Array
    upper: Array
    is_integer: Array
    cone_starts: Array  # each cone is a range of columns; the last entry ends the last cone
    is_rotated: Array


def write(program: ConicProgram) -> Iterator[bytes]:
    table = _table(program)
    cone_names = numbered(b"q.", len(table.cone_starts) - 1)
    yield heading(program, b"*") + b"NAME          droc\n"
    if program.sense < 0:
        yield b"OBJSENSE\n    MAX\n"
    yield b"ROWS\n"
    yield from lines(b" ", table.row_types, b"  ", table.row_names)
    yield from lines(b" L  ", cone_names)
    rows, columns = _fields(table.row_names), _fields(table.column_names)
    yield from _columns(table, rows, columns)
    yield b"RHS\n"
    given = np.flatnonzero(table.right)
    yield from lines(b"    RHS.0     ", rows[given], table.right[given])
    yield from _bounds(table, columns)
    yield from _cones(table, cone_names, columns)
    yield b"ENDATA\n"


def _table(original: ConicProgram) -> _Table:
    """Each row of a second-order cone becomes an equation with a slack column of its own."""
    program, labels = _bridged(original)
    matrix, layout = tidy(program.A), layout_of(program.K)
    height, width = matrix.shape
    conic = np.append(rows_of(layout, Kind.SECOND_ORDER), rows_of(layout, Kind.ROTATED))
    plain, rotated = sizes_of(layout, Kind.SECOND_ORDER), sizes_of(layout, Kind.ROTATED)
    cone_starts = width + offsets(np.array(plain + rotated))
    is_rotated = np.repeat([False, True], [len(plain), len(rotated)])
    constant = np.array([program.offset] if program.offset or not width else [])
    total = width + len(conic) + len(constant)

    is_integer = np.zeros(total, dtype=bool)
    is_integer[program.integer] = True
    is_inequality = np.zeros(height, dtype=bool)
    is_inequality[rows_of(layout, Kind.NONNEGATIVE)] = True
    unlabelled = is_inequality.copy()
    unlabelled[labels[1]] = False
    lower, upper, kept = _extract_bounds(matrix, program.b, unlabelled, is_integer)
    lower[cone_starts[:-1]] = lower[cone_starts[:-1] + is_rotated] = 0.0
    lower[cone_starts[-1] :] = upper[cone_starts[-1] :] = 1.0

    slacks = sp.csc_array(
        (np.ones(len(conic)), (conic, np.arange(len(conic)))), shape=(height, total - width)
    )
    cost = program.sense * np.concatenate([program.c, np.zeros(len(conic)), constant])
    implied = _implied_rows(cone_starts, is_rotated, total)
    extra = implied.shape[0]
    row_names: list[ArrayLike] = [
        [b"r.cost"],
        name_all(b"r.", height, labels)[kept],
        numbered(b"i.", extra),
    ]
    row_types: list[ArrayLike] = [
        [b"N"],
        np.where(is_inequality[kept], b"L", b"E"),
        np.full(extra, b"L"),
    ]
    return _Table(
        matrix=_below(cost, sp.vstack([sp.hstack([matrix, slacks], format="csc")[kept], implied])),
        row_names=np.concatenate(row_names),
        row_types=np.concatenate(row_types),
        right=np.concatenate([[0.0], program.b[kept], np.zeros(extra)]),
        column_names=name_all(b"c.", total, decision_entries(program)),
        lower=lower,
        upper=upper,
        is_integer=is_integer,
        cone_starts=cone_starts,
        is_rotated=is_rotated,
    )


def _bridged(original: ConicProgram) -> tuple[ConicProgram, Entries]:
    """The program in MPS's cones, and the labels of its linear rows."""
    bridged = bridge_to(original, KINDS)
    # Bridges only move linear rows, so the way back of the duals tells where each has gone.
    moved_to = bridged.dual(np.arange(len(bridged.program.b), dtype=float))
    layout = layout_of(original.K)
    names, rows = label_entries(original)
    linear = np.isin(rows, np.append(rows_of(layout, Kind.ZERO), rows_of(layout, Kind.NONNEGATIVE)))
    return bridged.program, (names[linear], moved_to[rows[linear]].astype(np.int64))


def _extract_bounds(
    matrix: Sparse, right: Array, eligible: Array, is_integer: Array
) -> tuple[Array, Array, Array]:
    """Lower and upper bounds from the rows `x <= b` and `-x <= b`, and the rows that remain.

    Bounds that cross, and an integer's fractional ones, stay rows: some readers reject them.
    """
    row, column, value = triplets(matrix)
    alone = eligible & (np.bincount(row, minlength=len(right)) == 1)
    at = np.flatnonzero(alone[row] & (np.abs(value) == 1))
    at = at[~is_integer[column[at]] | (right[row[at]] % 1 == 0)]
    row, column, is_upper = row[at], column[at], value[at] > 0
    lower, upper = np.full(len(is_integer), -np.inf), np.full(len(is_integer), np.inf)
    np.minimum.at(upper, column[is_upper], right[row[is_upper]])
    np.maximum.at(lower, column[~is_upper], -right[row[~is_upper]])
    crossed = lower > upper
    lower[crossed], upper[crossed] = -np.inf, np.inf
    remains = np.ones(len(right), dtype=bool)
    remains[row[~crossed[column]]] = False
    return lower, upper, np.flatnonzero(remains)


def _implied_rows(starts: Array, is_rotated: Array, width: int) -> Sparse:
    """abs(x[i]) <= t, or <= u + v. Without these, SCIP may never find a bound."""
    heads = 1 + is_rotated
    tails = np.diff(starts) - heads
    entry = ranges(starts[:-1] + heads, tails)
    head, rotated = starts[:-1].repeat(tails), is_rotated.repeat(tails)

    def pick(columns: Array, weights: Array) -> Sparse:
        return sp.csr_array((weights, columns, np.arange(len(entry) + 1)), (len(entry), width))

    ones = np.ones(len(entry))
    x, limit = pick(entry, ones), pick(head, ones) + pick(head + 1, ones * rotated)
    return sp.vstack([x - limit, -x - limit])


def _below(cost: Array, matrix: Sparse) -> Sparse:
    """The matrix under its costs. A column exists only through an entry, so some are zeros."""
    matrix = tidy(matrix)
    listed = (cost != 0) | (np.diff(matrix.indptr) == 0)
    before = matrix.indptr[:-1][listed]
    data, row = (
        np.insert(matrix.data, before, cost[listed]),
        np.insert(matrix.indices + 1, before, 0),
    )
    shape = (matrix.shape[0] + 1, len(cost))
    return sp.csc_array((data, row, matrix.indptr + offsets(listed)), shape=shape)


def _fields(names: Array) -> Array:
    padded: Array = np.strings.ljust(names, 8)
    fields: Array = np.strings.add(padded, b"  ")
    return fields


def _columns(table: _Table, rows: Array, columns: Array) -> Iterator[bytes]:
    yield b"COLUMNS\n"
    row, column, value = triplets(table.matrix)
    for first, last in pairwise([*np.flatnonzero(run_starts(table.is_integer)), len(columns)]):
        run = slice(table.matrix.indptr[first], table.matrix.indptr[last])
        if table.is_integer[first]:
            yield _MARKER % b"INTORG"
        yield from lines(b"    ", Lookup(columns, column[run]), Lookup(rows, row[run]), value[run])
        if table.is_integer[first]:
            yield _MARKER % b"INTEND"


def _bounds(table: _Table, columns: Array) -> Iterator[bytes]:
    yield b"BOUNDS\n"
    lower, upper = table.lower, table.upper
    below, above, fixed = np.isfinite(lower), np.isfinite(upper), lower == upper
    yield from lines(b" FR BOUND.0   ", table.column_names[~below & ~above])
    yield from lines(b" MI BOUND.0   ", table.column_names[~below & above])
    yield from lines(b" LO BOUND.0   ", columns[below & ~fixed], lower[below & ~fixed])
    yield from lines(b" UP BOUND.0   ", columns[above & ~fixed], upper[above & ~fixed])
    yield from lines(b" PL BOUND.0   ", table.column_names[below & ~above & table.is_integer])
    yield from lines(b" FX BOUND.0   ", columns[fixed], lower[fixed])


def _cones(table: _Table, names: Array, columns: Array) -> Iterator[bytes]:
    """x'x - t t <= 0 or x'x - u v - v u <= 0, where t, or u and v, are a cone's first columns."""
    starts = table.cone_starts
    slacks = columns[starts[0] : starts[-1]]
    first = starts[:-1] - starts[0]
    second = first + table.is_rotated
    partners, weights = slacks.copy(), np.ones(len(slacks))
    partners[first], partners[second] = slacks[second], slacks[first]
    weights[first] = weights[second] = -1.0
    headers = np.strings.add(np.strings.add(b"QCMATRIX   ", names), b"\n")
    opening = np.zeros(len(slacks), dtype=headers.dtype)
    opening[first] = headers
    yield from lines(opening, b"    ", slacks, partners, weights)
