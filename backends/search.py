"""Solve a continuous program: try units, settings and solvers until an answer passes its checks."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from droc.backends.attempt import run
from droc.backends.audit import Audit
from droc.backends.checks import Checker, Point
from droc.backends.edits import shifted
from droc.backends.equilibration import equilibrate, fit_to_point
from droc.backends.interface import Answer, Backend
from droc.backends.layout import layout_of
from droc.backends.membership import into_dual
from droc.backends.option_units import in_scaled_units
from droc.backends.options import SolveOptions
from droc.backends.rays import Ray, infeasibility, unboundedness
from droc.backends.result import Result
from droc.backends.scaling import Scaling
from droc.ir.arrays import Array
from droc.ir.program import ConicProgram, Status
from droc.ir.tolerances import INACCURATE_ERROR

_REFITS = 3
_LATER_TRIES = 8  # for each solver after the first
_TIGHTER = 1e-3


@dataclass(frozen=True, eq=False)
class _Try:
    backend: Backend
    scaling: Scaling
    how: str = ""
    origin: Array | None = None  # the solver's variables are measured from here
    settings: Mapping[str, object] = field(default_factory=dict)
    tight: bool = False


class Search:
    """UNBOUNDED here only says that there is a ray; the program may still be infeasible."""

    def __init__(
        self, program: ConicProgram, options: SolveOptions, audit: Audit | None = None
    ) -> None:
        self.program, self.options, self.audit = program, options, audit
        self.layout = layout_of(program.K)
        self.units = equilibrate(program, self.layout)
        self.checker = Checker(program, self.layout, self.units.column, options.accuracy)
        self.best: Point | None = None
        self.finder: _Try | None = None  # the try that found `best`
        self.latest: Point | Ray | None = None
        self.notes: list[str] = []
        self.later_tries = _LATER_TRIES

    def run(self, backends: Iterable[Backend]) -> Result:
        solver = ""
        for attempt in self._tries(backends):
            solver, name = solver or attempt.backend.name, attempt.backend.name + attempt.how
            answer = self._answer(attempt)
            self.latest = found = self._check(attempt, answer)
            if isinstance(found, Point) and self._improves(found):
                self.best, self.finder = found, attempt
            if found and (found.sharp if isinstance(found, Point) else found.is_proof):
                if self.notes:
                    self.notes.append(f"{name} answered.")
                return self._result(found, attempt.backend.name)
            remark = "" if found is None else ": a weak ray"
            remark = f": {found.remark.rstrip('.')}" if isinstance(found, Point) else remark
            self.notes.append(f'{name} ended with "{answer.message or answer.status}"{remark}.')
            if self.options.expired:
                self.notes.append("The time limit was reached.")
                break
        if self.best and self.finder and self.has_near_point:
            return self._result(self.best, self.finder.backend.name)
        return Result(Status.SOLVER_FAILED, solver, notes=tuple(self.notes))

    @property
    def has_near_point(self) -> bool:
        return self.best is not None and self._is_near(self.best)

    def _is_near(self, point: Point) -> bool:
        return point.error <= 1 or point.error * self.checker.accuracy <= INACCURATE_ERROR

    def _improves(self, point: Point) -> bool:
        if self.best is None or self._is_near(point) == self._is_near(self.best):
            return self.best is None or point.beats(self.best)
        # The audit may fail a point by any amount, and it is still worth showing.
        return (
            self._is_near(point)
            if point.audit_error or self.best.audit_error
            else point.beats(self.best)
        )

    def _tries(self, backends: Iterable[Backend]) -> Iterator[_Try]:
        for number, backend in enumerate(backends):
            yield from islice(self._tries_of(backend), self.later_tries if number else None)
            # Another solver, such as the simplex method, may resolve a value that looks like zero.
            if self.best and self.best.passes and (number or not self.best.may_be_zero):
                return

    def _tries_of(self, backend: Backend) -> Iterator[_Try]:
        for start in self._starts(backend):
            yield start
            yield from self._refits(start)
            if self.best and self.best.passes:
                break
        base = replace(self.finder or _Try(backend, self.units), backend=backend, settings={})
        if self.best and not (self.finder and self.finder.tight and self.finder.backend is backend):
            yield replace(base, how=" with tighter tolerances", tight=True)
        for settings in backend.safer:
            if self.best and self.best.passes:
                return
            how = " with " + ", ".join(f"{key}={value}" for key, value in settings.items())
            yield (safer := replace(base, how=how, settings=settings, tight=False))
            if self.finder is safer:
                yield from self._refits(safer)

    def _starts(self, backend: Backend) -> Iterator[_Try]:
        """Other scalings follow, since what equilibration took for round-off may be data."""
        yield _Try(backend, self.units)
        tried = [self.units]
        literal = equilibrate(self.program, self.layout, robust=False)
        for how, scaling in (("rescaled", literal), ("unscaled", Scaling.identity(self.program))):
            if not any(map(scaling.resembles, tried)):
                tried.append(scaling)
                yield _Try(backend, scaling, f", {how},")

    def _refits(self, start: _Try) -> Iterator[_Try]:
        """Solve again in the units of the last answer, for as long as that helps."""
        point = self.latest
        if isinstance(point, Ray) and point.status is Status.INFEASIBLE:
            yield self._rescaled_by_ray(start, point)
            point = self.latest
        if not isinstance(point, Point):
            return
        for refit in (self._rescaled, self._centred):
            for _ in range(_REFITS):
                if (attempt := refit(start, point)) is None:
                    break
                yield attempt
                if not isinstance(after := self.latest, Point):
                    break
                helped = after.worst < point.worst / 2 or after.doubt < point.doubt / 2
                moved = not self._is_near(point) and not self._is_near(after)
                point = after if moved or after.beats(point) else point
                if not (helped or moved):
                    break

    def _rescaled(self, start: _Try, point: Point) -> _Try | None:
        scaling = fit_to_point(self.program, self.layout, *self.checker.sizes_at(point))
        how = ", rescaled by the last point,"
        return replace(start, scaling=scaling, how=how, origin=None, tight=self._is_near(point))

    def _centred(self, start: _Try, point: Point) -> _Try | None:
        """Where large terms cancel, solve for a step from the point (iterative refinement)."""
        leeway, objective = self.checker.leeway_at(point)
        cancels = abs(point.x) > 100 * leeway
        if not cancels.any():
            return None
        origin = np.where(cancels, point.x, 0.0)
        size = np.minimum(self.checker.sizes_at(point)[0], leeway)
        scaling = fit_to_point(shifted(self.program, origin), self.layout, size, objective)
        how = ", centred on the last point,"
        return replace(start, scaling=scaling, how=how, origin=origin, tight=True)

    def _rescaled_by_ray(self, start: _Try, ray: Ray) -> _Try:
        """A weak ray says how large the variables of a feasible point must be."""
        terms, size = self.checker.columns.at(ray.vector)[1], start.scaling.column
        size = size * np.clip(1 / np.where(terms > 0, terms * size, 1), 1, 1e12)
        objective = max(float(abs(self.program.c) @ size), 1 / start.scaling.cost)
        scaling = fit_to_point(self.program, self.layout, size, objective)
        return replace(start, scaling=scaling, how=", rescaled by the ray,", origin=None)

    def _answer(self, attempt: _Try) -> Answer:
        """The solver's answer, in the units that it was given."""
        options, program = self.options, self.program
        given = in_scaled_units(attempt.backend, options.options, attempt.scaling)
        tolerance = options.accuracy * _TIGHTER**attempt.tight
        options = replace(options, options={**attempt.settings, **given}, tolerance=tolerance)
        if attempt.origin is not None:
            program = shifted(program, attempt.origin)
        return run(attempt.backend, attempt.scaling.apply(program), options)

    def _check(self, attempt: _Try, answer: Answer) -> Point | Ray | None:
        x, y, scaling = answer.x, answer.y, attempt.scaling
        if answer.status is Status.INFEASIBLE:
            return None if y is None else self._farkas(scaling, y)
        if answer.status is Status.UNBOUNDED and x is not None:
            ray = unboundedness(scaling.apply(self.program), self.layout, x)
            return ray and replace(ray, vector=scaling.primal(ray.vector))
        if x is None or y is None:
            return None
        x = scaling.primal(x) + (0.0 if attempt.origin is None else attempt.origin)
        point = self.checker.optimum(x, scaling.dual(into_dual(self.layout, y)))
        if self._is_near(point):
            return self._audited(point)
        # A solver that stalls on an infeasible program has often come close to a ray.
        if not point.feasible and (ray := self._farkas(scaling, y)) and ray.is_proof:
            return ray
        return point if np.isfinite(point.doubt) and not np.isnan(point.error) else None

    def _farkas(self, scaling: Scaling, y: Array) -> Ray | None:
        ray = infeasibility(scaling.apply(self.program), self.layout, y)
        return ray and replace(ray, vector=scaling.dual(ray.vector) * scaling.cost)

    def _audited(self, point: Point) -> Point:
        if self.audit is None or not point.passes:
            return point
        if (verdict := self.audit(point.x, point.value)).passes:
            return point
        return replace(point, audit_error=verdict.error, sharp=False, remark=verdict.remark)

    def _result(self, found: Point | Ray, solver: str) -> Result:
        notes = tuple(self.notes)
        if isinstance(found, Ray):
            if found.status is Status.INFEASIBLE:
                return Result(found.status, solver, None, found.vector, notes=notes)
            return Result(found.status, solver, found.vector, notes=notes)
        if found.passes:
            return Result(Status.OPTIMAL, solver, found.x, found.y, found.value, notes)
        doubt = f"The best point has {found.remark}; its value may be off by {found.doubt:.0e}."
        notes += (found.remark if found.audit_error else doubt,)
        return Result(Status.INACCURATE, solver, found.x, found.y, found.value, notes)
