"""The largest worst-case Sharpe ratio with integers, by Dinkelbach's iteration.

A decision beats the ratio s just if its worst s std(R) - E[R] is negative. Each round minimises
that, holds the integers that it finds, and takes the best ratio over the other decisions as the
next s. No choice of integers can recur, so the search ends, when none beats s.
"""

from dataclasses import dataclass, replace

import numpy as np

from droc.algebra import build
from droc.atoms.risk import STD
from droc.backends.options import SolveOptions
from droc.ir.constraints import nonnegative
from droc.ir.derivation import Step, Theorem
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.ir.model import Objective, Requirement
from droc.ir.program import Guarantee, Status
from droc.methods.method import Plan
from droc.passes.context import Context
from droc.passes.pipeline import Answer, Judge, Lowered, Outline, lower
from droc.passes.rule import Declined
from droc.passes.sharpe import LEAST_RATIO, Ratio, lower_ratio
from droc.passes.statements import maximises_sharpe

_THEOREM = Theorem(
    "search over the Sharpe ratio",
    "Dinkelbach's iteration",
    r"s \leftarrow \mathrm{sharpe}(R(x)), \quad"
    r" x \in \arg\min \sup (s \, \mathrm{std}(R) - \mathbb{E}[R])",
)
_MOST_ROUNDS = 50
_LAST_SECONDS = 2.0  # to make use of integers that were found at the time limit
_DEEPEST = 1e3  # in sizes of the best return so far, for a round that would have no minimum


@dataclass(frozen=True, eq=False)
class SharpeSearch(Plan):
    name = "search over the Sharpe ratio"

    ratio: Ratio
    first: Lowered

    @staticmethod
    def match(ctx: Context) -> "SharpeSearch | Declined":
        if not maximises_sharpe(ctx.model) or not ctx.symbols.integer.any():
            return Declined()
        ratio = Ratio.of(ctx.model)
        return SharpeSearch(ratio, _round(ratio, LEAST_RATIO, _unit(ratio), ctx.options))

    def objection(self) -> NoRuleError:
        assert self.ratio.model.objective is not None
        return NoRuleError(
            "with integers, the best Sharpe ratio is found by a sequence of programs",
            self.ratio.model.objective.span,
            "solve the model; or for one program, require sharpe(R) >= s",
        )

    def outline(self) -> Outline:
        assert self.ratio.model.objective is not None
        condition = "it ends only when no choice of integers beats the ratio"
        step = Step(_THEOREM, self.ratio.model.objective.span, condition, Guarantee.EXACT)
        return self.first.outline().with_steps(step)

    def run(self, options: SolveOptions, judge: Judge | None = None) -> Answer:
        ratio, outline = self.ratio, self.outline()
        program, level, unit = self.first, LEAST_RATIO, _unit(ratio)
        best: Answer | None = None
        for _ in range(_MOST_ROUNDS):
            found = program.run(options)
            if found.status is Status.UNBOUNDED:
                found = _round(ratio, level, unit, options, _DEEPEST).run(options)
            answer = (
                found if found.values is None else self._with_integers_of(found, options, judge)
            )
            if answer and answer.objective is None:
                if best is None or answer.status is Status.UNBOUNDED:
                    return replace(answer, outline=outline)
                return _cut_short(best, answer)
            if not answer or answer.objective is None or ratio.at(answer.objective) <= level:
                if found.status is not Status.OPTIMAL:
                    break
                if best is None:
                    raise ratio.not_positive()
                return best
            best, unit = answer, _unit(ratio, answer)
            level = ratio.at(answer.objective) * (1 + options.accuracy)
            if options.expired:
                break
            program = _round(ratio, level, unit, options)
        if best is None:
            return Answer(Status.SOLVER_FAILED, outline, found.solver, notes=found.notes)
        return _cut_short(best, found)

    def _with_integers_of(
        self, found: Answer, options: SolveOptions, judge: Judge | None
    ) -> Answer | None:
        """The best ratio with these integers; None if it is not positive."""
        options = options.with_at_least(_LAST_SECONDS)
        answer = lower_ratio(self.ratio, options, integers=found.values).best(options, judge)
        if answer is None:
            return None
        doubts = (step for step in answer.outline.steps if step.guarantee is not Guarantee.EXACT)
        outline = self.outline().with_steps(*doubts)
        return replace(answer, outline=outline, solver=found.solver, duals={})


def _cut_short(best: Answer, last: Answer) -> Answer:
    note = "the search over the Sharpe ratio was cut short, so other integers may do better"
    return replace(best, status=Status.INACCURATE, notes=(*last.notes, note))


def _unit(ratio: Ratio, at: Answer | None = None) -> float:
    """The size of the return's terms, at an answer or else where each decision is 1."""
    gain = ratio.gain
    sizes = np.ones(len(gain.val)) if at is None or at.values is None else at.values[gain.left]
    return float(np.linalg.norm(np.bincount(gain.right, gain.val * sizes))) or 1.0


def _round(
    ratio: Ratio, level: float, unit: float, options: SolveOptions, deepest: float = np.inf
) -> Lowered:
    """Its value ends near 1, since a solve is judged beside its value."""
    model, goal = Context.of(ratio.feasibility).model, ratio.model.objective
    assert goal is not None
    symbols, gain = model.symbols, ratio.gain / unit
    spread = build.functional(symbols, STD, gain.reshape(1, 1))
    excess = symbols.variable(1)
    rows: list[Expr] = [excess - spread * level + build.expectation(symbols, gain)]
    rows += [excess + deepest] if np.isfinite(deepest) else []
    added = [Requirement(replace(nonnegative(row), span=goal.span), ()) for row in rows]
    objective = Objective(excess.reshape() / max(level, 0.01) + 1, 1, goal.span)
    return lower(
        replace(model, requirements=[*model.requirements, *added], objective=objective), options
    )
