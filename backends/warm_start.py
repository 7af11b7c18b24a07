"""A sequence of similar linear programs, each solved by the simplex method from the last basis.

The answers pass the same checks as any other. One is kept only if the model's decisions are the
same at every optimum, since otherwise an interior-point method would return other decisions.
"""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from droc.backends import driver
from droc.backends.audit import Audit
from droc.backends.options import SolveOptions
from droc.backends.presolve import canonical, reduce
from droc.backends.result import Result
from droc.backends.search import Search
from droc.backends.solvers.highs import Highs
from droc.ir.arrays import Array
from droc.ir.errors import DrocError
from droc.ir.program import ConicProgram, Status

_SMALL = 10_000  # nonzeros below which the solver takes less time than the compiler
_FIRST_CREDIT = 3  # in ordinary solves
_TILT = 1e-6  # of the costs of an equilibrated program; far above the dual feasibility tolerance
_SAME = 1e-8


class WarmStart:
    """Its `solve` stands in for the driver's.

    The simplex method may spend the time that it has saved so far, and a few ordinary solves' worth
    to begin with. So a sequence that does not suit it takes little longer than it would have.
    """

    def __init__(self) -> None:
        self._bases: dict[tuple[int, ...], Any] = {}  # by the shape of the program
        self._ordinary = 0.0  # the seconds that the last ordinary solve took
        self._longest = 0.0
        self._saved = 0.0

    def solve(self, program: ConicProgram, options: SolveOptions, audit: Audit | None) -> Result:
        credit = self._saved + _FIRST_CREDIT * self._longest
        if credit > self._ordinary / 4 and _suits(program, options):
            start = time.monotonic()
            limited = replace(options, deadline=start + min(credit, options.seconds_left / 2))
            result = self._by_simplex(program, limited, audit)
            self._saved -= time.monotonic() - start
            if result:
                self._saved += self._ordinary
                return result
        start = time.monotonic()
        result = driver.solve(program, options, audit)
        self._ordinary = time.monotonic() - start
        self._longest = max(self._longest, self._ordinary)
        return result

    def _by_simplex(
        self, program: ConicProgram, options: SolveOptions, audit: Audit | None
    ) -> Result | None:
        reduced = reduce(canonical(program))
        is_decision = np.zeros(len(program.c), dtype=bool)
        for decision in program.decisions:
            is_decision[decision.index] = True
        if reduced.infeasible or reduced.ray is not None:
            return None
        simplex = _Simplex(self._bases, is_decision[reduced.columns].nonzero()[0])
        try:
            result = Search(reduced.program, options, reduced.narrowed(audit)).run([simplex])
        except _NoUniqueOptimum:
            return None
        return reduced.restore(result) if result.status is Status.OPTIMAL else None


class _NoUniqueOptimum(DrocError):
    """Ends the search, which would otherwise try other units and settings."""


class _Simplex(Highs):
    def __init__(self, bases: dict[tuple[int, ...], Any], decisions: Array) -> None:
        self._bases, self._decisions = bases, decisions.astype(np.int32)

    def run(self, highs: Any, program: ConicProgram) -> None:
        shape = highs.getNumRow(), highs.getNumCol()
        highs.setOptionValue("simplex_strategy", 0)  # primal or dual, whichever the basis suits
        if shape in self._bases:
            highs.setBasis(self._bases[shape])
        x = self._optimum(highs, program)
        self._bases[shape] = highs.getBasis()
        # A face of optima has different ends under opposite tilts of the decisions' costs.
        columns, costs = self._decisions, program.c[self._decisions]
        tilt = _TILT * np.random.default_rng(0).uniform(0.5, 1.5, len(columns))
        for sign in (1, -1, 0):
            highs.changeColsCost(len(columns), columns, costs + sign * tilt)
            if not np.allclose(self._optimum(highs, program), x, _SAME, _SAME):
                raise _NoUniqueOptimum("the optimal decisions are not unique")

    def _optimum(self, highs: Any, program: ConicProgram) -> Array:
        super().run(highs, program)
        if highs.getModelStatus().name != "kOptimal":
            raise _NoUniqueOptimum("the simplex method found no optimum")
        return np.array(highs.getSolution().col_value)[self._decisions]


def _suits(program: ConicProgram, options: SolveOptions) -> bool:
    is_linear = not len(program.integer) and all(cone.is_linear for cone in program.K)
    is_free = options.solver is None and not options.options
    return is_linear and is_free and program.A.nnz >= _SMALL and Highs().why_unusable() is None
