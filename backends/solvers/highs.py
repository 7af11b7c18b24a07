"""HiGHS, through SciPy: linear programs, with or without integers."""

import warnings
from typing import Any

import numpy as np

from droc.backends.interface import Answer, Backend
from droc.backends.layout import layout_of, rows_of
from droc.backends.options import SolveOptions, typed_options
from droc.ir.arrays import Array, Sparse
from droc.ir.cones import Kind
from droc.ir.program import ConicProgram, Status

_OPTIONS: dict[str, type] = {
    "method": str,
    "presolve": bool,
    "maxiter": int,
    "primal_feasibility_tolerance": float,
    "dual_feasibility_tolerance": float,
    "ipm_optimality_tolerance": float,
    "simplex_dual_edge_weight_strategy": str,
    "mip_rel_gap": float,
    "mip_abs_gap": float,
    "mip_feasibility_tolerance": float,
    "mip_max_nodes": int,
}
_SOLVED, _LIMIT, _INFEASIBLE, _UNBOUNDED = range(4)


class Highs(Backend):
    name = "highs"
    cones = integer_cones = frozenset({Kind.ZERO, Kind.NONNEGATIVE})
    safer = ({"presolve": False},)

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        settings = _settings(options)
        equal = np.zeros(len(program.b), dtype=bool)
        equal[rows_of(layout_of(program.K), Kind.ZERO)] = True
        whole = np.zeros(len(program.c), dtype=int)
        whole[program.integer] = 1
        found = _linprog(program.c, program.A, program.b, equal, settings, integrality=whole)
        message = found.message.rpartition("(")[2].rstrip(")")
        if whole.any():
            return Answer(_integer_status(found), found.x, None, message)
        if found.status == _SOLVED:
            y = np.empty(len(equal))
            y[equal], y[~equal] = -found.eqlin.marginals, -found.ineqlin.marginals
            return Answer(Status.OPTIMAL, found.x, y, message)
        if found.status != _LIMIT:
            # SciPy hands over no rays, so each is found by a program of its own.
            if (ray := _farkas_ray(program, equal, settings)) is not None:
                return Answer(Status.INFEASIBLE, None, ray, message)
            if (ray := _improving_ray(program, equal, settings)) is not None:
                return Answer(Status.UNBOUNDED, ray, None, message)
        return Answer(Status.SOLVER_FAILED, message=message)


def _settings(options: SolveOptions) -> dict[str, object]:
    fine = max(options.accuracy / 1000, 1e-10)
    settings: dict[str, object] = {
        "disp": options.verbose,
        "time_limit": options.time_limit,
        "primal_feasibility_tolerance": fine,
        "dual_feasibility_tolerance": fine,
        "mip_feasibility_tolerance": min(max(options.accuracy / 100, 1e-9), 1e-6),
        "mip_rel_gap": options.accuracy / 10,
        "mip_abs_gap": 0.0,
    }
    return settings | typed_options("highs", options.options, _OPTIONS)


def _integer_status(found: Any) -> Status:
    if found.status == _SOLVED:
        return Status.OPTIMAL
    if found.x is not None:
        return Status.INACCURATE
    if found.status == _UNBOUNDED or "unbounded or infeasible" in found.message:
        return Status.UNBOUNDED
    return Status.INFEASIBLE if found.status == _INFEASIBLE else Status.SOLVER_FAILED


def _linprog(
    c: Array, matrix: Sparse, b: Array, equal: Array, settings: dict[str, object], **more: Any
) -> Any:
    from scipy.optimize import linprog

    rows, settings = matrix.tocsr(), dict(settings)
    more = {"bounds": (None, None), "method": settings.pop("method", "highs")} | more
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unrecognized options")  # SciPy passes them on
        return linprog(c, rows[~equal], b[~equal], rows[equal], b[equal], options=settings, **more)


def _farkas_ray(program: ConicProgram, equal: Array, settings: dict[str, object]) -> Array | None:
    zero = np.zeros(len(program.c))
    bounds = np.column_stack([-1.0 * equal, np.ones(len(equal))])
    found = _linprog(program.b, program.A.T, zero, zero == 0, settings, bounds=bounds)
    return found.x if found.status == _SOLVED and found.fun < 0 else None


def _improving_ray(
    program: ConicProgram, equal: Array, settings: dict[str, object]
) -> Array | None:
    found = _linprog(program.c, program.A, np.zeros(len(equal)), equal, settings, bounds=(-1, 1))
    return found.x if found.status == _SOLVED and found.fun < 0 else None
