"""Clarabel: an interior-point method for every cone."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from droc.backends.interface import Answer, Backend, Unit, why_missing
from droc.backends.options import SolveOptions, typed_options
from droc.backends.process import deferred_interrupt
from droc.backends.subspace import solve_in_subspaces, suits_subspaces
from droc.ir.arrays import Sparse
from droc.ir.cones import Cone, Kind
from droc.ir.errors import BackendError
from droc.ir.program import ConicProgram, Status

_STATUS = {
    "Solved": Status.OPTIMAL,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "AlmostDualInfeasible": Status.UNBOUNDED,
}
_MANY_CURVED_CONES = 500
_BRIEF = 2000  # nonzeros and rows below which a solve is over before Ctrl-C could matter


class Clarabel(Backend):
    name = "clarabel"
    cones = frozenset(Kind) - {Kind.ROTATED}
    safer = (
        {"max_step_fraction": 0.7},
        {"max_step_fraction": 0.9, "static_regularization_constant": 1e-11},
        {"equilibrate_enable": False, "static_regularization_constant": 1e-7},
    )
    silent = True
    option_units = {"tol_gap_abs": Unit.OBJECTIVE, "reduced_tol_gap_abs": Unit.OBJECTIVE}

    def why_unusable(self) -> str | None:
        return why_missing("clarabel", "clarabel")

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        if suits_subspaces(program):
            return solve_in_subspaces(program, options, _solve)
        return _solve(program, options)


def _solve(program: ConicProgram, options: SolveOptions) -> Answer:
    import clarabel

    cones = [made for cone in program.K if cone.rows for made in _cones(clarabel, cone)]
    # The duals of N like cones are about 1/N each, so far from its start that it may never arrive.
    weight = _curved_cones(program) / 4 if _curved_cones(program) >= _MANY_CURVED_CONES else 1
    data = _zero_matrix(len(program.c)), weight * program.c, program.A, program.b
    settings = _settings(clarabel, program, options)
    try:
        solver = clarabel.DefaultSolver(*data, cones, settings)
        if program.A.nnz + len(program.b) < _BRIEF:
            solution = solver.solve()
        else:
            with deferred_interrupt() as interrupted:
                solver.set_termination_callback(interrupted)
                solution = solver.solve()
    except BaseException as fault:
        if type(fault).__name__ != "PanicException":  # Rust's, which no module exports
            raise
        return Answer(Status.SOLVER_FAILED, message=str(fault))
    word = str(solution.status)
    status = _STATUS.get(word, Status.INACCURATE)
    return Answer(status, np.array(solution.x), np.array(solution.z) / weight, word)


def _curved_cones(program: ConicProgram) -> int:
    return sum(cone.count for cone in program.K if cone.kind in (Kind.EXPONENTIAL, Kind.POWER))


@lru_cache(maxsize=64)
def _zero_matrix(order: int) -> Sparse:
    return sp.csc_array((order, order))


def _settings(clarabel: Any, program: ConicProgram, options: SolveOptions) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = options.verbose
    settings.time_limit = options.time_limit or np.inf
    settings.tol_gap_abs = settings.tol_gap_rel = options.accuracy / 1e4
    settings.tol_feas = options.accuracy / 1e3
    settings.tol_infeas_rel = 1e-10
    # Its completion of the duals of a decomposed matrix is too rough to pass the checks.
    settings.chordal_decomposition_enable = False
    if _curved_cones(program) >= _MANY_CURVED_CONES:
        settings.max_step_fraction = 0.8
    if options.options:
        types = {key: type(getattr(settings, key)) for key in dir(settings) if key[0] != "_"}
        known = {key: kind for key, kind in types.items() if kind in (bool, int, float, str)}
        for key, value in typed_options("clarabel", options.options, known).items():
            try:
                setattr(settings, key, value)
            except OverflowError:
                raise BackendError(f"clarabel's option `{key}` cannot be {value}") from None
    return settings


def _cones(clarabel: Any, cone: Cone) -> list[Any]:
    match cone.kind:
        case Kind.ZERO:
            return [clarabel.ZeroConeT(cone.rows)]
        case Kind.NONNEGATIVE:
            return [clarabel.NonnegativeConeT(cone.rows)]
        case Kind.SECOND_ORDER:
            return [clarabel.SecondOrderConeT(cone.size)] * cone.count
        case Kind.EXPONENTIAL:
            return [clarabel.ExponentialConeT()] * cone.count
        case Kind.POWER:
            return [clarabel.PowerConeT(cone.alpha)] * cone.count
        case _:
            return [clarabel.PSDTriangleConeT(cone.size)] * cone.count
