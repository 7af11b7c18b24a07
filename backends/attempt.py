"""One run of one solver: bridge, call, fill in what the solver leaves out, and map back."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from droc.backends.bridges import bridge_to
from droc.backends.duality import dual_program, ray_program, without_objective
from droc.backends.interface import Answer, Backend
from droc.backends.options import SolveOptions
from droc.backends.process import output_to_standard_error
from droc.ir.arrays import Array
from droc.ir.errors import DrocError
from droc.ir.program import ConicProgram, Status


def run(backend: Backend, program: ConicProgram, options: SolveOptions) -> Answer:
    kinds = backend.integer_cones if len(program.integer) else backend.cones
    bridged = bridge_to(program, kinds, backend.name)
    answer = _call(backend, replace(bridged.program, start=program.start), options)
    if not len(program.integer):
        answer = _completed(answer, backend, bridged.program, options)
    x = None if answer.x is None else bridged.primal(answer.x)
    y = None if answer.y is None else bridged.dual(answer.y)
    return replace(answer, x=x, y=y)


def _completed(
    answer: Answer, backend: Backend, program: ConicProgram, options: SolveOptions
) -> Answer:
    """Duals and rays that the solver does not give are solutions of other programs."""

    def solution(other: ConicProgram) -> Array | None:
        bridged = bridge_to(other, backend.cones, backend.name)
        x = _call(backend, bridged.program, options).x
        return None if x is None else bridged.primal(x)

    if answer.status is Status.OPTIMAL and answer.y is None:
        y = solution(dual_program(program)) if program.c.any() else np.zeros(len(program.b))
        return replace(answer, y=y)
    if answer.status is Status.UNBOUNDED and answer.x is None:
        ray = solution(ray_program(program))
        if ray is not None and program.c @ ray < -0.5:
            return replace(answer, x=ray)
        answer = replace(answer, status=Status.INFEASIBLE)
    if answer.status is Status.INFEASIBLE and answer.y is None:
        ray = solution(ray_program(dual_program(without_objective(program))))
        return replace(answer, y=ray)
    return answer


def _call(backend: Backend, program: ConicProgram, options: SolveOptions) -> Answer:
    if options.expired:
        return Answer(Status.SOLVER_FAILED, message="no time left")
    quiet = backend.silent and not options.verbose
    try:
        with nullcontext() if quiet else output_to_standard_error:
            answer = backend.solve(program, options.for_one_call())
        x, y = _vector(answer.x, len(program.c)), _vector(answer.y, len(program.b))
    except DrocError:
        raise
    except Exception as fault:  # solvers raise all sorts on numerical trouble
        return Answer(Status.SOLVER_FAILED, message=str(fault) or type(fault).__name__)
    return replace(answer, x=x, y=y)


def _vector(values: Array | None, length: int) -> Array | None:
    if values is None:
        return None
    vector = np.asarray(values, dtype=float).reshape(length)
    return vector if abs(vector).max() < 1e100 else None
