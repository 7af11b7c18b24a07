"""Solving a model with its far bounds set aside, and checking afterwards that they play no part.

Without them the sets are larger: the decisions are safe, and the value is no better than the true
one. With them drawn in, the value is no worse. Where the two meet, the first answer stands.
Otherwise the model is solved as written, and its value must lie between them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from droc.algebra.substitution import unwrap
from droc.atoms.risk import SUP, E
from droc.backends.options import SolveOptions
from droc.ir.derivation import Step, Theorem
from droc.ir.errors import DrocError
from droc.ir.model import Model
from droc.ir.program import Guarantee, Status
from droc.ir.symbols import DISTRIBUTION
from droc.methods.choice import plan_for
from droc.methods.method import Plan
from droc.passes.analysis.far_bounds import NEAR, farthest_bound, has_far_bounds, with_far_bounds_at
from droc.passes.pipeline import Answer

Planner = Callable[[Model, SolveOptions], Plan]
Run = Callable[[Model, Plan, SolveOptions], Answer]

RULE = Theorem("set far bounds aside", "a worst case grows with its set")


def run_bracketed(
    model: Model, plan: Plan, options: SolveOptions, run: Run, planner: Planner = plan_for
) -> Answer:
    """What `run(model, plan, options)` should give, even if far bounds spoil its program."""
    if not any(map(has_far_bounds, model.blocks)):
        return run(model, plan, options)
    optimum_at = partial(_optimum_at, model, options, run, planner)
    safe = optimum_at(np.inf, plan.outline().guarantee)
    if safe is None:
        return run(model, plan, options)
    if model.objective is None or safe.objective is None:
        return safe
    sense = model.objective.sense
    least, most = -np.inf, sense * safe.objective
    margin = options.accuracy * (abs(most) + _unit_of_objective(model) / 100)
    for distance in (NEAR, NEAR**2, NEAR**3):
        if distance >= max(map(farthest_bound, model.blocks)):
            break
        inner = optimum_at(distance, safe.outline.guarantee)
        if inner is None or inner.objective is None:
            continue
        if abs(most - sense * inner.objective) <= margin / 2:
            return safe
        least = sense * inner.objective if distance == NEAR else least
    answer = run(model, plan, options)
    if answer.status is Status.OPTIMAL and answer.objective is not None:
        is_exact = safe.outline.guarantee is Guarantee.EXACT
        if not is_exact or least - 10 * margin <= sense * answer.objective <= most + 10 * margin:
            return answer
    return _as_conservative(model, safe)


def _optimum_at(
    model: Model,
    options: SolveOptions,
    run: Run,
    planner: Planner,
    distance: float,
    wanted: Guarantee,
) -> Answer | None:
    """With the far bounds moved; None if there is no optimum with as good a guarantee."""
    moved = replace(model, blocks=[with_far_bounds_at(block, distance) for block in model.blocks])
    options = options.started(0.5)
    try:
        plan = planner(moved, options)
        if plan.outline().guarantee not in (Guarantee.EXACT, wanted):
            return None
        answer = run(moved, plan, options)
    except DrocError:  # the rule, or the chosen solver, needs the bounds as they are
        return None
    return answer if answer.status is Status.OPTIMAL else None


def _unit_of_objective(model: Model) -> float:
    """The weight of its probabilities and means of outcomes, against which a value can be 0."""
    assert model.objective is not None
    symbols = model.symbols
    terms = unwrap(symbols, model.objective.expr.flat, SUP)
    is_plain = symbols.is_op(terms.right, E) & (symbols.depends[terms.right] == DISTRIBUTION)
    return float(np.abs(terms.val[is_plain & (terms.left == 0)]).sum())


def _as_conservative(model: Model, safe: Answer) -> Answer:
    span = next(block.span for block in model.blocks if has_far_bounds(block))
    reason = "bounds far beyond the outcomes' spread spoil the program, so they are left out"
    step = Step(RULE, span, reason, Guarantee.CONSERVATIVE)
    return replace(safe, outline=safe.outline.with_steps(step))
