"""Exact rewrites of cones that a solver or a file format lacks.

Every bridge replaces the slack s of one cone by new slacks T s + G u, with new columns u after the
old ones. Since s lies in the old cone exactly when some u puts the new slacks in theirs, the old
duals are T' times the new.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from droc.ir.arrays import Array, Sparse
from droc.ir.cones import Cone, Kind, triangle_index
from droc.ir.errors import BackendError
from droc.ir.program import ConicProgram

_ROOT2 = float(np.sqrt(2))
_LARGEST_DENOMINATOR = 100_000


@dataclass(frozen=True, eq=False)
class Bridged:
    """An equivalent program. The original's columns come first; its labels are not kept."""

    program: ConicProgram
    columns: int
    row_maps: tuple[Sparse, ...] = ()

    def primal(self, x: Array) -> Array:
        """The original's x."""
        return x[: self.columns]

    def dual(self, y: Array) -> Array:
        """The original's y."""
        for row_map in reversed(self.row_maps):
            y = row_map.T @ y
        return y


@dataclass(frozen=True, eq=False)
class _Piece:
    """Cones whose slacks are a matrix, in triplets, times (the old slack, the new columns)."""

    cone: Cone
    row: Array
    column: Array
    value: Array


_Rule: TypeAlias = Callable[[Cone], list[_Piece] | None]


def _piece(cone: Cone, *rows: dict[int, float]) -> _Piece:
    triplets = [(i, j, value) for i, row in enumerate(rows) for j, value in row.items()]
    return _Piece(cone, *(np.array(part) for part in zip(*triplets, strict=True)))


def _nonnegative(*rows: dict[int, float]) -> _Piece:
    return _piece(Cone(Kind.NONNEGATIVE, 1, len(rows)), *rows)


def _split_equality(cone: Cone) -> list[_Piece] | None:
    return [_nonnegative({0: 1.0}, {0: -1.0})] if cone.kind is Kind.ZERO else None


def _rotate(cone: Cone) -> list[_Piece] | None:
    """x'x <= 2uv exactly when norm((u - v)/sqrt 2, x) <= (u + v)/sqrt 2."""
    if cone.kind is not Kind.ROTATED:
        return None
    rest = np.arange(2, cone.size)
    row, column = np.concatenate([[0, 0, 1, 1], rest]), np.concatenate([[0, 1, 0, 1], rest])
    value = np.concatenate([np.array([1, 1, 1, -1]) / _ROOT2, np.ones(len(rest))])
    return [_Piece(Cone(Kind.SECOND_ORDER, cone.size), row, column, value)]


def _small_matrix(cone: Cone) -> list[_Piece] | None:
    """A matrix of order 1 is a sign, and [[a, b], [b, c]] is PSD exactly when b^2 <= ac."""
    if cone.kind is not Kind.PSD or cone.size > 2:
        return None
    if cone.size == 1:
        return [_nonnegative({0: 1.0})]
    return [_piece(Cone(Kind.ROTATED, 3), {0: 1.0}, {2: 1.0}, {1: 1.0})]


