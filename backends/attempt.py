"""One run of one solver: bridge, call, fill in what the solver leaves out, and map back."""

import time
from collections.abc import Mapping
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


class Runner:
    """Runs solvers under one set of options, with one time limit for all the runs."""

    def __init__(self, options: SolveOptions, deadline: float | None = None) -> None:
        self.options = options
        self.deadline = deadline or time.monotonic() + options.seconds_left

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() >= self.deadline

    def for_any_solver(self) -> "Runner":
        """The same limits, without what was meant for one solver."""
        return Runner(replace(self.options, solver=None, options={}), self.deadline)

    def with_options(self, options: Mapping[str, object], tolerance: float | None) -> "Runner":
        """The same time limit, with other options for the solver."""
        return Runner(replace(self.options, options=options, tolerance=tolerance), self.deadline)

    def run(
        self, backend: Backend, program: ConicProgram, settings: Mapping[str, object] | None = None
    ) -> Answer:
        """The user's options outrank `settings`."""
        kinds = backend.integer_cones if len(program.integer) else backend.cones
        bridged = bridge_to(program, kinds, backend.name)
        given = {**(settings or {}), **self.options.options}
        answer = self._call(backend, bridged.program, given)
        if not len(program.integer):
            answer = self._completed(answer, backend, bridged.program, given)
        x = None if answer.x is None else bridged.primal(answer.x)
        y = None if answer.y is None else bridged.dual(answer.y)
        return Answer(answer.status, x, y, answer.message)

    def _completed(
        self, answer: Answer, backend: Backend, program: ConicProgram, given: Mapping[str, object]
    ) -> Answer:
        """Duals and rays that the solver does not give are solutions of other programs."""

        def solution(other: ConicProgram) -> Array | None:
            bridged = bridge_to(other, backend.cones, backend.name)
            x = self._call(backend, bridged.program, given).x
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

    def _call(self, backend: Backend, program: ConicProgram, given: Mapping[str, object]) -> Answer:
        if (left := self.deadline - time.monotonic()) <= 0:
            return Answer(Status.SOLVER_FAILED, message="no time left")
        options = replace(self.options, time_limit=left if left < np.inf else None, options=given)
        quiet = backend.silent and not options.verbose
        try:
            with nullcontext() if quiet else output_to_standard_error:
                answer = backend.solve(program, options)
            x, y = _vector(answer.x, len(program.c)), _vector(answer.y, len(program.b))
        except DrocError:
            raise
        except Exception as fault:  # solvers raise all sorts on numerical trouble
            return Answer(Status.SOLVER_FAILED, message=str(fault) or type(fault).__name__)
        return Answer(answer.status, x, y, answer.message)


def _vector(values: Array | None, length: int) -> Array | None:
    if values is None:
        return None
    vector = np.asarray(values, dtype=float).reshape(length)
    return vector if abs(vector).max() < 1e100 else None
