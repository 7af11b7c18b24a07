"""ECOS: an interior-point method for second-order and exponential cones, with branch and bound."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from droc.backends.interface import Answer, Backend, why_missing
from droc.backends.layout import in_original_order, joined, layout_of, rows_of, sizes_of
from droc.backends.options import SolveOptions, typed_options
from droc.backends.process import in_background
from droc.ir.cones import Kind
from droc.ir.program import ConicProgram, Status

_OPTIONS: dict[str, type] = {
    **dict.fromkeys(["max_iters", "nitref", "mi_max_iters"], int),
    **dict.fromkeys(["feastol", "abstol", "reltol"], float),
    **dict.fromkeys(["feastol_inacc", "abstol_inacc", "reltol_inacc"], float),
    **dict.fromkeys(["mi_abs_eps", "mi_rel_eps", "mi_int_tol"], float),
}
_STATUS = {
    0: Status.OPTIMAL,
    **dict.fromkeys([1, 11], Status.INFEASIBLE),
    **dict.fromkeys([2, 12], Status.UNBOUNDED),
}
_INTERRUPTED = -4
_CAP = 2**23


class Ecos(Backend):
    name = "ecos"
    cones = integer_cones = frozenset(
        {Kind.ZERO, Kind.NONNEGATIVE, Kind.SECOND_ORDER, Kind.EXPONENTIAL}
    )

    def why_unusable(self) -> str | None:
        return why_missing("ecos", "ecos")

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        if not len(program.integer):
            return _solve(program, options)
        # Its branch and bound keeps integers within 2^23 of zero, so zero is moved to the optimum
        # of the relaxation.
        relaxed = _solve(replace(program, integer=program.integer[:0]), options)
        if relaxed.x is None or relaxed.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return relaxed
        origin = np.zeros(len(program.c))
        origin[program.integer] = np.round(relaxed.x[program.integer])
        origin[abs(origin) < _CAP / 2**10] = 0
        answer = _solve(replace(program, b=program.b - program.A @ origin), options)
        if answer.x is None or answer.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return answer
        if abs(answer.x[program.integer]).max() >= _CAP - 1:
            return Answer(Status.INACCURATE, origin + answer.x, None, "an integer reached its cap")
        return replace(answer, x=origin + answer.x)


def _solve(program: ConicProgram, options: SolveOptions) -> Answer:
    import ecos

    layout = layout_of(program.K)
    equal, signs = rows_of(layout, Kind.ZERO), rows_of(layout, Kind.NONNEGATIVE)
    exponentials = rows_of(layout, Kind.EXPONENTIAL).reshape(-1, 3)[:, [0, 2, 1]]
    conic = joined([signs, rows_of(layout, Kind.SECOND_ORDER), exponentials])
    cones = {"l": len(signs), "q": sizes_of(layout, Kind.SECOND_ORDER), "e": len(exponentials)}
    rows, b = sp.csr_matrix(program.A), program.b
    data = [program.c, *((rows[conic].tocsc(), b[conic]) if len(conic) else (None, None)), cones]
    if len(equal):
        data += [rows[equal].tocsc(), b[equal]]
    settings = _settings(program, options)

    def run() -> Any:
        return ecos.solve(*data, **settings)

    # ECOS has no time limit of its own.
    found = in_background(run, options.time_limit) if options.time_limit else run()
    code, word = found["info"]["exitFlag"], found["info"]["infostring"]
    if code == _INTERRUPTED:
        raise KeyboardInterrupt
    if code not in _STATUS and not len(conic):  # how it meets equations that have no optimum
        return Answer(Status.UNBOUNDED, message=word)
    status = _STATUS.get(code, Status.INACCURATE)
    if len(program.integer):
        return Answer(status, found["x"], None, word)
    y = in_original_order(np.concatenate([found["y"], found["z"]]), joined([equal, conic]))
    return Answer(status, found["x"], y, word)


def _settings(program: ConicProgram, options: SolveOptions) -> dict[str, object]:
    fine = options.accuracy / 1000
    settings: dict[str, object] = {"verbose": options.verbose, "max_iters": 200}
    settings |= {"feastol": fine, "abstol": fine / 10, "reltol": fine}
    if len(program.integer):
        settings |= {
            "int_vars_idx": sorted(program.integer.tolist()),
            "mi_verbose": options.verbose,
            "mi_max_iters": 10_000,
            "mi_abs_eps": 10 * fine,
            "mi_rel_eps": 100 * fine,
            "mi_int_tol": 1e-6,
        }
    return settings | typed_options("ecos", options.options, _OPTIONS)
