"""The conservative answer starts the search over samples, and stands if that finds no better."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from droc.algebra.substitution import substitute
from droc.backends.options import SolveOptions
from droc.ir.arrays import Array, distinct
from droc.ir.errors import DrocError
from droc.ir.expr import Expr
from droc.ir.model import Model, Objective, Requirement
from droc.ir.program import Status
from droc.ir.symbols import Symbols
from droc.ir.tolerances import DEFAULT_TOLERANCE
from droc.passes.chance.knapsack import Knapsack
from droc.passes.pipeline import Answer, Judge, Lowered, lower

_Statement = TypeVar("_Statement", Requirement, Objective)
_SAFE = "The search was cut short, so these are the decisions of the conservative form."


@dataclass(frozen=True, eq=False)
class Binaries:
    """`ids` are those of the samples and constraints that `may_go`; `rows` are theirs."""

    ids: Array
    may_go: Array
    rows: Expr
    knapsack: Knapsack

    def at(self, symbols: Symbols, decisions: Array, values: Array) -> Array:
        """Values that suit these decisions: the samples that fail, and more if there is room."""
        ids = self.rows.symbols()
        ids = distinct(np.concatenate([decisions, ids[symbols.owner[ids] < 0]]))
        rows = substitute(symbols.fork(), self.rows.flat, ids, Expr.of(values[ids]))
        worst = rows.constant.reshape(self.rows.shape).max(axis=2)
        if self.knapsack.suffices:
            order = np.argsort(np.where(self.may_go, -worst, np.inf), axis=0)
            load = np.take_along_axis(self.knapsack.weights, order, axis=0).cumsum(axis=0)
            lost = np.take_along_axis(load <= self.knapsack.capacity, order.argsort(axis=0), axis=0)
        else:
            has_threshold = len(ids) > len(decisions)  # of a VaR, whose value is not known here
            lost = (worst > DEFAULT_TOLERANCE * np.ptp(worst, axis=0)) & (not has_threshold)
        return np.asarray(lost[self.may_go])


def convex_options(options: SolveOptions) -> SolveOptions:
    """For the continuous programs on which a safe answer rests. No limit cuts them short."""
    return SolveOptions(tolerance=options.tolerance)


def conservative_answer(
    model: Model, options: SolveOptions, judge: Judge | None = None
) -> Answer | None:
    """With the default rule in place of `using integers`; None if that gives no point."""
    requirements = list(map(_without_integers, model.requirements))
    goal = model.objective and _without_integers(model.objective)
    options = replace(options, solver=None, options={}, verbose=False).started(0.5)
    try:
        plan = lower(replace(model, requirements=requirements, objective=goal), options)
        whole = len(plan.program.integer) > 0
        answer = plan.run(options, judge) if whole else _continuous(plan, options, judge)
    except DrocError:
        return None
    return answer if answer.status is Status.OPTIMAL or answer.is_feasible else None


def run_from_conservative(plan: Lowered, options: SolveOptions, judge: Judge | None) -> Answer:
    """A search with no limit seldom needs that answer, which can cost more than the search."""
    may_stop = len(plan.program.integer) and (options.seconds_left < np.inf or options.options)
    safe = conservative_answer(plan.given, options, judge) if may_stop else None
    start = None if safe is None else _start(plan, safe)
    answer = replace(plan, program=replace(plan.program, start=start)).solve(options, judge)
    if answer.status not in (Status.INACCURATE, Status.SOLVER_FAILED):
        return answer
    safe = safe if may_stop else conservative_answer(plan.given, options, judge)
    if safe is None:
        return answer
    assert safe.objective is not None
    sense, found = plan.program.sense, answer.objective
    if found is None or not answer.is_feasible or sense * found > sense * safe.objective:
        notes = *answer.notes, _SAFE
        kept = replace(safe, outline=answer.outline, duals={}, notes=notes, bound=answer.bound)
        answer = replace(kept, status=Status.INACCURATE, is_feasible=True)
    if answer.bound is None:
        answer = replace(answer, bound=_relaxed_value(plan, options))
    return answer


def _without_integers(statement: _Statement) -> _Statement:
    return replace(statement, using=None) if statement.using == "integers" else statement


def _start(plan: Lowered, safe: Answer) -> Array | None:
    assert safe.values is not None
    symbols, own = plan.model.symbols, [d.ids.ravel() for d in plan.model.decisions]
    decisions = distinct(np.concatenate([np.zeros(0, dtype=np.int64), *own]))
    values = np.zeros(symbols.count)
    values[decisions] = safe.values[decisions]
    try:
        for binaries in plan.ctx.attached.get(Binaries, []):
            values[binaries.ids] = binaries.at(symbols, decisions, values)
    except DrocError:  # a row has no value at these decisions
        return None
    return np.asarray(values[plan.assembly.ids[plan.program.integer]])


def _continuous(plan: Lowered, options: SolveOptions, judge: Judge | None = None) -> Answer:
    """On linear programs with a row for each sample, the simplex method is much the faster."""
    options = convex_options(options)
    if plan.program.problem_class == "LP":
        answer = plan.solve(replace(options, solver="highs"), judge)
        if answer.status not in (Status.INACCURATE, Status.SOLVER_FAILED):
            return answer
    return plan.solve(options, judge)


def _relaxed_value(plan: Lowered, options: SolveOptions) -> float | None:
    relaxation = replace(plan.program, integer=plan.program.integer[:0])
    answer = _continuous(replace(plan, program=relaxation), options)
    return answer.objective if answer.status is Status.OPTIMAL else None
