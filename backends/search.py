"""Solve a continuous program: try units, settings and solvers until an answer passes its checks."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from droc.backends.attempt import Runner
from droc.backends.checks import Checker, Finding
from droc.backends.equilibration import equilibrate, fit_to_point
from droc.backends.interface import Answer, Backend
from droc.backends.layout import layout_of
from droc.backends.result import Result
from droc.backends.scaling import Scaling
from droc.ir.arrays import Array
from droc.ir.cones import Kind
from droc.ir.program import ConicProgram, Status

_INACCURATE = 1e-3  # beyond this error a point is not worth showing
_REFITS = 3


@dataclass(frozen=True, eq=False)
class _Try:
    """`scaling` applies to the equilibrated program, or with `afresh` to the program as given."""

    backend: Backend
    how: str = ""
    scaling: Scaling | None = None
    afresh: bool = False
    settings: Mapping[str, object] = field(default_factory=dict)
    origin: Array | None = None  # the solver's variables are measured from here


class Search:
    """UNBOUNDED here only says that there is a ray; the program may still be infeasible."""

    def __init__(self, program: ConicProgram, runner: Runner) -> None:
        self.program, self.runner = program, runner
        self.layout = layout_of(program.K)
        self.units = equilibrate(program, self.layout)
        self.scaled = self.units.apply(program)
        self.checker = Checker(self.scaled, self.layout, self.units.cost, runner.options.accuracy)
        self.point: Finding | None = None
        self.ray: Finding | None = None
        self.finders: dict[Finding, str] = {}
        self.notes: list[str] = []

    def run(self, backends: Iterable[Backend]) -> Result:
        solver = ""
        for attempt in self._tries(backends):
            solver = solver or attempt.backend.name
            answer = self._answer(attempt)
            finding = self._check(answer)
            if finding is not None:
                self._keep(finding, attempt.backend.name)
                if finding.sharp and (finding.status is Status.OPTIMAL or not self._is_near):
                    if self.notes:
                        self.notes.append(f"{attempt.backend.name}{attempt.how} answered.")
                    return self._result(finding, finding.status)
            remark = f": {finding.remark}" if finding else ""
            word = answer.message or answer.status
            self.notes.append(f'{attempt.backend.name}{attempt.how} ended with "{word}"{remark}.')
            if self.runner.out_of_time:
                self.notes.append("The time limit was reached.")
                break
        return self._best(solver)

    def _tries(self, backends: Iterable[Backend]) -> Iterator[_Try]:
        for number, backend in enumerate(backends):
            yield _Try(backend)
            yield from self._refits(backend)
            for settings in backend.safer:
                if self._is_settled:
                    break
                how = " with " + ", ".join(f"{key}={value}" for key, value in settings.items())
                before = self.point
                yield _Try(backend, how, settings=settings)
                if self.point is not before:
                    yield from self._refits(backend, settings)
            if not number or self.ray:
                yield from self._other_units(backend)
            if self._is_settled:
                return

    @property
    def _has_optimum(self) -> bool:
        return self.point is not None and self.point.passes

    @property
    def _is_settled(self) -> bool:
        return self._has_optimum or (self.ray is not None and not self._is_near)

    @property
    def _is_near(self) -> bool:
        """Whether some point is so nearly optimal that no ray is to be believed."""
        return self.point is not None and self.point.error * self.checker.accuracy <= _INACCURATE

    def _refits(
        self, backend: Backend, settings: Mapping[str, object] | None = None
    ) -> Iterator[_Try]:
        """Solve again in the units of the best point, for as long as that helps."""
        for refit in (self._rescaled, self._shifted):
            for _ in range(_REFITS):
                before = self.point
                if before is None or (attempt := refit(backend, before)) is None:
                    break
                yield replace(attempt, settings=settings or {})
                assert self.point is not None
                if self.point.error > before.error / 2 and self.point.doubt > before.doubt / 2:
                    break

    def _rescaled(self, backend: Backend, point: Finding) -> _Try | None:
        scaling = fit_to_point(self.scaled, self.layout, *self.checker.sizes_at(point))
        return _Try(backend, ", rescaled by the last point,", scaling)

    def _shifted(self, backend: Backend, point: Finding) -> _Try | None:
        """Where large terms cancel, the digits that count are found as a step from the point."""
        assert point.x is not None
        leeway, objective = self.checker.leeway_at(point)
        cancels = abs(point.x) > 100 * leeway
        if not cancels.any():
            return None
        origin = np.where(cancels, point.x, 0.0)
        size = np.minimum(self.checker.sizes_at(point)[0], leeway)
        scaling = fit_to_point(self._moved(origin), self.layout, size, objective)
        return _Try(backend, ", centred on the last point,", scaling, origin=origin)

    def _moved(self, origin: Array | None) -> ConicProgram:
        scaled = self.scaled
        if origin is None:
            return scaled
        offset = scaled.offset + float(scaled.c @ origin)
        return replace(scaled, b=scaled.b - scaled.A @ origin, offset=offset)

    def _other_units(self, backend: Backend) -> Iterator[_Try]:
        """What equilibration took for round-off or for infinity may have been meant."""
        if self._has_optimum:
            return
        before, tried = self.point, [self.units]
        literal = equilibrate(self.program, self.layout, robust=False)
        for how, scaling in (("rescaled", literal), ("unscaled", Scaling.identity(self.program))):
            if not self._has_optimum and not any(map(scaling.resembles, tried)):
                tried.append(scaling)
                yield _Try(backend, f", {how},", scaling, afresh=True)
        grows_fast = any(cone.kind in (Kind.EXPONENTIAL, Kind.POWER) for cone in self.layout)
        if grows_fast and self.ray and self.ray.y is not None and not self._has_optimum:
            scaling = fit_to_point(self.scaled, self.layout, *self.checker.sizes_at(self.ray))
            yield _Try(backend, ", rescaled by the ray,", scaling)
        if self.point is not before:
            yield from self._refits(backend)

    def _answer(self, attempt: _Try) -> Answer:
        """The solver's answer, in equilibrated units."""
        scaling = attempt.scaling
        if scaling is None:
            return self.runner.run(attempt.backend, self.scaled, attempt.settings)
        program = scaling.apply(self.program if attempt.afresh else self._moved(attempt.origin))
        answer = self.runner.run(attempt.backend, program, attempt.settings)
        x = None if answer.x is None else scaling.primal(answer.x)
        y = None if answer.y is None else scaling.dual(answer.y)
        if x is not None and attempt.origin is not None and answer.status is not Status.UNBOUNDED:
            x = x + attempt.origin
        if attempt.afresh:
            x = None if x is None else x / self.units.column
            y = None if y is None else self.units.scaled_dual(y)
        return Answer(answer.status, x, y, answer.message)

    def _check(self, answer: Answer) -> Finding | None:
        x, y = answer.x, answer.y
        if answer.status is Status.INFEASIBLE:
            return None if y is None else self.checker.infeasibility(y)
        if answer.status is Status.UNBOUNDED:
            return None if x is None else self.checker.unboundedness(x)
        if x is None or y is None:
            return None
        finding = self.checker.optimum(x, y)
        if finding.error * self.checker.accuracy > _INACCURATE and not finding.feasible:
            # A solver that stalls on an infeasible program has often come close to a ray.
            ray = self.checker.infeasibility(y)
            if ray.passes:
                return ray
        return finding if np.isfinite(finding.error) else None

    def _keep(self, finding: Finding, solver: str) -> None:
        self.finders[finding] = solver
        if finding.status is not Status.OPTIMAL:
            if finding.passes and (self.ray is None or finding.error < self.ray.error):
                self.ray = finding
        elif self.point is None or _rank(finding) < _rank(self.point):
            self.point = finding

    def _best(self, solver: str) -> Result:
        point, ray = self.point, self.ray
        if point and point.passes:
            return self._result(point, Status.OPTIMAL)
        if point and self._is_near:
            return self._result(point, Status.INACCURATE)
        if ray:
            return self._result(ray, ray.status)
        return Result(Status.SOLVER_FAILED, solver, notes=tuple(self.notes))

    def _result(self, finding: Finding, status: Status) -> Result:
        x: Array | None = None if finding.x is None else self.units.primal(finding.x)
        y: Array | None = None if finding.y is None else self.units.dual(finding.y)
        value = None
        if x is not None and y is not None:
            value = float(self.program.c @ x) + self.program.offset
        return Result(status, self.finders[finding], x, y, value, tuple(self.notes))


def _rank(point: Finding) -> tuple[float, float]:
    return max(point.error, 1), point.doubt
