"""ECOS: an interior-point method for second-order and exponential cones."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from droc.backends.interface import Answer, Backend, Unit, why_missing
from droc.backends.layout import in_original_order, joined, layout_of, rows_of, sizes_of
from droc.backends.options import SolveOptions, typed_options
from droc.backends.process import in_subprocess
from droc.ir.cones import Kind
from droc.ir.program import ConicProgram, Status

_OPTIONS: dict[str, type] = {
    **dict.fromkeys(["max_iters", "nitref"], int),
    **dict.fromkeys(["feastol", "abstol", "reltol"], float),
    **dict.fromkeys(["feastol_inacc", "abstol_inacc", "reltol_inacc"], float),
}
_STATUS = {
    0: Status.OPTIMAL,
    **dict.fromkeys([1, 11], Status.INFEASIBLE),
    **dict.fromkeys([2, 12], Status.UNBOUNDED),
}
_INTERRUPTED = -4
_BRIEF = 20_000  # nonzeros


class Ecos(Backend):
    name = "ecos"
    cones = integer_cones = frozenset(
        {Kind.ZERO, Kind.NONNEGATIVE, Kind.SECOND_ORDER, Kind.EXPONENTIAL}
    )
    branched_by_droc = True
    option_units = {"abstol": Unit.OBJECTIVE, "abstol_inacc": Unit.OBJECTIVE}

    def why_unusable(self) -> str | None:
        return why_missing("ecos", "droc[ecos]")

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        return _solve(program, options)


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
    run = partial(ecos.solve, *data, **_settings(options))
    # ECOS has no time limit, and is deaf to Ctrl-C while it factors.
    found = in_subprocess(run, options.time_limit) if program.A.nnz > _BRIEF else run()
    code, word = found["info"]["exitFlag"], found["info"]["infostring"]
    if code == _INTERRUPTED:
        raise KeyboardInterrupt
    if code not in _STATUS and not len(conic):  # how it meets equations that have no optimum
        return Answer(Status.UNBOUNDED, message=word)
    status = _STATUS.get(code, Status.INACCURATE)
    y = in_original_order(np.concatenate([found["y"], found["z"]]), joined([equal, conic]))
    return Answer(status, found["x"], y, word)


def _settings(options: SolveOptions) -> dict[str, object]:
    fine = options.accuracy / 1000
    settings: dict[str, object] = {"verbose": options.verbose, "max_iters": 200}
    settings |= {"feastol": fine, "abstol": fine / 10, "reltol": fine}
    return settings | typed_options("ecos", options.options, _OPTIONS)
