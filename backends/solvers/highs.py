"""HiGHS, through highspy: linear programs, with or without integers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from droc.backends.interface import Answer, Backend, Unit, why_missing
from droc.backends.layout import layout_of, rows_of
from droc.backends.options import SolveOptions, typed_options
from droc.backends.process import deferred_interrupt
from droc.backends.variable_bounds import VariableBounds, variable_bounds
from droc.ir.cones import Kind
from droc.ir.errors import BackendError
from droc.ir.program import ConicProgram, Status

# The names and values of the options are those of SciPy's `linprog`.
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
_METHODS = {"highs": "choose", "highs-ds": "simplex", "highs-ipm": "ipm"}
_EDGE_WEIGHTS = {"steepest-devex": -1, "dantzig": 0, "devex": 1, "steepest": 2}
_STATUS = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    **dict.fromkeys(["kUnbounded", "kUnboundedOrInfeasible"], Status.UNBOUNDED),
}
_FINEST = 1e-10  # HiGHS takes no smaller feasibility tolerance
_BRIEF = 2000  # nonzeros below which a linear program is solved before Ctrl-C could matter


class Highs(Backend):
    name = "highs"
    cones = integer_cones = frozenset({Kind.ZERO, Kind.NONNEGATIVE})
    safer = ({"presolve": False},)
    option_units = {
        "mip_abs_gap": Unit.OBJECTIVE,
        "mip_rel_gap": Unit.RELATIVE_GAP,
        "primal_feasibility_tolerance": Unit.PRIMAL_RESIDUAL,
        "dual_feasibility_tolerance": Unit.DUAL_RESIDUAL,
    }

    def why_unusable(self) -> str | None:
        return why_missing("highspy", "highspy")

    def check_options(self, program: ConicProgram, options: SolveOptions) -> None:
        _configured(options, len(program.integer) > 0)

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        whole = len(program.integer) > 0
        highs, bounds = _configured(options, whole), variable_bounds(program)
        if _pass_model(highs, program, bounds).name == "kError":
            return Answer(Status.SOLVER_FAILED, message="Model error")
        if whole and program.start is not None:
            highs.setSolution(len(program.start), program.integer.astype(np.int32), program.start)
        self.run(highs, program)
        state, solution = highs.getModelStatus(), highs.getSolution()
        status, word = _STATUS.get(state.name, Status.INACCURATE), highs.modelStatusToString(state)
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return Answer(status, message=word)
        info = highs.getInfo()
        bound = info.mip_dual_bound if whole and info.valid and "Limit" in state.name else -np.inf
        if status is Status.INACCURATE and not (whole and solution.value_valid):
            return Answer(Status.SOLVER_FAILED, message=word, bound=bound)
        y = None
        if solution.dual_valid and not whole:
            y = bounds.duals(-np.array(solution.row_dual), np.array(solution.col_dual))
        return Answer(status, np.array(solution.col_value), y, word, bound)

    def run(self, highs: Any, program: ConicProgram) -> None:
        """Solve the program that `highs` was given."""
        if len(program.integer) or program.A.nnz > _BRIEF:
            _run_interruptibly(highs)
        else:
            highs.run()


def _pass_model(highs: Any, program: ConicProgram, bounds: VariableBounds) -> Any:
    import highspy

    kept, equal = ~bounds.replaced, rows_of(layout_of(program.K), Kind.ZERO)
    least = np.full(len(kept), -np.inf)
    least[equal] = program.b[equal]
    matrix = program.A.tocsr()[kept]
    whole = np.zeros(len(program.c), dtype=np.int32)
    whole[program.integer] = 1
    sizes = len(program.c), matrix.shape[0], matrix.nnz
    form = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    columns = program.c, bounds.low, bounds.high
    rows = least[kept], program.b[kept], matrix.indptr, matrix.indices, matrix.data
    # With the offset, the relative gap is that of the model's own objective.
    return highs.passModel(*sizes, *form, program.offset, *columns, *rows, whole)


def _run_interruptibly(highs: Any) -> None:
    with deferred_interrupt() as interrupted:
        for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
            callback.subscribe(lambda event: event.interrupt(interrupted()))
        highs.run()


def _configured(options: SolveOptions, whole: bool) -> Any:
    import highspy

    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call, unused-ignore]
    fine = max(options.accuracy / 1000, _FINEST)
    defaults: dict[str, object] = {
        "output_flag": options.verbose,
        "time_limit": float(options.time_limit or np.inf),
        "small_matrix_value": 1e-12,  # it drops smaller entries, and goes no lower
        "primal_feasibility_tolerance": fine,
        "dual_feasibility_tolerance": fine,
        "mip_feasibility_tolerance": min(max(options.accuracy / 100, 1e-9), 1e-6),
        "mip_rel_gap": options.accuracy / 10,
        "mip_abs_gap": 0.0,
    }
    for name, value in defaults.items():
        highs.setOptionValue(name, value)
    for key, given in typed_options("highs", options.options, _OPTIONS).items():
        for name, value in _native(key, given, whole).items():
            if highs.setOptionValue(name, value).name == "kError":
                raise BackendError(f"highs's option `{key}` cannot be {options.options[key]}")
    return highs


def _native(key: str, value: Any, whole: bool) -> dict[str, object]:
    """An option under HiGHS's own names."""
    match key:
        case "method":
            method = _one_of(_METHODS, key, value)
            if whole and method == "ipm":
                raise BackendError(
                    "highs's method `highs-ipm` cannot take integer decisions",
                    hint="leave out the option `method`",
                )
            return {} if whole else {"solver": method}  # its branch and bound is on dual simplex
        case "simplex_dual_edge_weight_strategy":
            return {key: _one_of(_EDGE_WEIGHTS, key, value)}
        case "presolve":
            return {key: "on" if value else "off"}
        case "maxiter":
            return {"simplex_iteration_limit": value, "ipm_iteration_limit": value}
    if key.endswith("_tolerance") and value >= 0:
        return {key: max(value, _FINEST)}
    return {key: value}


def _one_of(choices: Mapping[str, object], key: str, value: str) -> object:
    if value.lower() not in choices:
        hint = "it may be " + ", ".join(choices)
        raise BackendError(f"highs's option `{key}` cannot be {value}", hint=hint)
    return choices[value.lower()]
