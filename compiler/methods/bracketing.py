"""Solving a model with its far bounds set aside, and checking afterwards that they play no part.

Without them the sets are larger: the decisions are safe, and the value is no better than the true
one. With them drawn in, the value is no worse. Where the two meet, the first answer stands.
Otherwise the model is solved as written, and its value must lie between them.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from droc.algebra.substitution import unwrap
from droc.backends.options import SolveOptions
from droc.ir.derivation import Step, Theorem
from droc.ir.errors import DrocError
from droc.ir.model import Model
from droc.ir.program import Guarantee, Status
from droc.ir.symbols import DISTRIBUTION
from droc.methods.choice import method_for
from droc.methods.method import Method
from droc.passes.analysis.far_bounds import NEAR, farthest_bound, has_far_bounds, with_far_bounds_at
from droc.passes.pipeline import Answer, Lowered, lower

Plan = Lowered | Method
Run = Callable[[Model, Plan, SolveOptions], Answer]

RULE = Theorem("set far bounds aside", "a worst case grows with its set")


def run_bracketed(model: Model, plan: Plan, options: SolveOptions, run: Run) -> Answer:
    """What `run(model, plan, options)` should give, even if far bounds spoil its program."""
    if not any(map(has_far_bounds, model.blocks)):
        return run(model, plan, options)
    trials = _Trials(model, plan, options, run)
    safe = trials.at(np.inf, plan.outline().guarantee)
    if safe is None:
        return run(model, plan, trials.options(1))
    if model.objective is None or safe.objective is None:
        return safe
    sense = model.objective.sense
    least, most = -np.inf, sense * safe.objective
    room = options.accuracy * (abs(most) + _unit_of_objective(model) / 100)
    for distance in (NEAR, NEAR**2, NEAR**3):
        if distance >= max(map(farthest_bound, model.blocks)):
            break
        inner = trials.at(distance, safe.outline.guarantee)
        if inner is None or inner.objective is None:
            continue
        if abs(most - sense * inner.objective) <= room / 2:
            return safe
        least = sense * inner.objective if distance == NEAR else least
    answer = run(model, plan, trials.options(1))
    if answer.status is Status.OPTIMAL and answer.objective is not None:
        is_exact = safe.outline.guarantee is Guarantee.EXACT
        if not is_exact or least - 10 * room <= sense * answer.objective <= most + 10 * room:
            return answer
    return _as_conservative(model, safe)


class _Trials:
    def __init__(self, model: Model, plan: Plan, options: SolveOptions, run: Run) -> None:
        self.model, self.plan, self.given, self.run = model, plan, options, run
        self.start = time.monotonic()

    def options(self, share: float) -> SolveOptions:
        """With a share of the time that is left."""
        if self.given.time_limit is None:
            return self.given
        left = self.given.time_limit - (time.monotonic() - self.start)
        return replace(self.given, time_limit=max(left * share, 1e-3))

    def at(self, distance: float, guarantee: Guarantee) -> Answer | None:
        """The optimum with the far bounds moved; None if there is none with as good a guarantee."""
        blocks = [with_far_bounds_at(block, distance) for block in self.model.blocks]
        moved = replace(self.model, blocks=blocks, warnings=[])
        try:
            plan = (None if isinstance(self.plan, Lowered) else method_for(moved)) or lower(moved)
            if plan.outline().guarantee not in (Guarantee.EXACT, guarantee):
                return None
            answer = self.run(moved, plan, self.options(0.5))
        except DrocError:  # the rule, or the chosen solver, needs the bounds as they are
            return None
        return answer if answer.status is Status.OPTIMAL else None


def _unit_of_objective(model: Model) -> float:
    """The weight of its probabilities and means of outcomes, against which a value can be 0."""
    assert model.objective is not None
    symbols = model.symbols
    terms = unwrap(symbols, model.objective.expr.flat, "sup")
    is_plain = symbols.is_op(terms.right, "E") & (symbols.depends[terms.right] == DISTRIBUTION)
    return float(np.abs(terms.val[is_plain & (terms.left == 0)]).sum())


def _as_conservative(model: Model, safe: Answer) -> Answer:
    span = next(block.span for block in model.blocks if has_far_bounds(block))
    reason = "bounds far beyond the outcomes' spread spoil the program, so they are left out"
    step, outline = Step(RULE, span, reason, Guarantee.CONSERVATIVE), safe.outline
    guarantee = max(outline.guarantee, step.guarantee, key=list(Guarantee).index)
    return replace(
        safe, outline=replace(outline, guarantee=guarantee, steps=(*outline.steps, step))
    )
