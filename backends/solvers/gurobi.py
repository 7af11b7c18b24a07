"""Gurobi, through gurobipy: linear and second-order cone programs, with or without integers."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from droc.backends.interface import Answer, Backend, Unit, why_missing
from droc.backends.layout import joined, layout_of, of_kind, rows_of
from droc.backends.options import SolveOptions, typed_options
from droc.backends.process import deferred_interrupt
from droc.backends.variable_bounds import VariableBounds, variable_bounds
from droc.ir.arrays import Array
from droc.ir.cones import Kind
from droc.ir.errors import BackendError
from droc.ir.program import ConicProgram, Status

_STATUS = {
    "OPTIMAL": Status.OPTIMAL,
    "INFEASIBLE": Status.INFEASIBLE,
    **dict.fromkeys(["UNBOUNDED", "INF_OR_UNBD"], Status.UNBOUNDED),
}
_FINEST = 1e-9  # Gurobi takes no smaller feasibility tolerance
_MOST_FREE_COLUMNS = 2000
_TOO_LARGE = (
    "the program is too large for Gurobi's size-limited licence, which takes 2,000 variables and "
    "2,000 rows, or 200 variables with cones"
)


class Gurobi(Backend):
    name = "gurobi"
    cones = integer_cones = frozenset({Kind.ZERO, Kind.NONNEGATIVE, Kind.SECOND_ORDER})
    safer = ({"NumericFocus": 3, "BarHomogeneous": 1}, {"Presolve": 0})
    option_units = {
        "MIPGapAbs": Unit.OBJECTIVE,
        "MIPGap": Unit.RELATIVE_GAP,
        "FeasibilityTol": Unit.PRIMAL_RESIDUAL,
        "OptimalityTol": Unit.DUAL_RESIDUAL,
    }

    def why_unusable(self) -> str | None:
        return why_missing("gurobipy", "droc[gurobi]") or _licence()[0]

    def is_size_limited(self) -> bool:
        return _licence()[1]

    def check_options(self, program: ConicProgram, options: SolveOptions) -> None:
        if options.options:
            with _new_model() as model:
                _set_options(model, options.options)

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        import gurobipy

        with _new_model() as model:
            curved = any(cone.kind is Kind.SECOND_ORDER for cone in program.K)
            _configure(model, options, len(program.integer) > 0, curved)
            bounds = variable_bounds(program)
            x, rows = _build(model, program, bounds)
            try:
                with deferred_interrupt() as interrupted:
                    model.optimize(lambda model, _: model.terminate() if interrupted() else None)
            except gurobipy.GurobiError as fault:
                if fault.errno != gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise
                if options.solver is None:  # the next solver takes over
                    return Answer(Status.SOLVER_FAILED, message=_TOO_LARGE)
                hint = "name no solver, or install a full licence"
                raise BackendError(_TOO_LARGE, hint=hint) from None
            return _answer(model, x, rows, bounds)


@contextmanager
def _new_model() -> Iterator[Any]:
    """In an environment of its own, since threads cannot share one. It prints no banner."""
    import gurobipy

    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
        yield model


@cache
def _licence() -> tuple[str | None, bool]:
    """Why there is no licence, if there is none; and whether it is limited in size."""
    import gurobipy

    try:
        with _new_model() as model:
            model.addMVar(_MOST_FREE_COLUMNS + 1)
            model.optimize()
    except gurobipy.GurobiError as fault:
        if fault.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
            return None, True
        return f"It is installed but has no valid licence: {str(fault).rstrip('.')}.", False
    return None, False


def _configure(model: Any, options: SolveOptions, whole: bool, curved: bool) -> None:
    fine = float(np.clip(options.accuracy / 1000, _FINEST, 1e-6))
    defaults = {
        "TimeLimit": options.time_limit or np.inf,
        "FeasibilityTol": min(10 * fine, 1e-6) if whole else fine,
        "OptimalityTol": fine,
        "IntFeasTol": min(10 * fine, 1e-6),
        "BarQCPConvTol": options.accuracy / 1000,
        "MIPGap": options.accuracy / 10,
        "MIPGapAbs": 0.0,
        "QCPDual": int(not whole),
        "NonConvex": 0,
        "OutputFlag": int(options.verbose),
    }
    if curved and not whole:  # the duals of cones lag far behind the primal point
        defaults |= dict.fromkeys(["BarConvTol", "BarQCPConvTol"], options.accuracy / 1e6)
    for name, value in defaults.items():
        model.setParam(name, value)
    _set_options(model, options.options)


def _set_options(model: Any, given: Mapping[str, object]) -> None:
    import gurobipy

    names = (name for name in dir(gurobipy.GRB.Param) if not name.startswith("_"))
    known = {name: model.getParamInfo(name) for name in (names if given else ())}
    types = {name: info[1] for name, info in known.items() if info}
    for key, value in typed_options("gurobi", given, types).items():
        if key in ("FeasibilityTol", "OptimalityTol") and isinstance(value, float) and value >= 0:
            value = min(max(value, _FINEST), known[key][4])  # rescaling may leave the range
        try:
            if isinstance(value, int | float) and not known[key][3] <= value <= known[key][4]:
                raise ValueError(value)
            model.setParam(key, value)
        except (ValueError, gurobipy.GurobiError):
            raise BackendError(f"gurobi's option `{key}` cannot be {given[key]}") from None


def _build(model: Any, program: ConicProgram, bounds: VariableBounds) -> tuple[Any, Any]:
    """The slack of each row of a cone becomes a variable. Returns x and the linear rows."""
    (height, width), layout = program.A.shape, layout_of(program.K)
    cones = of_kind(layout, Kind.SECOND_ORDER).values()
    curved = joined(cones)
    is_head = np.isin(curved, joined(block[:, 0] for block in cones))
    types, senses = np.full(width + len(curved), "C"), np.full(height, "=")
    types[program.integer], senses[rows_of(layout, Kind.NONNEGATIVE)] = "I", "<"
    columns = model.addMVar(
        len(types),
        lb=np.append(bounds.low, np.where(is_head, 0.0, -np.inf)),
        ub=np.append(bounds.high, np.full(len(curved), np.inf)),
        obj=np.append(program.c, np.zeros(len(curved))),
        vtype=types,
    )
    model.ObjCon = program.offset
    slacks = sp.eye_array(height, format="csc")[:, curved]
    matrix, kept = sp.hstack([program.A, slacks], format="csr"), ~bounds.replaced
    rows = model.addMConstr(sp.csr_matrix(matrix[kept]), columns, senses[kept], program.b[kept])
    _add_cones(model, columns[width:].tolist(), np.flatnonzero(is_head))
    if program.start is not None and len(program.integer):
        columns[program.integer].Start = program.start
    return columns[:width], rows


def _add_cones(model: Any, slacks: list[Any], heads: Array) -> None:
    """Gurobi takes one quadratic constraint at a time."""
    import gurobipy

    ends = [*heads.tolist(), len(slacks)]
    for start, stop in zip(ends, ends[1:], strict=False):
        form, own = gurobipy.QuadExpr(), slacks[start:stop]
        form.addTerms([-1.0] + [1.0] * (len(own) - 1), own, own)
        model.addQConstr(form <= 0)


def _answer(model: Any, x: Any, rows: Any, bounds: VariableBounds) -> Answer:
    import gurobipy

    codes = gurobipy.GRB.Status
    name = next(each for each in dir(codes) if getattr(codes, each) == model.Status)
    status, word = _STATUS.get(name, Status.INACCURATE), name.lower().replace("_", " ")
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return Answer(status, message=word)
    bound = getattr(model, "ObjBound", -np.inf) if model.IsMIP else -np.inf
    bound = bound if abs(bound) < gurobipy.GRB.INFINITY else -np.inf
    if not model.SolCount:
        return Answer(status if model.IsMIP else Status.SOLVER_FAILED, message=word, bound=bound)
    try:
        y = None if model.IsMIP else bounds.duals(-np.array(rows.Pi), np.array(x.RC))
    except (AttributeError, gurobipy.GurobiError):  # it could not compute those of the cones
        y = None
    return Answer(status, np.array(x.X), y, word, bound)
