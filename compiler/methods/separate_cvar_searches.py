"""A CVaR that faces a distribution of its own, and holds no decision, is a constant.

In: such CVaRs in constraints or in the objective, each of which needs a search under a mode.
Out: one search for each, apart from the model; then the model with their thresholds fixed.
Formula: sup CVaR(X) = t + sup E[pos(X - t)]/eps at the best t, whatever the decisions are.
Theorem: Van Parys, Goulart and Morari, section 1.1.
Exact when: the program for each fixed threshold is.
"""

from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from droc.algebra.substitution import first_arguments
from droc.backends.options import SolveOptions
from droc.ir.arrays import distinct
from droc.ir.errors import DrocError
from droc.ir.expr import Expr
from droc.ir.model import Model, Objective
from droc.ir.program import Status
from droc.ir.symbols import DECISION
from droc.methods.cvar_search import TYPICAL, Search, ThresholdSearch, search_for
from droc.passes.pipeline import Answer, Lowered, Outline, lower

_MOST_SEARCHES = 24


@dataclass(frozen=True, eq=False)
class SeparateSearches:
    model: Model
    searches: list[ThresholdSearch]

    def objection(self) -> DrocError | None:
        return next(filter(None, (search.objection() for search in self.searches)), None)

    def outline(self) -> Outline:
        return self._noted(self._program_at([TYPICAL] * len(self.searches)).outline())

    def run(self, options: SolveOptions) -> Answer:
        deadline = monotonic() + (options.time_limit or np.inf)

        def rest() -> SolveOptions:
            return replace(
                options, time_limit=options.time_limit and max(deadline - monotonic(), 1e-3)
            )

        found = [Search(search, rest()).least() for search in self.searches]
        answer = self._program_at([position for position, _ in found]).run(rest())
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
        return lower(model)

    def _noted(self, outline: Outline) -> Outline:
        steps = dict.fromkeys(search.step for search in self.searches)
        return replace(outline, steps=(*steps, *outline.steps))


def separate_searches(model: Model) -> SeparateSearches | None:
    symbols, goal = model.symbols, model.objective
    exprs = [r.constraint.expr for r in model.requirements] + ([goal.expr] if goal else [])
    if not any(atom.op == "CVaR" for atom in symbols.atoms):
        return None
    rows = Expr.concat(exprs)
    rows = Expr.concat(
        [rows, first_arguments(symbols, distinct(rows.left[symbols.is_op(rows.left, "sup")]))]
    )
    rows = rows.select(rows.right != 0)
    ids = np.setdiff1d(rows.right, rows.right[rows.counts[rows.row] > 1])
    ids = ids[symbols.is_op(ids, "CVaR") & (symbols.depends[ids] & DECISION == 0)]
    if not 0 < len(ids) <= _MOST_SEARCHES:
        return None
    lower(model)  # it refuses a CVaR on the wrong side, in the user's own words
    searches = []
    for own in ids.reshape(-1, 1):
        span = symbols.atom_of(own[0]).origin.span
        assert span is not None
        alone = Objective(symbols.expr(own), 1, span, evaluate=True)
        searches.append(search_for(replace(model, decisions=[], requirements=[], objective=alone)))
    needed = [search for search in searches if search]
    return SeparateSearches(model, needed) if needed else None
