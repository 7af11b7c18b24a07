"""Reading and solving variants of a model, within one allowance of time."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from droc.backends.duality import without_objective
from droc.backends.options import SolveOptions
from droc.diagnosis.iis import Verdict
from droc.frontend.reader import parameter_names, read
from droc.ir.errors import DrocError
from droc.ir.model import Model
from droc.ir.program import Status
from droc.ir.source import Span
from droc.methods.choice import plan_for
from droc.passes.pipeline import Answer, Lowered
from droc.syntax import tree

# A model with nothing else must have a decision. No user can write this one's name.
_IDLE = "#idle"
_LEAST_SECONDS = 4.0
_TIMES_THE_SOLVE = 10
_LONGEST_SHARE = 1 / 3  # of the allowance, for one trial


class Trials:
    """`spent` is the time that the failed solve took."""

    def __init__(self, model: Model, options: SolveOptions, spent: float) -> None:
        self.seconds = min(
            max(_LEAST_SECONDS, _TIMES_THE_SOLVE * spent), options.time_limit or np.inf
        )
        # Any solver will do, since every answer is checked.
        self._options = SolveOptions(time_limit=self.seconds, tolerance=options.tolerance).started()
        self.source = model.source
        self.statements: tuple[tree.Node, ...] = model.tree.statements
        declared = Counter(parameter_names(self.statements))
        # Blocks may each load a parameter of one name, and the model keeps only the last.
        loaded_twice = {name for name in _loaded(self.statements) if declared[name] > 1}
        self.data = {name: model.labelled(name) for name in model.supplied - loaded_twice}

    def expired(self) -> bool:
        return self._options.expired

    def options(self) -> SolveOptions:
        """For one trial."""
        left = min(self._options.seconds_left, self.seconds * _LONGEST_SHARE)
        return replace(self._options, time_limit=max(left, 1e-3), deadline=None).started()

    def read(
        self, statements: tuple[tree.Node, ...], more: Mapping[str, object] | None = None
    ) -> Model:
        if not any(isinstance(node, tree.Goal | tree.Var) for node in statements):
            nowhere = Span(self.source, 0, 0)
            idle = tree.Declared(nowhere, tree.Name(nowhere, _IDLE), None)
            statements = (*statements, tree.Var(nowhere, idle, (), (), ()))
        names = set(parameter_names(statements))
        data = {name: value for name, value in self.data.items() if name in names}
        folder = Path(self.source.name).parent
        return read(
            tree.Tree(statements[0].span.source, statements), {**data, **(more or {})}, folder
        )

    def solve(self, model: Model, optimise: bool = True) -> Answer:
        """Without `optimise`, any point at which the objective is finite will do."""
        options = self.options()
        plan = plan_for(model, options)
        if isinstance(plan, Lowered) and not optimise:
            plan = replace(plan, program=without_objective(plan.program), to_objective=None)
        answer = plan.run(options)
        if answer.status is Status.UNBOUNDED and model.objective and model.objective.evaluate:
            return replace(answer, status=Status.INFEASIBLE)
        return answer

    def judge(self, trial: Callable[[], Verdict]) -> Verdict:
        try:
            return Verdict.UNKNOWN if self.expired() else trial()
        except DrocError:
            return Verdict.INVALID


def has_decisions(model: Model) -> bool:
    return any(decision.name != _IDLE for decision in model.decisions)


def feasibility(answer: Answer) -> Verdict:
    if answer.status is Status.SOLVER_FAILED:
        return Verdict.UNKNOWN
    return Verdict.FAILS if answer.status is Status.INFEASIBLE else Verdict.PASSES


def _loaded(statements: tuple[tree.Node, ...]) -> list[str]:
    names = []
    for node in statements:
        if isinstance(node, tree.Random | tree.Regime):
            names += _loaded(node.body)
        elif isinstance(node, tree.Param) and isinstance(node.default, tree.Call):
            names += [node.declared.name.id] * (node.default.function.id == "load")
    return names
