"""Solve a program with integers.

A solver's integers are rounded and fixed, and the continuous rest is solved and checked afresh. So
the point is known to be feasible and to have the value claimed; that no other integers are better
is the solver's word.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeAlias

from droc.backends.attempt import Runner
from droc.backends.audit import Audit
from droc.backends.branching import with_integers
from droc.backends.equilibration import equilibrate
from droc.backends.interface import Backend
from droc.backends.layout import layout_of
from droc.backends.option_units import in_scaled_units
from droc.backends.options import SolveOptions
from droc.backends.result import Result
from droc.backends.scaling import Scaling
from droc.ir.arrays import Array
from droc.ir.program import ConicProgram, Status

_Solve: TypeAlias = Callable[[ConicProgram, Runner], Result]


def solve_integer(
    program: ConicProgram,
    backends: Iterable[Backend],
    runner: Runner,
    solve: _Solve,
    audit: Audit | None = None,
) -> Result:
    """`solve` takes continuous programs. UNBOUNDED says only that the relaxation is."""
    units = equilibrate(program, layout_of(program.K))
    notes: list[str] = []
    best, relaxed, solver, denied = None, None, "", ""
    for backend, scaling, how in _tries(program, backends, units):
        if denied and backend.name != denied:
            break
        solver = solver or backend.name
        given = in_scaled_units(backend, runner.options.options, scaling)
        scaled_runner = Runner(replace(runner.options, options=given), runner.deadline)
        answer = scaled_runner.run(backend, scaling.apply(program))
        remark = ""
        if answer.x is not None and answer.status in (Status.OPTIMAL, Status.INACCURATE):
            x = scaling.primal(answer.x)
            found = replace(
                _with_integers_of(x, program, backend, runner, solve), solver=backend.name
            )
            if found.value is not None:
                claimed = float(program.c @ x) + program.offset
                terms = float(abs(program.c) @ abs(x))
                size = max(abs(claimed), terms / 10, min(1 / units.cost, 1) / 10)
                agrees = abs(found.value - claimed) <= 5 * runner.options.accuracy * size
                assert found.x is not None
                if audit and not (verdict := audit(found.x, found.value)).passes:
                    agrees = False
                    notes.append(verdict.remark)
                if agrees and answer.status is found.status is Status.OPTIMAL:
                    return replace(found, notes=tuple(notes))
                if best is None or best.value is None or found.value < best.value:
                    best = found
            if answer.status is Status.OPTIMAL:
                remark = ", but its value does not hold with whole numbers"
        notes.append(f'{backend.name}{how} ended with "{answer.message}"{remark}.')
        if runner.out_of_time:
            notes.append("The time limit was reached.")
            break
        if answer.status is Status.INFEASIBLE:
            denied = backend.name if best is None else ""
        elif relaxed is None:
            relaxed = solve(replace(program, integer=program.integer[:0]), runner.for_any_solver())
            if relaxed.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return Result(relaxed.status, backend.name)
    if best is not None:
        return replace(best, status=Status.INACCURATE, notes=tuple(notes))
    if denied:
        return Result(Status.INFEASIBLE, denied)
    return Result(Status.SOLVER_FAILED, solver, notes=tuple(notes))


def _tries(
    program: ConicProgram, backends: Iterable[Backend], units: Scaling
) -> Iterator[tuple[Backend, Scaling, str]]:
    identity = Scaling.identity(program)
    for backend in backends:
        yield backend, units, ""
        if not identity.resembles(units):
            yield backend, identity, ", unscaled,"


def _with_integers_of(
    x: Array, program: ConicProgram, backend: Backend, runner: Runner, solve: _Solve
) -> Result:
    """The best point that has these integers. It is worth having even after the time limit."""
    solver = "highs" if backend.name == "highs" else None  # which ends at a vertex
    options = SolveOptions(solver, tolerance=runner.options.tolerance)
    return with_integers(program, x[program.integer], lambda rest: solve(rest, Runner(options)))
