"""The Conic Benchmark Format, version 3. Its constraints read `A x + b in K`."""

from collections.abc import Iterator

import numpy as np

from droc.backends.formats.entries import each_cone, matrix_entries, tidy, triplets
from droc.backends.formats.names import decision_comments
from droc.backends.formats.text import heading, lines, number
from droc.backends.layout import joined
from droc.ir.arrays import Array, offsets
from droc.ir.cones import Cone, Kind
from droc.ir.program import ConicProgram

_DOMAINS = {
    Kind.ZERO: b"L=",
    Kind.NONNEGATIVE: b"L+",
    Kind.SECOND_ORDER: b"Q",
    Kind.ROTATED: b"QR",
    Kind.EXPONENTIAL: b"EXP",
}


def write(program: ConicProgram) -> Iterator[bytes]:
    scalar = [cone for cone in program.K if cone.rows and cone.kind is not Kind.PSD]
    matrices = [cone for cone in program.K if cone.rows and cone.kind is Kind.PSD]
    orders = each_cone(matrices, [cone.size for cone in matrices]).astype(np.int64)
    powers = list(dict.fromkeys(cone.alpha for cone in scalar if cone.kind is Kind.POWER))
    scalar_rows, matrix_rows = _rows(program.K)

    yield heading(program, b"#")
    yield from decision_comments(program, b"#", first=0)
    yield b"\nVER\n3\n"
    if powers:
        yield b"\nPOWCONES\n%d %d\n" % (len(powers), 2 * len(powers))
        yield from lines(b"2\n", np.array(powers), b"\n", 1 - np.array(powers))
    yield b"\nOBJSENSE\n%s\n" % (b"MIN" if program.sense > 0 else b"MAX")
    columns = len(program.c)
    yield b"\nVAR\n%d 1\nF %d\n" % (columns, columns) if columns else b"\nVAR\n0 0\n"
    yield from _section(b"INT", np.unique(program.integer))
    yield from _section(b"PSDCON", orders)
    yield from _domains(scalar, powers)

    yield from _section(b"OBJACOORD", *_nonzeros(program.sense * program.c))
    if program.offset:
        yield b"\nOBJBCOORD\n%s\n" % number(program.sense * program.offset)
    yield from _section(b"ACOORD", *triplets(tidy(-program.A[scalar_rows])))
    yield from _section(b"BCOORD", *_nonzeros(program.b[scalar_rows]))
    row, column, value = triplets(tidy(-program.A[matrix_rows]))
    at = matrix_entries(orders, row, value)
    yield from _section(b"HCOORD", at.matrix, column, at.high, at.low, at.value)
    at = matrix_entries(orders, *_nonzeros(program.b[matrix_rows]))
    yield from _section(b"DCOORD", at.matrix, at.high, at.low, at.value)


def _rows(cones: tuple[Cone, ...]) -> tuple[Array, Array]:
    """The program's rows in the order of CON and of PSDCON."""
    scalar: list[Array] = []
    matrix: list[Array] = []
    for cone, start in zip(cones, offsets(np.array([c.rows for c in cones])), strict=False):
        rows = np.arange(start, start + cone.rows)
        if cone.kind is Kind.EXPONENTIAL:
            rows = rows.reshape(-1, 3)[:, ::-1]
        (matrix if cone.kind is Kind.PSD else scalar).append(rows)
    return joined(scalar), joined(matrix)


def _domains(cones: list[Cone], powers: list[float]) -> Iterator[bytes]:
    if not cones:
        return
    names = {alpha: b"@%d:POW" % position for position, alpha in enumerate(powers)}
    count = sum(1 if cone.is_linear else cone.count for cone in cones)
    yield b"\nCON\n%d %d\n" % (sum(cone.rows for cone in cones), count)
    for cone in cones:
        name = names[cone.alpha] if cone.kind is Kind.POWER else _DOMAINS[cone.kind]
        size, repeats = (cone.rows, 1) if cone.is_linear else (cone.size, cone.count)
        yield b"%s %d\n" % (name, size) * repeats


def _nonzeros(vector: Array) -> tuple[Array, Array]:
    index = np.flatnonzero(vector)
    return index, vector[index]


def _section(keyword: bytes, first: Array, *others: Array) -> Iterator[bytes]:
    if len(first):
        yield b"\n%s\n%d\n" % (keyword, len(first))
        yield from lines(first, *(field for other in others for field in (b" ", other)))
