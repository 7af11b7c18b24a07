"""A CVaR that faces a distribution of its own, and holds no decision, is a constant.

In: such CVaRs in constraints or in the objective, each of which needs a search under a mode.
Out: one search for each, apart from the model; then the model with their thresholds fixed.
Formula: sup CVaR(X) = t + sup E[pos(X - t)]/eps at the best t, whatever the decisions are.
Theorem: Van Parys, Goulart and Morari, section 1.1.
Exact when: the program for each fixed threshold is.
"""

from dataclasses import dataclass, replace

import numpy as np

from droc.algebra.substitution import first_arguments
from droc.atoms.risk import CVAR, SUP
from droc.backends.options import SolveOptions
from droc.ir.arrays import Array, distinct
from droc.ir.errors import DrocError
from droc.ir.expr import Expr
from droc.ir.model import Model, Objective
from droc.ir.program import Guarantee, Status
from droc.ir.symbols import DECISION
from droc.methods.cvar_search import TYPICAL, Search, ThresholdSearch
from droc.methods.method import Direct, Plan
from droc.passes.context import Context
from droc.passes.pipeline import Answer, Judge, Lowered, Outline, lower
from droc.passes.rule import Declined

_MOST_SEARCHES = 24


@dataclass(frozen=True, eq=False)
class SeparateSearches(Plan):
    name = "a separate search for each CVaR"

    model: Model
    options: SolveOptions
    searches: list[ThresholdSearch]

    @staticmethod
    def match(ctx: Context) -> "SeparateSearches | Declined":
        model, symbols, ids = ctx.model, ctx.symbols, _constant_cvars(ctx.model)
        if not 0 < len(ids) <= _MOST_SEARCHES:
            return Declined()
        Direct.match(ctx)  # it refuses a CVaR on the wrong side, in the user's own words
        whole = ThresholdSearch.match(ctx)
        if not isinstance(whole, Declined) and whole.outline().guarantee is Guarantee.EXACT:
            return Declined()
        searches = []
        for own in ids.reshape(-1, 1):
            span = symbols.atom_of(own[0]).origin.span
            assert span is not None
            goal = Objective(symbols.expr(own), 1, span, evaluate=True)
            alone = replace(model, decisions=[], requirements=[], objective=goal)
            searches.append(ThresholdSearch.match(Context.of(alone, ctx.options)))
        needed = [search for search in searches if not isinstance(search, Declined)]
        return SeparateSearches(model, ctx.options, needed) if needed else Declined()

    def objection(self) -> DrocError | None:
        return next(filter(None, (search.objection() for search in self.searches)), None)

    def outline(self) -> Outline:
        return self._noted(self._program_at([TYPICAL] * len(self.searches)).outline())

    def run(self, options: SolveOptions, judge: Judge | None = None) -> Answer:
        found = [Search(search, options).least() for search in self.searches]
        answer = self._program_at([position for position, _ in found]).run(options)
        unsure = [
            own for _, own in found if own.status in (Status.INACCURATE, Status.SOLVER_FAILED)
        ]
        if unsure and answer.status in (Status.OPTIMAL, Status.INFEASIBLE):
            status = Status.INACCURATE if answer.values is not None else Status.SOLVER_FAILED
            answer = replace(answer, status=status, notes=unsure[0].notes)
        return replace(answer, outline=self._noted(answer.outline))

    def _program_at(self, positions: list[float]) -> Lowered:
        model = self.model
        for search, position in zip(self.searches, positions, strict=True):
            model = search.fixed_in(model, position)
        return lower(model, self.options)

    def _noted(self, outline: Outline) -> Outline:
        return outline.with_steps(*(search.step for search in self.searches))


def _constant_cvars(model: Model) -> Array:
    """Those without decisions that are the only worst case of each row in which they stand."""
    symbols, goal = model.symbols, model.objective
    exprs = [r.constraint.expr for r in model.requirements] + ([goal.expr] if goal else [])
    rows = Expr.concat(exprs)
    rows = Expr.concat(
        [rows, first_arguments(symbols, distinct(rows.left[symbols.is_op(rows.left, SUP)]))]
    )
    rows = rows.select(rows.right != 0)
    ids = np.setdiff1d(rows.right, rows.right[rows.counts[rows.row] > 1])
    return np.compress(symbols.is_op(ids, CVAR) & (symbols.depends[ids] & DECISION == 0), ids)
