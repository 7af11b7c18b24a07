"""Solve a conic program, and check every answer that a solver gives."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import chain, islice

import numpy as np
import scipy.sparse as sp

from droc.backends.audit import Audit
from droc.backends.choice import candidates
from droc.backends.duality import without_objective
from droc.backends.edits import with_inequalities
from droc.backends.interface import Backend
from droc.backends.options import SolveOptions
from droc.backends.presolve import canonical, reduce
from droc.backends.result import Result
from droc.backends.search import Search
from droc.ir.program import ConicProgram, Status

_DEFAULTS = SolveOptions()
_BOXES = (1e4, 1e8, 1e12)


def solve(
    program: ConicProgram, options: SolveOptions = _DEFAULTS, audit: Audit | None = None
) -> Result:
    """Raises BackendError if no solver can take the program or an option is wrong."""
    options = options.started()
    backends = candidates(program, options)
    first = next(backends)
    reduced = reduce(canonical(program))
    whole, audit = len(program.integer) > 0, reduced.narrowed(audit)
    if reduced.infeasible:
        note = "A constraint that holds no variable is false."
        return Result(Status.INFEASIBLE, first.name, None, reduced.farkas, notes=(note,))
    if reduced.ray is not None:
        result = Result(Status.UNBOUNDED, first.name, reduced.ray)
    elif not len(reduced.program.c):
        nothing = np.zeros(0)
        result = Result(Status.OPTIMAL, first.name, nothing, nothing, float(program.offset))
        if audit and not (verdict := audit(nothing, float(program.offset))).passes:
            result = replace(result, status=Status.INACCURATE, notes=(verdict.remark,))
    elif len(reduced.program.integer):
        from droc.backends.integers import solve_integer

        result = solve_integer(reduced.program, chain([first], backends), options, solve, audit)
    else:
        result = _solve_continuous(Search(reduced.program, options, audit), first, backends)
    result = reduced.restore(result)
    if result.status is Status.UNBOUNDED:
        result = _unless_infeasible(result, solve(without_objective(program), options))
    return replace(result, y=None) if whole else result


def _solve_continuous(search: Search, first: Backend, others: Iterator[Backend]) -> Result:
    @cache
    def diverges() -> bool:
        return _diverges(search.units.apply(search.program), search.options)

    def backends() -> Iterator[Backend]:
        yield first
        if not search.has_near_point and diverges():
            search.later_tries = 1  # each would run to its limit of iterations
        yield from others

    result = search.run(backends())
    if result.status is Status.SOLVER_FAILED and diverges():
        note = "There is no ray, but the objective falls without slowing as the variables grow."
        return Result(Status.UNBOUNDED, first.name, notes=(note,))
    return result


def _diverges(scaled: ConicProgram, options: SolveOptions) -> bool:
    """Whether the value in ever larger boxes falls at least as fast as a logarithm does."""
    width = len(scaled.c)
    if all(cone.is_linear for cone in scaled.K):  # it would have a ray
        return False
    if abs(scaled.A.data).min() < 1e-9:  # a far bound may lie beyond the boxes
        return False
    identity = sp.eye_array(width, format="csc")
    box = sp.vstack([identity, -identity], format="csc")
    values = []
    for radius in _BOXES:
        if options.expired:
            return False
        boxed = with_inequalities(replace(scaled, offset=0.0), box, np.full(2 * width, radius))
        result = Search(boxed, options).run(islice(candidates(boxed, options), 1))
        if result.value is None or result.y is None:
            return False
        values.append(result.value)
        sensitivity = radius * result.y[len(scaled.b) :].sum()
    first, second = -np.diff(values)
    falls = first > 0.01 * abs(values[0]) + 1e-3 and second > 0.99 * first
    # An optimum may lie between the last two boxes; then the last one's duals are zero.
    return bool(falls and sensitivity > second / 100)


def _unless_infeasible(ray: Result, feasibility: Result) -> Result:
    """A ray makes a program unbounded only if there is a point to start from."""
    notes = ray.notes + feasibility.notes
    if feasibility.status is Status.OPTIMAL:
        return ray
    if feasibility.status is Status.INFEASIBLE:
        return replace(feasibility, notes=notes)
    note = "The program is unbounded or infeasible; no solver could tell which."
    return Result(Status.SOLVER_FAILED, ray.solver, notes=(*notes, note))
