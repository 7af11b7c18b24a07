"""A first guess at a conflict among many clauses, from one certificate of infeasibility."""

from dataclasses import replace

import numpy as np

from droc.backends.driver import solve
from droc.backends.duality import without_objective
from droc.diagnosis.clauses import Clause
from droc.diagnosis.trials import Trials
from droc.ir.model import Model
from droc.ir.program import Status
from droc.methods.choice import plan_for
from droc.passes.pipeline import Lowered

_FEW = 12  # so many clauses take fewer trials by bisection alone
_SHARE = 1e-6


def bystanders(trials: Trials, model: Model, clauses: list[Clause]) -> list[Clause]:
    """Those that the certificate does not use. A trial must still confirm that they can go."""
    if len(clauses) <= _FEW or trials.expired():
        return []
    lowered = plan_for(model, trials.options(), prefer_program=True)
    if not isinstance(lowered, Lowered):
        return []
    program = replace(without_objective(lowered.program), integer=lowered.program.integer[:0])
    result = solve(program, trials.options())
    if result.status is not Status.INFEASIBLE or result.y is None:
        return []
    weight = np.abs(result.y) * (abs(program.A) @ np.ones(len(program.c)) + np.abs(program.b))
    counts = weight > _SHARE * weight.max()
    used = {
        constraint.span
        for constraint, start in lowered.assembly.starts.items()
        if counts[start : start + constraint.cone.rows].any()
    }
    # The rows of `binary` belong to its whole declaration, and those of a goal to its statement.
    return [clause for clause in clauses if used.isdisjoint((clause.span, clause.node.span))]
