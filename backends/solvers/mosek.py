"""MOSEK: every cone, and integers with all but matrix cones. Solving needs a licence."""

import sys
from typing import Any

import numpy as np

from droc.backends.interface import Answer, Backend, Unit, why_missing
from droc.backends.layout import in_original_order, joined, layout_of, lower_triangles
from droc.backends.options import SolveOptions
from droc.backends.process import deferred_interrupt
from droc.ir.arrays import Array
from droc.ir.cones import Cone, Kind
from droc.ir.errors import BackendError
from droc.ir.program import ConicProgram, Status


class Mosek(Backend):
    name = "mosek"
    cones = frozenset(Kind)
    integer_cones = cones - {Kind.PSD}
    option_units = {
        "MSK_DPAR_MIO_TOL_ABS_GAP": Unit.OBJECTIVE,
        "MSK_DPAR_MIO_TOL_REL_GAP": Unit.RELATIVE_GAP,
    }
    silent = True

    def why_unusable(self) -> str | None:
        if missing := why_missing("mosek", "droc[mosek]"):
            return missing
        import mosek

        try:
            with mosek.Env() as environment:
                environment.checkoutlicense(mosek.feature.pts)
        except mosek.Error:
            return "It is installed but has no valid licence."
        return None

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        import mosek

        with mosek.Task() as task:
            order = fill_task(task, program)
            configure(task, options)
            with deferred_interrupt() as interrupted:
                task.set_Progress(lambda caller: int(interrupted()))
                task.optimize()
            return read_answer(task, order, len(program.integer) > 0)


def fill_task(task: Any, program: ConicProgram) -> Array:
    """State the program as affine conic constraints, and return its rows in their order."""
    import mosek

    height, width = program.A.shape
    task.appendvars(width)
    task.putvarboundsliceconst(0, width, mosek.boundkey.fr, -np.inf, np.inf)
    task.putcslice(0, width, np.ascontiguousarray(program.c))
    task.putcfix(program.offset)
    whole = program.integer.tolist()
    task.putvartypelist(whole, [mosek.variabletype.type_int] * len(whole))
    entries = program.A.tocoo()
    task.appendafes(height)
    task.putafefentrylist(entries.row.astype(np.int64), entries.col.astype(np.int32), -entries.data)
    task.putafegslice(0, height, np.ascontiguousarray(program.b))
    domains, blocks = [], []
    for cone, rows in layout_of(program.K).items():
        domains += [_domain(task, cone, len(rows))] * (1 if cone.is_linear else len(rows))
        if cone.kind is Kind.PSD:
            rows = lower_triangles({cone: rows})
        blocks.append(rows[:, ::-1] if cone.kind is Kind.EXPONENTIAL else rows)
    order = joined(blocks)
    task.appendaccs(domains, order, None)
    return order


def _domain(task: Any, cone: Cone, count: int) -> Any:
    match cone.kind:
        case Kind.ZERO:
            return task.appendrzerodomain(count)
        case Kind.NONNEGATIVE:
            return task.appendrplusdomain(count)
        case Kind.SECOND_ORDER:
            return task.appendquadraticconedomain(cone.size)
        case Kind.ROTATED:
            return task.appendrquadraticconedomain(cone.size)
        case Kind.EXPONENTIAL:
            return task.appendprimalexpconedomain()
        case Kind.POWER:
            return task.appendprimalpowerconedomain(3, [cone.alpha, 1 - cone.alpha])
        case _:
            return task.appendsvecpsdconedomain(cone.width)


def configure(task: Any, options: SolveOptions) -> None:
    """Options go by MOSEK's full names, such as MSK_IPAR_NUM_THREADS."""
    import mosek

    if options.verbose:
        task.set_Stream(mosek.streamtype.log, sys.stderr.write)
    settings: dict[str, object] = {
        f"MSK_DPAR_INTPNT_CO_TOL_{name}": options.accuracy / 1000
        for name in ("PFEAS", "DFEAS", "REL_GAP")
    }
    settings["MSK_DPAR_MIO_TOL_REL_GAP"] = options.accuracy / 10
    settings["MSK_DPAR_OPTIMIZER_MAX_TIME"] = options.time_limit or -1.0
    for key, value in {**settings, **options.options}.items():
        try:
            task.putparam(key, str(value))
        except mosek.Error:
            raise BackendError(f"mosek has no option `{key}` that takes `{value}`") from None


def read_answer(task: Any, order: Array, whole: bool) -> Answer:
    """With F = -A, MOSEK's duals of F x + g in D satisfy F'y = c, as droc's do."""
    import mosek

    which = mosek.soltype.itg if whole else mosek.soltype.itr
    if not task.solutiondef(which):
        return Answer(Status.SOLVER_FAILED, message="no solution")
    state = task.getsolsta(which)
    status = {
        mosek.solsta.optimal: Status.OPTIMAL,
        mosek.solsta.integer_optimal: Status.OPTIMAL,
        mosek.solsta.prim_infeas_cer: Status.INFEASIBLE,
        mosek.solsta.dual_infeas_cer: Status.UNBOUNDED,
    }.get(state, Status.INACCURATE)
    if whole and state == mosek.solsta.unknown:
        state = task.getprosta(which)
        status = {
            mosek.prosta.prim_infeas: Status.INFEASIBLE,
            mosek.prosta.dual_infeas: Status.UNBOUNDED,
            mosek.prosta.prim_infeas_or_unbounded: Status.UNBOUNDED,
        }.get(state, Status.SOLVER_FAILED)
        return Answer(status, message=str(state))
    y = None if whole else in_original_order(np.array(task.getaccdotys(which)), order)
    return Answer(status, np.array(task.getxx(which)), y, str(state))
