"""MOSEK: every cone, and integers with all but matrix cones. Solving needs a licence."""

import sys
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from droc.backends.interface import Answer, Backend, Unit, why_missing
from droc.backends.layout import in_original_order, joined, layout_of, lower_triangles, rows_of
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
        if reason := _why_unlicensed("pts"):
            return f"It is installed but has no valid licence ({reason})."
        return None

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        # Cones need a second feature, which a licence for linear programs lacks.
        if not _is_linear(program) and (reason := _why_unlicensed("pton")):
            return Answer(Status.SOLVER_FAILED, message=f"no licence for cones ({reason})")
        with _environment().Task() as task:
            order = fill_task(task, program)
            configure(task, options)
            with deferred_interrupt() as interrupted:
                task.set_Progress(lambda caller: int(interrupted()))
                task.optimize()
            return read_answer(task, order, len(program.integer) > 0)


@cache
def _environment() -> Any:
    """One for the process, since each environment takes a token of a floating licence."""
    import mosek

    return mosek.Env()


def _why_unlicensed(feature: str) -> str | None:
    import mosek

    try:
        _environment().checkoutlicense(getattr(mosek.feature, feature))
    except mosek.Error as fault:
        return " ".join(str(fault).split()).removeprefix("rescode.").rstrip(":. ")
    return None


def _is_linear(program: ConicProgram) -> bool:
    return all(cone.is_linear for cone in program.K)


def fill_task(task: Any, program: ConicProgram) -> Array | None:
    """Returns the program's rows in the order of the task's cones, if the task has cones."""
    import mosek

    width = len(program.c)
    task.appendvars(width)
    task.putvarboundsliceconst(0, width, mosek.boundkey.fr, -np.inf, np.inf)
    task.putcslice(0, width, np.ascontiguousarray(program.c))
    task.putcfix(program.offset)
    whole = program.integer.tolist()
    task.putvartypelist(whole, [mosek.variabletype.type_int] * len(whole))
    if _is_linear(program):
        _put_rows(task, program)
        return None
    return _put_cones(task, program)


def _put_rows(task: Any, program: ConicProgram) -> None:
    """-A x >= -b, with equality in the zero cone. The simplex method takes only this form."""
    import mosek

    height, entries = len(program.b), sp.coo_array(program.A)
    task.appendcons(height)
    task.putaijlist(entries.row.astype(np.int32), entries.col.astype(np.int32), -entries.data)
    keys = np.full(height, mosek.boundkey.lo, dtype=object)
    keys[rows_of(layout_of(program.K), Kind.ZERO)] = mosek.boundkey.fx
    task.putconboundslice(0, height, keys.tolist(), -program.b, -program.b)


def _put_cones(task: Any, program: ConicProgram) -> Array:
    height, entries = len(program.b), program.A.tocoo()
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
        f"MSK_DPAR_INTPNT_{kind}_{name}": options.accuracy / 1000
        for kind in ("TOL", "CO_TOL")
        for name in ("PFEAS", "DFEAS", "REL_GAP")
    }
    settings["MSK_DPAR_MIO_TOL_REL_GAP"] = options.accuracy / 10
    settings["MSK_DPAR_OPTIMIZER_MAX_TIME"] = options.time_limit or -1.0
    for key, value in {**settings, **options.options}.items():
        try:
            task.putparam(key, str(value))
        except mosek.Error:
            raise BackendError(f"mosek has no option `{key}` that takes `{value}`") from None


def read_answer(task: Any, order: Array | None, whole: bool) -> Answer:
    """With F = -A, MOSEK's duals of F x + g in D, or of F x >= -g, meet F'y = c, like droc's."""
    import mosek

    statuses = {
        mosek.solsta.optimal: Status.OPTIMAL,
        mosek.solsta.integer_optimal: Status.OPTIMAL,
        mosek.solsta.prim_infeas_cer: Status.INFEASIBLE,
        mosek.solsta.dual_infeas_cer: Status.UNBOUNDED,
    }
    kinds = [mosek.soltype.itg] if whole else [mosek.soltype.bas, mosek.soltype.itr]
    if not (defined := [kind for kind in kinds if task.solutiondef(kind)]):
        return Answer(Status.SOLVER_FAILED, message="no solution")
    # The simplex method gives only a basic solution, and a conic solve only an interior one.
    which = next((kind for kind in defined if task.getsolsta(kind) in statuses), defined[-1])
    state = task.getsolsta(which)
    status = statuses.get(state, Status.INACCURATE)
    if whole and state == mosek.solsta.unknown:
        state = task.getprosta(which)
        status = {
            mosek.prosta.prim_infeas: Status.INFEASIBLE,
            mosek.prosta.dual_infeas: Status.UNBOUNDED,
            mosek.prosta.prim_infeas_or_unbounded: Status.UNBOUNDED,
        }.get(state, Status.SOLVER_FAILED)
        return Answer(status, message=str(state))
    if whole:
        y = None
    elif order is None:
        y = np.array(task.gety(which))
    else:
        y = in_original_order(np.array(task.getaccdotys(which)), order)
    has_bound = whole and task.getintinf(mosek.iinfitem.mio_obj_bound_defined)
    bound = task.getdouinf(mosek.dinfitem.mio_obj_bound) if has_bound else -np.inf
    return Answer(status, np.array(task.getxx(which)), y, str(state), bound)
