"""SCS: a first-order method for every cone."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from droc.backends.duality import dual_program, from_dual
from droc.backends.interface import Answer, Backend, Unit, why_missing
from droc.backends.layout import (
    in_original_order,
    joined,
    layout_of,
    lower_triangles,
    of_kind,
    rows_of,
    sizes_of,
)
from droc.backends.options import SolveOptions, typed_options
from droc.backends.process import in_subprocess
from droc.backends.subspace import suits_subspaces
from droc.ir.cones import Kind
from droc.ir.program import ConicProgram, Status

_OPTIONS: dict[str, type] = {
    **dict.fromkeys(["normalize", "adaptive_scale"], bool),
    **dict.fromkeys(["max_iters", "acceleration_lookback", "acceleration_interval"], int),
    **dict.fromkeys(["scale", "rho_x", "alpha", "eps_abs", "eps_rel", "eps_infeas"], float),
}
_STATUS = {
    1: Status.OPTIMAL,
    2: Status.INACCURATE,  # also what it says at an iteration limit
    **dict.fromkeys([-2, -7], Status.INFEASIBLE),
    **dict.fromkeys([-1, -6], Status.UNBOUNDED),
}
_INTERRUPTED = -5
_BRIEF = 20_000  # nonzeros that it factors at once; it loses a Ctrl-C pressed meanwhile


class Scs(Backend):
    name = "scs"
    cones = frozenset(Kind) - {Kind.ROTATED}
    safer = ({"acceleration_lookback": 0},)
    option_units = {"eps_abs": Unit.PRIMAL_RESIDUAL}

    def why_unusable(self) -> str | None:
        return why_missing("scs", "scs")

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        if suits_subspaces(program):  # it converges far sooner with the matrix as its variable
            return from_dual(program, _solve(dual_program(program), options))
        return _solve(program, options)


def _solve(program: ConicProgram, options: SolveOptions) -> Answer:
    import scs

    layout = layout_of(program.K)
    zero, signs, norms, exponentials, powers = (
        rows_of(layout, kind)
        for kind in (Kind.ZERO, Kind.NONNEGATIVE, Kind.SECOND_ORDER, Kind.EXPONENTIAL, Kind.POWER)
    )
    order = joined([zero, signs, norms, lower_triangles(layout), exponentials, powers])
    alphas = [[cone.alpha] * len(rows) for cone, rows in of_kind(layout, Kind.POWER).items()]
    cones = {
        "z": len(zero),
        "l": len(signs),
        "q": sizes_of(layout, Kind.SECOND_ORDER),
        "s": sizes_of(layout, Kind.PSD),
        "ep": len(exponentials) // 3,
        "p": np.concatenate([[], *alphas]).tolist(),
    }
    settings: dict[str, object] = {
        "verbose": options.verbose,
        "time_limit_secs": options.time_limit or 0.0,
        "eps_abs": options.accuracy / 1000,
        "eps_rel": options.accuracy / 1000,
        "eps_infeas": 1e-9,
        "max_iters": 50_000,
    }
    settings |= typed_options("scs", options.options, _OPTIONS)
    data = {"A": sp.csc_matrix(program.A.tocsr()[order]), "b": program.b[order], "c": program.c}
    run = partial(scs.solve, data, cones, **settings)
    found = in_subprocess(run) if program.A.nnz > _BRIEF else run()
    code, word = found["info"]["status_val"], found["info"]["status"]
    if code == _INTERRUPTED:
        raise KeyboardInterrupt
    status = _STATUS.get(code, Status.SOLVER_FAILED)
    return Answer(status, found["x"], in_original_order(found["y"], order), word)
