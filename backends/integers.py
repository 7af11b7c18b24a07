"""Solve a program with integers.

A solver is given the program with its bounds propagated and each big M tightened. Its integers are
rounded and fixed, and the rest is solved and checked afresh, so the point is known to be feasible
and to have the value claimed. The solver's claim of optimality is accepted only where the numbers
are well scaled; elsewhere droc's own branch and bound checks it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, tee
from typing import TypeAlias

import numpy as np

from droc.backends.audit import Audit
from droc.backends.branching import BranchAndBound
from droc.backends.claims import Claim, ask
from droc.backends.incumbent import Estimate, Gap, Incumbent
from droc.backends.integer_problem import IntegerProblem
from droc.backends.interface import Backend, Unit
from droc.backends.option_units import largest
from droc.backends.options import SolveOptions
from droc.backends.propagation import Propagator
from droc.backends.result import Result
from droc.backends.subproblem import Subproblem
from droc.ir.program import ConicProgram, Status

_Solve: TypeAlias = Callable[[ConicProgram, SolveOptions, Audit | None], Result]

_DOMINANT = 100  # the value over its variable part, beyond which the constant blurs the gap
_RESERVED = 0.1  # the share of the time limit that is kept for checking the last point

# Limits on the nodes of droc's branch and bound.
_SECOND_OPINION = 64  # on a claim that passed its checks
_SECOND_OPINION_NONZEROS = 200_000  # in all of those nodes together
_TURN = 1000  # before the next solver is tried
_MOST_NODES = 20_000


def solve_integer(
    program: ConicProgram,
    backends: Iterable[Backend],
    options: SolveOptions,
    solve: _Solve,
    audit: Audit | None = None,
) -> Result:
    """`solve` takes continuous programs. UNBOUNDED says only that the relaxation is."""
    backends, again = tee(backends)
    result = _solve(program, backends, options, solve, audit)
    if result.status is not Status.OPTIMAL or result.x is None or result.value is None:
        return result
    if abs(result.value) <= _DOMINANT * abs(program.c @ result.x) or options.options:
        return result
    # A large constant widens the relative gap, but must not change the decisions.
    constant = program.offset
    with_constant = audit and (lambda x, value: audit(x, value + constant))
    finer = _solve(replace(program, offset=0.0), again, options, solve, with_constant)
    if finer.status is not Status.OPTIMAL or finer.value is None:
        return result
    return replace(finer, value=finer.value + constant)


def _solve(
    program: ConicProgram,
    backends: Iterator[Backend],
    options: SolveOptions,
    solve: _Solve,
    audit: Audit | None,
) -> Result:
    first = next(backends)
    first.check_options(program, options)
    box = Propagator(program).optimal_box()
    if box is None:
        return Result(Status.INFEASIBLE, first.name)

    reserve, searching = _RESERVED * options.seconds_left, options.started(1 - _RESERVED)

    def solve_rest(rest: ConicProgram, audit: Audit | None) -> Result:
        """A solver that overruns its limit must not use up the time for checking its point."""
        return _continuous(rest, first, options.with_at_least(reserve), solve, audit)

    given = {} if first.branched_by_droc else options.options
    allowed = Gap(largest(Unit.RELATIVE_GAP, first, given), largest(Unit.OBJECTIVE, first, given))
    incumbent = Incumbent(program, solve_rest, audit, options.accuracy, allowed)
    if program.start is not None:
        point = np.zeros(len(program.c))
        point[program.integer] = program.start
        incumbent.offer(point, first.name)
    problem = IntegerProblem(
        incumbent, box, lambda node: _continuous(node, first, searching, solve)
    )
    return _Attempts(problem, first, searching).run(backends)


def _continuous(
    program: ConicProgram,
    backend: Backend,
    options: SolveOptions,
    solve: _Solve,
    audit: Audit | None = None,
) -> Result:
    """A checked solve on behalf of an integer solver."""
    if backend.branched_by_droc and (options.solver or options.options):
        return solve(program, replace(options, solver=backend.name), audit)
    anyone = SolveOptions(tolerance=options.tolerance, deadline=options.deadline)
    if backend.name == "highs":  # which ends at a vertex
        result = solve(program, replace(anyone, solver="highs"), audit)
        if result.status not in (Status.INACCURATE, Status.SOLVER_FAILED):
            return result
    return solve(program, anyone, audit)


class _Attempts:
    """Solvers take turns with one branch and bound, until one of them settles the problem."""

    def __init__(self, problem: IntegerProblem, first: Backend, options: SolveOptions) -> None:
        self.problem, self.incumbent = problem, problem.incumbent
        self.first, self.options = first, options
        self.notes: list[str] = []
        self.proved = -np.inf  # by solvers that were stopped
        delegate = None if first.branched_by_droc else self._settles
        self.search = BranchAndBound(problem, first.name, delegate)

    def run(self, others: Iterable[Backend]) -> Result:
        for backend in chain([self.first], others):
            claim = None if backend.branched_by_droc else self._claim(backend)
            if claim and claim.stopped and self.options.options:
                return self._result(settled=False)  # the limit was the user's own
            if claim and self._is_accepted(claim):
                return self._result(settled=True)
            if self._search(_TURN, share=0.5) or self.options.expired:
                break
        settled = self._search(_MOST_NODES if self.first.branched_by_droc else _TURN)
        if not settled:
            self.notes.append("Branch and bound left nodes unsolved.")
        return self._result(settled)

    def _claim(self, backend: Backend) -> Claim | None:
        """The solver's claim on the best-conditioned statement of the problem that can be had."""
        problem, subproblem = self.problem, self.problem.around_incumbent()
        if problem.wide(subproblem).any():
            # With smaller Ms it finds a good point, whose value then bounds the variables.
            ask(backend, self.options, problem, subproblem, capped=True)
            subproblem = problem.around_incumbent()
        known = self.incumbent.best
        claim = self._ask(backend, subproblem)
        if claim is None or claim.stopped or (claim.resolved and self._agrees(claim, found=True)):
            return claim
        if self.incumbent.best is not known:
            return self._ask(backend, problem.around_incumbent())
        return claim if claim.bound and known else self._ask(backend, subproblem, rescale=False)

    def _ask(self, backend: Backend, subproblem: Subproblem, rescale: bool = True) -> Claim | None:
        if not len(subproblem.big_m.program.integer):
            return None
        claim = ask(backend, self.options, self.problem, subproblem, rescale=rescale)
        if claim.bound is None:
            self.notes.append(claim.note)
        self.proved = max(self.proved, claim.proved)
        return claim

    def _agrees(self, claim: Claim, found: bool = False) -> bool:
        """Whether no point known refutes the claim; with `found`, also whether there is one."""
        if claim.bound is None or (found and self.incumbent.best is None):
            return False
        refuted = self.incumbent.estimate.is_below(claim.bound, self.incumbent.solver_gap)
        return not refuted and not self.incumbent.is_in_doubt

    def _is_accepted(self, claim: Claim) -> bool:
        if self._agrees(claim) and not (claim.resolved and claim.well_scaled):
            affordable = _SECOND_OPINION_NONZEROS // self.problem.program.A.nnz
            self._search(self.search.count + min(_SECOND_OPINION, affordable))
        return self._agrees(claim)

    def _settles(self, subproblem: Subproblem) -> bool:
        if self.search.count == 1:
            return False  # the solver has already tried the whole problem
        claim = ask(self.first, self.options, self.problem, subproblem)
        return claim.bound is not None and claim.resolved

    def _search(self, nodes: int, share: float = 1.0) -> bool:
        """Whether it is settled after this many nodes in all, or this share of the time left."""
        turn = self.options.started(share)
        while self.search.has_nodes and self.search.count < nodes and not turn.expired:
            self.search.step()
        return self.search.is_finished or self.incumbent.unbounded

    def _result(self, settled: bool) -> Result:
        incumbent = self.incumbent
        if incumbent.unbounded:
            return Result(Status.UNBOUNDED, self.first.name)
        if settled and not incumbent.is_in_doubt:
            return incumbent.best or Result(Status.INFEASIBLE, self.first.name)
        late = ["The time limit was reached."] * self.options.expired
        notes = *dict.fromkeys(self.notes), *late
        found = incumbent.rough if settled else incumbent.best or incumbent.rough
        bound = None if settled else self._bound()
        if found is None:
            return Result(Status.SOLVER_FAILED, self.first.name, notes=notes, bound=bound)
        found = replace(found, notes=(*found.notes, *notes), is_feasible=found is incumbent.best)
        return replace(found, status=Status.INACCURATE, bound=bound)

    def _bound(self) -> float | None:
        """A solver's bound counts unless the incumbent refutes it."""
        known = self.incumbent.estimate
        is_refuted = known.is_below(Estimate(self.proved), self.incumbent.solver_gap)
        bound = max(self.search.bound, -np.inf if is_refuted else self.proved)
        return float(min(bound, known.value)) if np.isfinite(bound) else None
