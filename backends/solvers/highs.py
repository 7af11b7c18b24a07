"""HiGHS, through SciPy: linear programs, with or without integers."""

import warnings
from typing import Any

import numpy as np

from droc.backends.interface import Answer, Backend, Unit
from droc.backends.layout import layout_of, rows_of
from droc.backends.options import SolveOptions, typed_options
from droc.backends.process import in_background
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
_SOLVED, _INFEASIBLE, _UNBOUNDED = 0, 2, 3


class Highs(Backend):
    name = "highs"
    cones = integer_cones = frozenset({Kind.ZERO, Kind.NONNEGATIVE})
    safer = ({"presolve": False},)
    option_units = {
        "mip_abs_gap": Unit.OBJECTIVE,
        "primal_feasibility_tolerance": Unit.PRIMAL_RESIDUAL,
        "dual_feasibility_tolerance": Unit.DUAL_RESIDUAL,
    }

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        from scipy.optimize import linprog

        settings = _settings(options)
        method = settings.pop("method", "highs")
        equal = np.zeros(len(program.b), dtype=bool)
        equal[rows_of(layout_of(program.K), Kind.ZERO)] = True
        whole = np.zeros(len(program.c), dtype=int)
        whole[program.integer] = 1
        rows, b = program.A.tocsr(), program.b
        data = program.c, rows[~equal], b[~equal], rows[equal], b[equal], (None, None)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unrecognized options")  # SciPy passes them on
            found = in_background(lambda: linprog(*data, method, None, settings, None, whole))
        y = None
        if found.status == _SOLVED and not whole.any():
            y = np.empty(len(equal))
            y[equal], y[~equal] = -found.eqlin.marginals, -found.ineqlin.marginals
        return Answer(_status(found), found.x, y, found.message.partition(". ")[0])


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


def _status(found: Any) -> Status:
    if found.status == _SOLVED:
        return Status.OPTIMAL
    if found.x is not None:
        return Status.INACCURATE
    if found.status == _UNBOUNDED or "unbounded or infeasible" in found.message:
        return Status.UNBOUNDED
    # SciPy gives a model that HiGHS rejects the same number as an infeasible one.
    infeasible = found.status == _INFEASIBLE and "Model error" not in found.message
    return Status.INFEASIBLE if infeasible else Status.SOLVER_FAILED
