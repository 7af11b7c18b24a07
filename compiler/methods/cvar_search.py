"""The CVaR of a loss with several kinks, by a search over its threshold.

In: an objective with one CVaR of a loss without decisions, under a fact about the mode, for which
one program is not exact.
Out: a sequence of programs, each with the threshold fixed, so that no kink moves.
Formula: sup CVaR(X) = min over t of t + sup E[pos(X - t)]/eps, which is convex in t.
Theorem: Van Parys, Goulart and Morari, section 1.1.
Exact when: the program for a fixed threshold is, and no decision is an integer.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from droc.algebra import build, substitution
from droc.algebra.points import values_at
from droc.algebra.quadratics import variables_of
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ambiguity.unimodal.table import DROP
from droc.atoms.risk import CVAR, SUP
from droc.backends.options import SolveOptions
from droc.ir.derivation import VAN_PARYS, Step, Theorem
from droc.ir.errors import DrocError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.program import Guarantee, Status
from droc.ir.symbols import DECISION, Application, Symbols
from droc.methods.cvar_saddle import worst_rays
from droc.methods.method import Direct, Plan
from droc.passes.context import Context
from droc.passes.pipeline import Answer, Judge, Lowered, Outline, lower
from droc.passes.rule import Declined

RULE = Theorem(
    "search over the threshold of CVaR",
    f"{VAN_PARYS}, section 1.1",
    r"\min_t \; t + \sup \mathbb{E}[(X - t)_+] / \epsilon",
)

# In units of the loss's scale.
_PRECISION = 1e-7
_FARTHEST = 1e7
_GOLDEN = (3 - 5**0.5) / 2
# Off the centre, where a kink at the mode would make the program easier than it is elsewhere.
TYPICAL = 0.37


@dataclass(frozen=True, eq=False)
class ThresholdSearch(Plan):
    name = "the search over the threshold of CVaR"

    model: Model
    options: SolveOptions
    cvar: Application
    has_program: bool  # whether one conservative program still uses the shape

    @staticmethod
    def match(ctx: Context) -> "ThresholdSearch | Declined":
        return ctx.cached(ThresholdSearch, lambda: _search_for(ctx))

    def objection(self) -> DrocError | None:
        if self.has_program:
            return None
        return NoRuleError(
            "there is no single program: with a mode, this CVaR takes a search over its threshold",
            self.cvar.origin.span,
            "use `solve`; or fix the threshold t, and write t + E[pos(X - t)]/eps",
        )

    def outline(self) -> Outline:
        return self._outline

    @cached_property
    def _outline(self) -> Outline:
        return self.program_at(TYPICAL).outline().with_steps(self.step)

    def run(self, options: SolveOptions, judge: Judge | None = None) -> Answer:
        search = Search(self, options)
        _, best = search.least()
        best = replace(best, outline=best.outline.with_steps(self.step))
        if search.around is None or not self._is_the_only_worst_case():
            return best
        low, high = map(self._threshold, search.around)
        return replace(best, measure=worst_rays(self.model, self.cvar, (low, high), options))

    def program_at(self, position: float) -> Lowered:
        goal = self.fixed_in(replace(self.model, requirements=[]), position).objective
        return lower(replace(self.model, objective=goal), self.options)

    def fixed_in(self, model: Model, position: float) -> Model:
        """The model with this CVaR's threshold fixed, which can only raise the CVaR."""
        symbols, goal, loss = model.symbols, model.objective, self.cvar.args[0].flat
        threshold = self._threshold(position)
        saved, symbols.origin = symbols.origin, self.cvar.origin
        excess = build.expectation(symbols, build.maximum(symbols, loss - threshold, 0.0))
        fixed = excess / self.cvar.args[1].constant.item() + threshold
        goal = goal and replace(goal, expr=_put_in(symbols, goal.expr, self.cvar, fixed))
        requirements = []
        for each in model.requirements:
            expr = _put_in(symbols, each.constraint.expr, self.cvar, fixed)
            requirements.append(replace(each, constraint=replace(each.constraint, expr=expr)))
        symbols.origin = saved
        return replace(model, objective=goal, requirements=requirements)

    def _threshold(self, position: float) -> float:
        """The loss at the centre, plus `position` times the loss's scale."""
        symbols, loss = self.model.symbols, self.cvar.args[0].flat
        variables = variables_of(symbols, loss)
        centre = values_at(symbols, loss, variables, np.zeros((1, len(variables))))
        return float(centre.item() + position * loss.magnitudes().item())

    def _is_the_only_worst_case(self) -> bool:
        model, symbols = self.model, self.model.symbols
        assert model.objective is not None
        inside = substitution.unwrap(symbols, model.objective.expr, SUP)
        others = [r.constraint.expr for r in model.requirements]
        return (
            np.isin(inside.right, [0, *self.cvar.ids]).all().item()
            and len(model.worst_cases) <= 1
            and all(expr.is_certain for expr in others)
        )

    @property
    def step(self) -> Step:
        return Step(
            RULE, self.cvar.origin.span, "the bound is convex in the threshold", Guarantee.EXACT
        )