def _tower(cone: Cone) -> list[_Piece] | None:
    """For alpha = p/q and n = 2^k >= q: abs(z) <= t and t^n <= x^p y^(q - p) t^(n - q).

    The last is a tower of means of two. Irrational powers are left as they are.
    """
    if cone.kind is not Kind.POWER:
        return None
    alpha = Fraction(cone.alpha).limit_denominator(_LARGEST_DENOMINATOR)
    if not 0 < alpha < 1 or abs(float(alpha) - cone.alpha) > 1e-15:
        return None
    p, q = alpha.numerator, alpha.denominator
    leaves = 1 << (q - 1).bit_length()
    top = 2 if leaves == q else 3
    rows: list[dict[int, float]] = []
    unused = iter(range(top + 1, top + 1 + leaves))

    def leaf(at: int) -> int:
        return 0 if at < p else 1 if at < q else top

    def mean(start: int, end: int) -> int:
        """An entry that is at most the geometric mean of these leaves."""
        if leaf(start) == leaf(end - 1):
            return leaf(start)
        middle = (start + end) // 2
        left, right = mean(start, middle), mean(middle, end)
        node = top if end - start == leaves else next(unused)
        rows.extend([{left: 1.0}, {right: 1.0}, {node: _ROOT2}])
        return node

    mean(0, leaves)
    tower = _piece(Cone(Kind.ROTATED, 3, len(rows) // 3), *rows)
    return [tower] if top == 2 else [_above_absolute_value(), tower]


def _above_absolute_value() -> _Piece:
    return _nonnegative({3: 1.0, 2: -1.0}, {3: 1.0, 2: 1.0})


def _entropies(cone: Cone) -> list[_Piece] | None:
    if cone.kind is not Kind.POWER:
        return None
    rows = [{4: 1 - cone.alpha}, {3: 1.0}, {0: 1.0}, {4: -cone.alpha}, {3: 1.0}, {1: 1.0}]
    return [_above_absolute_value(), _piece(Cone(Kind.EXPONENTIAL, 3, 2), *rows)]


def _arrow(cone: Cone) -> list[_Piece] | None:
    """norm(x) <= t exactly when [[t, x'], [x, t I]] is PSD. Short cones take smaller forms."""
    if cone.kind is not Kind.SECOND_ORDER:
        return None
    if cone.size == 1:
        return [_nonnegative({0: 1.0})]
    if cone.size == 2:
        return [_nonnegative({0: 1.0, 1: 1.0}, {0: 1.0, 1: -1.0})]
    if cone.size == 3:
        return [_piece(Cone(Kind.PSD, 2), {0: 1.0, 1: 1.0}, {2: _ROOT2}, {0: 1.0, 1: -1.0})]
    index, rest = triangle_index(cone.size), np.arange(1, cone.size)
    row = np.concatenate([index.diagonal(), index[0, 1:]])
    column = np.concatenate([np.zeros(cone.size, dtype=int), rest])
    return [_Piece(Cone(Kind.PSD, cone.size), row, column, np.where(column, _ROOT2, 1.0))]


# In this order one sweep suffices: no rule makes a cone that an earlier rule takes.
_RULES = (_split_equality, _small_matrix, _tower, _entropies, _rotate, _arrow)


def _route(cone: Cone, kinds: frozenset[Kind], first: int = 0) -> int | None:
    """The first rule from which a cone reaches these kinds."""
    for number in range(first, len(_RULES)):
        pieces = _RULES[number](cone)
        if pieces and all(
            piece.cone.kind in kinds or _route(piece.cone, kinds, number + 1) is not None
            for piece in pieces
        ):
            return number
    return None


def can_bridge(cone: Cone, kinds: frozenset[Kind]) -> bool:
    """Whether a cone is of these kinds or has an exact bridge to them."""
    return cone.kind in kinds or not cone.rows or _route(cone, kinds) is not None


def first_obstacle(program: ConicProgram, kinds: frozenset[Kind]) -> int | None:
    """The first run of cones that has no bridge to these kinds."""
    return next((at for at, cone in enumerate(program.K) if not can_bridge(cone, kinds)), None)


def cone_name(cone: Cone) -> str:
    """The cone as a message names it."""
    if cone.kind is Kind.PSD:
        return f"a semidefinite cone of order {cone.size}"
    if cone.kind is Kind.POWER:
        return f"a power cone with exponent {cone.alpha:g}"
    if cone.kind is Kind.EXPONENTIAL:
        return "an exponential cone"
    return "a linear constraint" if cone.is_linear else "a second-order cone"


def bridge_to(
    program: ConicProgram, kinds: frozenset[Kind], taker: str = "this solver or format"
) -> Bridged:
    """The program in cones of these kinds alone. `taker` is who a refusal says cannot take it."""
    if (at := first_obstacle(program, kinds)) is not None:
        span = program.origins[at] if program.origins else None
        source = f", which line {span.line} needs" if span else ""
        raise BackendError(f"{taker} cannot take {cone_name(program.K[at])}{source}", span)
    columns = len(program.c)
    row_maps: tuple[Sparse, ...] = ()
    while routes := {c: _route(c, kinds) for c in program.K if c.kind not in kinds and c.rows}:
        number = min(route for route in routes.values() if route is not None)
        chosen = [cone for cone, route in routes.items() if route == number]
        step = _apply(program, _RULES[number], chosen)
        program, row_maps = step.program, row_maps + step.row_maps
    return Bridged(program, columns, row_maps)


def _apply(program: ConicProgram, rule: _Rule, only: Iterable[Cone] | None = None) -> Bridged:
    rewrites = {cone: rule(cone) for cone in (set(program.K) if only is None else only)}
    height, width = program.A.shape
    if not any(rewrites.values()):
        return Bridged(program, width)
    cones, origins, triplets = [], [], []
    old_row, new_row, fresh = 0, 0, height
    for at, cone in enumerate(program.K):
        pieces = rewrites.get(cone)
        if pieces is None:
            rows = np.arange(cone.rows)
            triplets.append((new_row + rows, old_row + rows, np.ones(cone.rows)))
            made = [cone]
            new_row += cone.rows
        else:
            extra = max(int(piece.column.max()) for piece in pieces) + 1 - cone.width
            for piece in pieces:
                triplets.append(_repeat(piece, cone, new_row, old_row, fresh, extra))
                new_row += piece.cone.rows * cone.count
            made = [piece.cone.times(piece.cone.count * cone.count) for piece in pieces]
            fresh += extra * cone.count
        old_row += cone.rows
        cones += made
        origins += list(program.origins[at : at + 1]) * len(made)
    row, column, value = (np.concatenate(part) for part in zip(*triplets, strict=True))
    row_map = sp.csc_array((value, (row, column)), shape=(new_row, fresh))
    new_columns = row_map[:, height:] if fresh > height else None
    if new_columns is not None:
        row_map = row_map[:, :height]
    matrix = row_map @ program.A
    if new_columns is not None:
        matrix = sp.hstack([matrix, -new_columns], format="csc")
    matrix.sort_indices()
    bridged = replace(
        program,
        c=np.concatenate([program.c, np.zeros(fresh - height)]),
        A=matrix,
        b=row_map @ program.b,
        K=tuple(cones),
        origins=tuple(origins),
        labels=(),
    )
    return Bridged(bridged, width, (row_map,))


def _repeat(
    piece: _Piece, run: Cone, new_row: int, old_row: int, fresh: int, extra: int
) -> tuple[Array, Array, Array]:
    """A piece's triplets for every cone of a run, each with `extra` new columns from `fresh`."""
    member = np.arange(run.count)[:, None]
    row = new_row + member * piece.cone.rows + piece.row
    column = np.where(
        piece.column < run.width,
        old_row + member * run.width + piece.column,
        fresh + member * extra + piece.column - run.width,
    )
    return row.ravel(), column.ravel(), np.tile(piece.value, run.count)
