"""CVXOPT: a dense interior-point method, fast on a large matrix cone with few variables."""

from collections.abc import Callable
from typing import Any

import numpy as np

from droc.backends.interface import Answer, Backend, Unit, why_missing
from droc.backends.layout import Layout, joined, layout_of, of_kind, rows_of, sizes_of
from droc.backends.options import SolveOptions, typed_options
from droc.ir.arrays import Array
from droc.ir.cones import Kind, triangle, triangle_index
from droc.ir.errors import BackendError
from droc.ir.program import ConicProgram, Status

_OPTIONS: dict[str, type] = {
    **dict.fromkeys(["maxiters", "refinement"], int),
    **dict.fromkeys(["abstol", "reltol", "feastol"], float),
}
_STATUS = {
    "optimal": Status.OPTIMAL,
    "primal infeasible": Status.INFEASIBLE,
    "dual infeasible": Status.UNBOUNDED,
}
_MOST_ENTRIES = 200_000_000


class Cvxopt(Backend):
    name = "cvxopt"
    cones = frozenset({Kind.ZERO, Kind.NONNEGATIVE, Kind.SECOND_ORDER, Kind.PSD})
    # Its iterates decay when it is asked for more digits than it can reach.
    safer = (
        {"feastol": 1e-7, "reltol": 1e-7, "abstol": 1e-8, "refinement": 3},
        {"feastol": 1e-6, "reltol": 5e-7, "abstol": 1e-7, "refinement": 3},
    )
    silent = True
    option_units = {"abstol": Unit.OBJECTIVE}

    def why_unusable(self) -> str | None:
        return why_missing("cvxopt", "droc[cvxopt]")

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        settings = _settings(options)
        if len(program.b) * len(program.c) > _MOST_ENTRIES:
            raise BackendError("the program is too large for cvxopt, which stores it densely")
        layout, matrix = layout_of(program.K), program.A.toarray()
        equal = rows_of(layout, Kind.ZERO)
        rows, farkas = _independent(matrix[equal].T, program.b[equal])
        if farkas is not None:
            y = np.zeros(len(program.b))
            y[equal] = farkas
            return Answer(Status.INFEASIBLE, None, y, "the equations contradict each other")
        columns, ray = _independent(matrix, program.c)
        if ray is not None:
            return Answer(Status.UNBOUNDED, ray, None, "no constraint limits the objective")
        return _solve(program, layout, matrix, equal[rows], columns, settings, options.started())


def _settings(options: SolveOptions) -> dict[str, object]:
    fine = options.accuracy / 100
    settings = {"show_progress": options.verbose, "refinement": 2}
    tolerances = {"feastol": fine, "reltol": fine, "abstol": fine / 100}
    return {**settings, **tolerances, **typed_options("cvxopt", options.options, _OPTIONS)}


def _independent(matrix: Array, cost: Array) -> tuple[Array, Array | None]:
    """A largest set of independent columns, and a null vector of negative cost if there is one."""
    from scipy.linalg import qr, solve_triangular

    if not matrix.size:
        return np.zeros(0, dtype=int), None
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1
    _, factor, order = qr(matrix / lengths, mode="raw", pivoting=True)
    rank = int((abs(factor.diagonal()) > 1e-12).sum())
    kept, rest, cost = order[:rank], order[rank:], cost / lengths
    mixes = solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    excess = cost[rest] - cost[kept] @ mixes
    if (abs(excess) <= 1e-9 * abs(cost).max()).all():
        return np.sort(kept), None
    null = np.empty(len(cost))
    null[rest], null[kept] = -excess, mixes @ excess
    return np.sort(kept), null / lengths


def _solve(
    program: ConicProgram,
    layout: Layout,
    matrix: Array,
    equal: Array,
    columns: Array,
    settings: dict[str, object],
    options: SolveOptions,
) -> Answer:
    import cvxopt.misc

    signs = rows_of(layout, Kind.NONNEGATIVE)
    blocks = [signs, rows_of(layout, Kind.SECOND_ORDER)]
    weights = [np.ones(len(block)) for block in blocks]
    for cone, rows in of_kind(layout, Kind.PSD).items():  # it stores whole matrices
        index = triangle_index(cone.size).ravel()
        blocks.append(rows[:, index])
        weights.append(np.tile(1 / triangle(cone.size)[2][index], len(rows)))
    conic, weight = joined(blocks), np.concatenate(weights)
    cones = {
        "l": len(signs),
        "q": sizes_of(layout, Kind.SECOND_ORDER),
        "s": sizes_of(layout, Kind.PSD),
    }

    def dense(values: Array) -> Any:
        shape = (len(values), values.shape[1] if values.ndim > 1 else 1)
        return cvxopt.matrix(values) if values.size else cvxopt.matrix(0.0, shape)

    c, matrix = dense(program.c[columns]), matrix[:, columns]
    g, h = dense(matrix[conic] * weight[:, None]), dense(program.b[conic] * weight)
    a, b = dense(matrix[equal]), dense(program.b[equal])
    factor = _Iterations(cvxopt.misc.kkt_qr(g, cones, a), options)
    try:
        found = cvxopt.solvers.conelp(c, g, h, cones, a, b, kktsolver=factor, options=settings)
    except (ValueError, ArithmeticError):  # a breakdown loses the iterate, so stop short of it
        settings = settings | {"maxiters": max(factor.count - 3, 1)}
        found = cvxopt.solvers.conelp(c, g, h, cones, a, b, kktsolver=factor, options=settings)
    x = y = None
    if found["x"] is not None:
        x = np.zeros(len(program.c))
        x[columns] = np.ravel(found["x"])
    if found["z"] is not None:
        y = np.zeros(len(program.b))
        np.add.at(y, conic, np.ravel(found["z"]) * weight)
        y[equal] = np.ravel(found["y"])
    return Answer(_STATUS.get(found["status"], Status.INACCURATE), x, y, found["status"])


class _Iterations:
    """Wraps the factorisation that CVXOPT calls once an iteration, to count and to time them."""

    def __init__(self, factor: Callable[[Any], Any], options: SolveOptions) -> None:
        self.factor, self.options, self.count = factor, options, 0

    def __call__(self, scaling: Any) -> Any:
        if self.options.expired:
            raise TimeoutError("the time limit was reached")
        self.count += 1
        return self.factor(scaling)
