"""Solve a conic program."""

from droc.backends.bridges import bridge_to
from droc.backends.options import SolveOptions
from droc.backends.registry import load
from droc.backends.result import Result
from droc.ir.program import ConicProgram, Status

_DEFAULTS = SolveOptions()


def solve(program: ConicProgram, options: SolveOptions = _DEFAULTS) -> Result:
    backend = load(options.solver or ("highs" if len(program.integer) else "clarabel"))
    bridged = bridge_to(program, backend.cones, backend.name)
    answer = backend.solve(bridged.program, options)
    x = None if answer.x is None else bridged.primal(answer.x)
    y = None if answer.y is None else bridged.dual(answer.y)
    solved = x is not None and answer.status in (Status.OPTIMAL, Status.INACCURATE)
    value = float(program.c @ x) + program.offset if solved else None
    return Result(answer.status, backend.name, x, y, value)
