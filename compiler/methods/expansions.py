"""Checking the quadratic expansion of a tiny divergence against the value that it gave.

The true ball lies inside a slightly larger ellipsoid. If that gives the same value to within the
tolerance, the first answer stands. Otherwise the larger set's answer is safe, and says so.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from droc.ir.cones import Kind
from droc.ir.derivation import Step, Theorem
from droc.ir.model import Model
from droc.ir.program import Guarantee, Status
from droc.ir.sets import Regime
from droc.passes.pipeline import Answer

RULE = Theorem("enlarge the expansion of a tiny divergence", "Taylor's theorem")


def confirmed(
    model: Model, answer: Answer, accuracy: float, solve: Callable[[Model], Answer]
) -> tuple[Model, Answer]:
    """The answer, and the model that it belongs to."""
    spans = [span for b in model.blocks for regime in b.root.walk() for span in regime.expansions]
    if not spans or answer.status is not Status.OPTIMAL or answer.objective is None:
        return model, answer

    def enlarged(regime: Regime) -> Regime:
        moments = [
            replace(fact, expr=fact.expr + abs(fact.expr.constant) * regime.expansions[fact.span])
            if fact.span in regime.expansions and fact.cone.kind is Kind.NONNEGATIVE
            else fact
            for fact in regime.moments
        ]
        return replace(regime, moments=moments, regimes=[enlarged(r) for r in regime.regimes])

    larger = replace(model, blocks=[replace(b, root=enlarged(b.root)) for b in model.blocks])
    safe = solve(larger)
    difference = inf if safe.objective is None else abs(safe.objective - answer.objective)
    if difference <= accuracy * abs(answer.objective):
        return model, answer
    reason = "the error of the expansion shows in this value, so the ball is slightly enlarged"
    step = Step(RULE, spans[0], reason, Guarantee.CONSERVATIVE)
    return larger, replace(safe, outline=safe.outline.with_steps(step))
