"""The best point known of an integer program, checked on the program as it was given."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from droc.backends.audit import Audit, Verdict
from droc.backends.edits import expanded
from droc.backends.propagation import round_off
from droc.backends.result import Result
from droc.backends.subproblem import substituted
from droc.ir.arrays import Array
from droc.ir.program import ConicProgram, Status
from droc.ir.tolerances import INACCURATE_ERROR


@dataclass(frozen=True)
class Gap:
    """The difference between two values of the objective that does not matter."""

    relative: float
    absolute: float = 0.0

    def at_least(self, relative: float) -> "Gap":
        return Gap(max(self.relative, relative), self.absolute)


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

    @property
    def is_zero(self) -> bool:
        return abs(self.value) <= 10 * self.error

    def is_below(self, other: "Estimate", gap: Gap) -> bool:
        """By more than the gap. Zero has no size, so there the errors decide."""
        if np.isinf(self.value) or np.isinf(other.value):
            return self.value < other.value
        size = max(abs(self.value), abs(other.value))
        both_zero = size <= 10 * (self.error + other.error)
        return other.value - self.value > max(gap.relative * size, gap.absolute) and not both_zero


class Incumbent:
    """`best` has passed every check; `rough` is the best of the points that have not.

    `allowed` is the gap that the user's options grant to the integer solver.
    """

    def __init__(
        self,
        program: ConicProgram,
        solve: Callable[[ConicProgram, Audit | None], Result],
        audit: Audit | None,
        accuracy: float,
        allowed: Gap,
    ) -> None:
        self.program, self._solve, self._audit, self.accuracy = program, solve, audit, accuracy
        self.gap = allowed.at_least(accuracy / 2)
        self.solver_gap = allowed.at_least(5 * accuracy)  # two solves' errors lie between
        self.best: Result | None = None
        self.rough: Result | None = None
        self.estimate = self._rough_estimate = Estimate(np.inf)
        self.unbounded = False
        self._tried: dict[bytes, tuple[Status, Estimate]] = {}

    @property
    def point(self) -> Array | None:
        return None if self.best is None else self.best.x

    @property
    def ceiling(self) -> float:
        """A value that the optimum is safely below."""
        known = self.estimate
        return known.value + INACCURATE_ERROR * abs(known.value) + 10 * known.error

    @property
    def is_in_doubt(self) -> bool:
        """Whether a point that failed its checks seems to be the better one."""
        return self.may_improve(self._rough_estimate)

    def may_improve(self, bound: Estimate) -> bool:
        return bound.is_below(self.estimate, self.gap)

    def offer(self, x: Array, solver: str) -> tuple[Status, Estimate]:
        """Find the best point with the integers of x, rounded, and keep it if it is better."""
        values = np.round(x[self.program.integer]) + 0.0  # no negative zero
        if (key := values.tobytes()) not in self._tried:
            self._tried[key] = self._complete(values, solver)
        return self._tried[key]

    def _complete(self, values: Array, solver: str) -> tuple[Status, Estimate]:
        fixed, free = np.zeros(len(self.program.c)), np.ones(len(self.program.c), dtype=bool)
        fixed[self.program.integer], free[self.program.integer] = values, False
        rest = substituted(self.program, fixed, free)

        def audit(x: Array, value: float) -> Verdict:
            """Only a better point is worth the cost of an audit."""
            wanted = value < self.estimate.value
            return (
                self._audit(fixed + expanded(x, free), value)
                if self._audit and wanted
                else Verdict(0)
            )

        result = self._solve(rest, audit if self._audit else None)
        self.unbounded |= result.status is Status.UNBOUNDED
        if result.value is None or result.x is None:
            return result.status, Estimate(np.inf)
        estimate, good = Estimate.of(rest, result), result.status is Status.OPTIMAL
        point, notes = fixed + expanded(result.x, free), () if good else result.notes
        found = Result(result.status, solver, point, None, result.value, notes)
        if good and estimate.value < self.estimate.value:
            self.best, self.estimate = found, estimate
        elif not good and estimate.value < self._rough_estimate.value:
            self.rough, self._rough_estimate = found, estimate
        return result.status, estimate
