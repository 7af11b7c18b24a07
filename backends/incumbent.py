"""The best point known of an integer program, checked on the program as it was given."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from droc.backends.audit import Audit
from droc.backends.propagation import round_off
from droc.backends.result import Result
from droc.backends.subproblem import substituted
from droc.ir.arrays import Array
from droc.ir.program import ConicProgram, Status

ROUGH = 1e-3  # the relative error of the worst result that is still called inaccurate


@dataclass(frozen=True)
class Estimate:
    """A value of the objective, and how far the errors of its solve may have moved it."""

    value: float
    error: float = 0.0

    @classmethod
    def of(cls, program: ConicProgram, result: Result) -> "Estimate":
        assert result.x is not None and result.value is not None
        c, x, y = program.c, result.x, result.y
        error = round_off(abs(c) @ abs(x) + abs(program.offset), np.array(0))
        if y is not None:
            error += abs(c @ x + program.b @ y) + abs(x) @ abs(program.A.T @ y + c)
        return cls(result.value, float(error))

    def is_below(self, other: "Estimate", gap: float) -> bool:
        """By more than this relative gap. Zero has no size, so there the errors decide."""
        if np.isinf(self.value) or np.isinf(other.value):
            return self.value < other.value
        both_zero = max(abs(self.value), abs(other.value)) <= 10 * (self.error + other.error)
        return self.value < other.value - gap * abs(other.value) and not both_zero


class Incumbent:
    """`best` has passed every check; `rough` is the best of the points that have not."""

    def __init__(
        self,
        program: ConicProgram,
        solve: Callable[[ConicProgram], Result],
        audit: Audit | None,
        accuracy: float,
    ) -> None:
        self.program, self._solve, self._audit, self.accuracy = program, solve, audit, accuracy
        self.best: Result | None = None
        self.rough: Result | None = None
        self.estimate = self._rough_estimate = Estimate(np.inf)
        self.unbounded = False
        self._tried: dict[bytes, Result] = {}

    @property
    def point(self) -> Array | None:
        return None if self.best is None else self.best.x

    @property
    def ceiling(self) -> float:
        """A value that the optimum is safely below."""
        return self.estimate.value + ROUGH * abs(self.estimate.value) + 10 * self.estimate.error

    @property
    def is_in_doubt(self) -> bool:
        """Whether a point that failed its checks seems to be the better one."""
        return self.may_improve(self._rough_estimate)

    def may_improve(self, bound: Estimate) -> bool:
        return bound.is_below(self.estimate, self.accuracy / 2)

    def offer(self, x: Array, solver: str) -> Result:
        """The best point that has the integers of x, rounded. It is kept if it is an advance."""
        values = np.round(x[self.program.integer]) + 0.0  # no negative zero
        if (key := values.tobytes()) not in self._tried:
            self._tried[key] = self._complete(values, solver)
        return self._tried[key]

    def _complete(self, values: Array, solver: str) -> Result:
        point, free = np.zeros(len(self.program.c)), np.ones(len(self.program.c), dtype=bool)
        point[self.program.integer], free[self.program.integer] = values, False
        rest = substituted(self.program, point, free)
        result = self._solve(rest)
        self.unbounded |= result.status is Status.UNBOUNDED
        if result.value is None or result.x is None:
            return Result(result.status, solver)
        point[free] = result.x
        estimate = Estimate.of(rest, result)
        found = Result(result.status, solver, point, None, result.value)
        if estimate.value >= self.estimate.value:
            return found
        if self._audit and not (verdict := self._audit(point, result.value)).passes:
            found = replace(found, status=Status.INACCURATE, notes=(verdict.remark,))
        if found.status is Status.OPTIMAL:
            self.best, self.estimate = found, estimate
        elif estimate.value < self._rough_estimate.value:
            self.rough, self._rough_estimate = found, estimate
        return found
