"""A conic program as a CVXPY problem."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from droc.ir.arrays import Array, Sparse
from droc.ir.cones import Cone, Kind, triangle, triangle_index
from droc.ir.program import ConicProgram


def problem_of(program: ConicProgram) -> Any:
    variables, columns = _variables(program)
    x = cp.hstack([cp.reshape(variable, (variable.size,), order="C") for variable in variables])
    # The two halves of a symmetric matrix are one column of the program.
    first = np.unique(columns, return_index=True)[1][: len(program.c)]
    width = len(columns)
    picks = sp.csr_array((np.ones(len(first)), (np.arange(len(first)), first)), (len(first), width))
    A, constraints, start = sp.csr_array(program.A @ picks), [], 0
    if len(copies := np.setdiff1d(np.flatnonzero(columns < len(first)), first)):
        constraints.append(x[copies] == x[first[columns[copies]]])
    for cone in program.K:
        rows = np.arange(start, start + cone.rows).reshape(cone.count, cone.width)
        constraints += _constraints(cone, rows, A, program.b, x) if cone.rows else []
        start += cone.rows
    value = (program.c @ picks) @ x + program.offset
    return cp.Problem(cp.Minimize(value) if program.sense > 0 else cp.Maximize(-value), constraints)


def _variables(program: ConicProgram) -> tuple[list[Any], Array]:
    """The decisions by name and then the rest, with the program's column for each entry."""
    is_whole = np.zeros(len(program.c) + 1, dtype=bool)
    is_whole[program.integer] = True
    named = {
        f"{own.name}.{own.part}" if own.part else own.name: np.asarray(own.index)
        for own in program.decisions
    }
    is_rest = np.ones(len(program.c), dtype=bool)
    for index in named.values():
        is_rest[index] = False
    for name, kind in (("(auxiliary)", False), ("(auxiliary integers)", True)):
        if len(index := np.flatnonzero(is_rest & (is_whole[:-1] == kind))):
            named[name] = index
    named = named or {"(auxiliary)": np.zeros(1, dtype=np.int64)}  # CVXPY needs a variable
    variables = [
        cp.Variable(index.shape, name=name, integer=bool(is_whole[index].all()))
        for name, index in named.items()
    ]
    return variables, np.concatenate([index.ravel() for index in named.values()])


def _constraints(cone: Cone, rows: Array, A: Sparse, b: Array, x: Any) -> list[Any]:
    """`rows` has the program's rows of one cone in each of its own."""

    def slack(at: Array) -> Any:
        return cp.reshape(b[at.ravel()] - A[at.ravel()] @ x, at.shape, order="C")

    if cone.kind is Kind.ZERO:
        return [slack(rows.ravel()) == 0]
    if cone.kind is Kind.NONNEGATIVE or cone.width == 1:
        return [slack(rows.ravel()) >= 0]
    if cone.kind is Kind.SECOND_ORDER:
        return [cp.SOC(slack(rows[:, 0]), slack(rows[:, 1:]), axis=1)]
    if cone.kind is Kind.ROTATED:
        u, v = slack(rows[:, :1]), slack(rows[:, 1:2])
        rest = [np.sqrt(2) * slack(rows[:, 2:])] if cone.size > 2 else []
        return [cp.SOC((u + v)[:, 0], cp.hstack([u - v, *rest]), axis=1)]
    if cone.kind is Kind.PSD:
        entries = triangle_index(cone.size)
        weights = 1 / triangle(cone.size)[2][entries]
        return [cp.multiply(weights, slack(own[entries])) >> 0 for own in rows]
    parts = [slack(at) for at in rows.T]
    if cone.kind is Kind.EXPONENTIAL:
        return [cp.ExpCone(*parts)]
    return [cp.PowCone3D(*parts, np.full(cone.count, cone.alpha))]
