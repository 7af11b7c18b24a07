"""A large matrix inequality in few variables, solved as a sequence of small ones.

S(x) is PSD only if V'S(x)V is, for any basis V, so each small program is a relaxation and its dual
Z lifts to a dual V Z V' of the large one. V then takes in the eigenvectors along which S(x) is
negative, until there are none. With n variables some optimal dual has rank below sqrt(2n), so V
stays narrow.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from droc.backends.interface import Answer
from droc.backends.layout import joined, layout_of
from droc.backends.options import SolveOptions
from droc.ir.arrays import Array
from droc.ir.cones import Cone, Kind, triangle, unpack_triangle
from droc.ir.program import ConicProgram, Status

_LARGE_ORDER = 36
_ROUNDS = 200
_NEW_DIRECTIONS = 4
_WIDEST = 24


def _is_large(cone: Cone) -> bool:
    return cone.kind is Kind.PSD and cone.size >= _LARGE_ORDER


def suits_subspaces(program: ConicProgram) -> bool:
    """Whether there are large matrix cones, each holding few variables."""
    if not any(map(_is_large, program.K)):
        return False
    by_row = program.A.tocsr()
    return all(
        len(np.unique(by_row[block].indices)) <= min(3 * cone.size, 300)
        for cone, rows in layout_of(program.K).items()
        if _is_large(cone)
        for block in rows
    )


@dataclass(eq=False)
class _Matrix:
    """S(x) = `constant` - sum of x[columns[j]] * `slopes[j]`, seen through `basis`."""

    rows: Array
    columns: Array
    constant: Array
    slopes: Array
    basis: Array

    def small(self, width: int) -> tuple[Cone, Array, Array]:
        """The cone, A and b of V'S(x)V."""
        row, column, weight = triangle(self.basis.shape[1])
        block = np.zeros((len(row), width))
        block[:, self.columns] = ((self.basis.T @ self.slopes @ self.basis)[:, row, column]).T
        b = (self.basis.T @ self.constant @ self.basis)[row, column]
        return Cone(Kind.PSD, self.basis.shape[1]), block * weight[:, None], b * weight

    def lift(self, dual: Array) -> Array:
        row, column, weight = triangle(len(self.basis))
        small = unpack_triangle(dual, self.basis.shape[1])
        lifted: Array = (self.basis @ small @ self.basis.T)[row, column] * weight
        return lifted

    def widen(self, x: Array, is_ray: bool, dual: Array | None) -> float:
        """Take in the directions in which x breaks the inequality, and say by how much it does."""
        slack = (0 if is_ray else self.constant) - np.tensordot(x[self.columns], self.slopes, 1)
        values, vectors = np.linalg.eigh(slack)
        kept = self.basis
        if dual is not None and kept.shape[1] + _NEW_DIRECTIONS > _WIDEST:
            weights, used = np.linalg.eigh(unpack_triangle(dual, kept.shape[1]))
            rank = int((weights > 1e-6 * weights[-1]).sum())
            kept = kept @ used[:, -max(rank, _WIDEST - 2 * _NEW_DIRECTIONS) :]
        left, sizes, _ = np.linalg.svd(np.hstack([kept, vectors[:, :_NEW_DIRECTIONS]]), False)
        self.basis = left[:, sizes > 1e-10]
        return float(-values[0])


def solve_in_subspaces(
    program: ConicProgram,
    options: SolveOptions,
    solve: Callable[[ConicProgram, SolveOptions], Answer],
) -> Answer:
    """`solve` is the solver of the small programs."""
    options = options.started()
    rest, others, matrices = _split(program)
    for _ in range(_ROUNDS):
        cones, blocks, sides = zip(*(m.small(len(program.c)) for m in matrices), strict=True)
        matrix = sp.vstack([rest.A, *map(sp.csc_array, blocks)], format="csc")
        small = replace(rest, A=matrix, b=np.concatenate([rest.b, *sides]), K=rest.K + cones)
        answer = solve(small, options.for_one_call())
        if answer.x is None or answer.y is None:
            return answer
        first, *duals = np.split(answer.y, np.cumsum([len(others), *map(len, sides)])[:-1])
        y = np.empty(len(program.b))
        y[others] = first
        for each, dual in zip(matrices, duals, strict=True):
            y[each.rows] = each.lift(dual)
        if answer.status is Status.INFEASIBLE or options.expired:
            break
        is_ray = answer.status is Status.UNBOUNDED
        value = abs(float(program.c @ answer.x))
        breaches = [
            each.widen(answer.x, is_ray, None if is_ray else dual)
            for each, dual in zip(matrices, duals, strict=True)
        ]
        worth = 1.0 if is_ray else max(float(np.linalg.norm(dual)) for dual in duals)
        if max(breaches) * max(worth, value) <= options.accuracy / 100 * max(value, 1e-2):
            break
    return replace(answer, y=y)


def _split(program: ConicProgram) -> tuple[ConicProgram, Array, list[_Matrix]]:
    """The program without its large cones, the rows that leaves, and the large cones."""
    by_row, layout = program.A.tocsr(), layout_of(program.K)
    matrices = []
    for cone, rows in layout.items():
        for block in rows if _is_large(cone) else ():
            columns = np.unique(by_row[block].indices)
            constant = unpack_triangle(program.b[block], cone.size)
            slopes = unpack_triangle(by_row[block][:, columns].toarray().T, cone.size)
            basis = np.linalg.eigh(constant)[1][:, :_NEW_DIRECTIONS]
            matrices.append(_Matrix(block, columns, constant, slopes, basis))
    small = {cone: rows for cone, rows in layout.items() if not _is_large(cone)}
    others = joined(small.values())
    cones = tuple(cone.times(len(rows)) for cone, rows in small.items())
    return ConicProgram(program.c, by_row[others], program.b[others], cones), others, matrices