class Search:
    """Golden-section search. Every program's value is a valid bound, so the least one is kept."""

    def __init__(self, method: ThresholdSearch, options: SolveOptions) -> None:
        self.method, self.options = method, options
        self.answers: dict[float, Answer] = {}
        self.around: tuple[float, float] | None = None  # the last bracket, if the search closed in

    def least(self) -> tuple[float, Answer]:
        """The best position of the threshold, and the answer there."""
        if np.isinf(self.value(TYPICAL)):
            return TYPICAL, self.answers[TYPICAL]
        low, middle, high = self._bracket()
        while high - low > _PRECISION * max(1, abs(middle)) and not self._is_flat(
            low, middle, high
        ):
            if self.options.expired:
                return self._unsure(middle, "the time limit ended the search over the threshold")
            trial = middle + _GOLDEN * ((high if high - middle > middle - low else low) - middle)
            if self.value(trial) < self.value(middle):
                middle, trial = trial, middle
            low, high = (trial, high) if trial < middle else (low, trial)
        if np.isinf(self.value(low) + self.value(high)) or abs(middle) > _FARTHEST:
            return self._unsure(middle, "the search over the threshold could not close in")
        self.around = low, high
        return middle, self.answers[middle]

    def value(self, position: float) -> float:
        if position not in self.answers:
            self.answers[position] = self.method.program_at(position).run(self.options)
        objective, goal = self.answers[position].objective, self.method.model.objective
        assert goal is not None
        return np.inf if objective is None else goal.sense * objective

    def _bracket(self) -> tuple[float, float, float]:
        behind, middle = sorted((TYPICAL, TYPICAL + 1), key=self.value, reverse=True)
        while True:
            ahead = middle + (middle - behind) / (1 - _GOLDEN)
            if self.value(ahead) >= self.value(middle) or abs(middle) > _FARTHEST:
                return min(behind, ahead), middle, max(behind, ahead)
            behind, middle = middle, ahead

    def _is_flat(self, low: float, middle: float, high: float) -> bool:
        """By convexity, no value in the bracket is far below the middle one."""
        least, ratio = self.value(middle), (high - middle) / (middle - low)
        gap = max((self.value(low) - least) * ratio, (self.value(high) - least) / ratio)
        return gap <= self.options.accuracy / 10 * abs(least)

    def _unsure(self, position: float, why: str) -> tuple[float, Answer]:
        answer = self.answers[position]
        return position, replace(answer, status=Status.INACCURATE, notes=(*answer.notes, why))


def _search_for(ctx: Context) -> ThresholdSearch | Declined:
    cvar = _lone_cvar(ctx.model)
    if cvar is None or (single := Direct.match(ctx).outline()).guarantee is Guarantee.EXACT:
        return Declined()
    search = ThresholdSearch(ctx.model, ctx.options, cvar, has_program=_uses_shape(single))
    searched = search.outline()
    better = searched.guarantee is Guarantee.EXACT or _uses_shape(searched) > search.has_program
    return search if better else Declined()


def _uses_shape(outline: Outline) -> bool:
    return all(step.rule is not DROP for step in outline.steps)


def _lone_cvar(model: Model) -> Application | None:
    symbols, goal = model.symbols, model.objective
    if goal is None or any(symbols.integer[d.ids].any() for d in model.decisions):
        return None
    ids = substitution.unwrap(symbols, goal.expr, SUP).symbols()
    ids = ids[symbols.is_op(ids, CVAR)]
    if len(ids) != 1 or symbols.depends[ids[0]] & DECISION:
        return None
    cvar = symbols.atom_of(ids[0]).restricted(ids)
    shaped = [own.ids for b in model.blocks for r in b.root.walk() for own in r.every(Unimodality)]
    has_shape = np.isin(variables_of(symbols, cvar.args[0]), np.concatenate(shaped)).any()
    return cvar if has_shape else None


def _put_in(symbols: Symbols, expr: Expr, cvar: Application, fixed: Expr) -> Expr:
    """Also inside each `sup` that stands in the expression."""
    ids = expr.symbols()
    ids = ids[symbols.is_op(ids, SUP)]
    if len(ids):
        operands = substitution.first_arguments(symbols, ids)
        suprema = build.supremum(symbols, substitution.replace(symbols, operands, cvar.ids, fixed))
        expr = substitution.replace(symbols, expr, ids, suprema)
    return substitution.replace(symbols, expr, cvar.ids, fixed)
