"""The result of a solve, in the model's own names and units."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from droc.backends.options import SolveOptions
from droc.ir.arrays import Array
from droc.ir.errors import DrocError, did_you_mean
from droc.ir.labels import Axes
from droc.ir.model import Model
from droc.ir.program import Guarantee, Status
from droc.passes.pipeline import Answer
from droc.solving import Run, solve_model, warnings_of

if TYPE_CHECKING:
    from droc.certificate.check.holdout import Evaluation
    from droc.certificate.verification import Verification, WorstCaseReport
    from droc.diagnosis.reasons import Diagnosis


class UnknownName(DrocError, KeyError):
    """A solution was asked for something that it does not have."""


class Solution:
    """The result of a solve. `solution["x"]` is `solution.variables["x"]`.

    Attributes
    ----------
    status : str
        "optimal", "inaccurate", "infeasible", "unbounded", "empty_ambiguity_set" or
        "solver_failed".
    objective : float or None
    bound : float or None
        If a search over integers was cut short, the best bound that it proved: the optimum lies
        between this and `objective`.
    variables : dict
        A number or an array for each decision; for a recourse decision, its affine rule.
    guarantee : str
        "exact", "conservative" or "heuristic".
    problem_class, solver : str
        The hardest cone, and the solver that answered.
    warnings : list of str
    """

    def __init__(
        self,
        answer: Answer,
        decisions: list[tuple[str, str | None, Array]],
        warnings: list[str],
        context: Run | None = None,
    ) -> None:
        self._answer, self._context = answer, context
        self._verification: Verification | None = None
        self._fact_duals: dict[str, Array] = {}
        self.model = context.model if context else None
        self.plan = context.plan if context else None
        self.axes: dict[str, Axes] = self.model.axes if self.model else {}
        self.status: str = answer.status.value
        self.objective: float | None = answer.objective
        is_heuristic = answer.outline.guarantee is Guarantee.HEURISTIC
        self.bound: float | None = None if is_heuristic else answer.bound
        self.guarantee: str = answer.outline.guarantee.value
        self.problem_class: str = answer.outline.problem_class
        self.solver: str | None = answer.solver
        self.warnings: list[str] = [*warnings, *answer.notes, *_unproved(answer)]
        self.variables: dict[str, Any] = {}
        for name, part, values in decisions:
            if part is None:
                self.variables[name] = _plain(values)
            elif part == "":
                self.variables[name] = {"constant": _plain(values), "coefficients": {}}
            else:
                self.variables[name]["coefficients"][part] = _plain(values)

    @staticmethod
    def of(run: Run) -> "Solution":
        values, own = run.answer.values, run.model.decisions
        decisions = [] if values is None else [(d.name, d.part, values[d.ids]) for d in own]
        return Solution(run.answer, decisions, warnings_of(run.answer.outline), run)

    def __getitem__(self, decision: object) -> Any:
        name = str(decision)  # a variable of a `droc.Model` prints as its name
        if name not in self.variables:
            raise self._missing("decision", name, list(self.variables))
        return self.variables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.variables)

    @property
    def names(self) -> dict[str, list[list[str] | None]]:
        """For each decision that has names: a list of them, or None, for each axis."""
        named = (name for name in self.variables if name in self.axes)
        return {name: [list(own) if own else None for own in self.axes[name]] for name in named}

    def to_pandas(self, name: str) -> Any:
        """A decision under its names: a DataFrame for a matrix or a recourse rule, else a Series.

        Parameters
        ----------
        name : str
            The name of a decision.
        """
        from droc.reports.named import parts
        from droc.reports.spreadsheets import as_pandas

        return as_pandas(list(parts({str(name): self[name]}, self.axes)))

    def dual(self, label: str) -> Any:
        """The change in the objective per unit added to a labelled right-hand side.

        Parameters
        ----------
        label : str
            The label of a constraint or a fact. That of a fact takes further solves.
        """
        duals = {**self._fact_duals, **self._answer.duals}
        if label not in duals and label in (facts := self._fact_labels()):
            duals[label] = self._fact_duals[label] = self._fact_dual(label)
        if label not in duals:
            error = self._missing("dual value", label, [*duals, *facts])
            error.notes.append(
                "integer models, chance and Sharpe constraints and uncertain equalities have none"
            )
            raise error
        return _plain(duals[label])

    def verify(self) -> "list[WorstCaseReport]":
        """For each worst case: its distribution, and the source's facts and loss checked on it."""
        if self._verification is None:
            from droc.certificate.verification import verify

            context = self._needs_model()
            self._verification = verify(context.model, self._answer, context.options)
        return self._verification.reports

    @cached_property
    def optimality(self) -> dict[str, float] | None:
        """`bound` is the optimum against the recovered distributions alone, and `gap` how much
        better than `objective` that is. No decision can beat it."""
        from droc.certificate.optimality import optimality

        self.verify()
        context, found = self._needs_model(), self._verification
        if found is None or self.objective is None:
            return None
        seconds = min(context.options.time_limit or np.inf, 30 + 5 * context.seconds)
        options = SolveOptions(time_limit=seconds).started()
        return optimality(context.model, self.objective, found.witnesses, options)

    @property
    def worst_cases(self) -> "list[WorstCaseReport]":
        """What `verify` returns."""
        return self.verify()

    def evaluate(self, /, **samples: object) -> "Evaluation":
        """The objective and the constraints at these decisions, on held-out samples.

        Parameters
        ----------
        **samples : array_like
            For each random variable, by name, its samples along the first axis.
        """
        from droc.certificate.check.holdout import evaluate

        if self._answer.values is None:
            raise DrocError(
                f"there are no decisions to evaluate, since the status is {self.status}"
            )
        return evaluate(self._needs_model().model, self._answer, samples)

    @cached_property
    def diagnosis(self) -> "Diagnosis | None":
        """Why there is no solution, by source line; None if there is one, or no reason is found."""
        failed = (Status.INFEASIBLE, Status.UNBOUNDED, Status.EMPTY_AMBIGUITY_SET)
        if self._context is None or self._answer.status not in failed:
            return None
        from droc.diagnosis.reasons import diagnose

        context = self._context
        return diagnose(context.model, self._answer.status, context.options, context.seconds)

    @property
    def reports(self) -> "list[WorstCaseReport] | None":
        """The worst cases, if `verify` has been called."""
        return self._verification.reports if self._verification else None

    def to_dict(self) -> dict[str, Any]:
        """What `droc solve --json` prints."""
        content = {
            "status": self.status,
            "objective": self.objective,
            "bound": self.bound,
            "variables": listed(self.variables),
            "names": self.names,
            "guarantee": self.guarantee,
            "class": self.problem_class,
            "solver": self.solver,
            "warnings": self.warnings,
        }
        if self._answer.duals:
            content["duals"] = listed(self._answer.duals)
        if self.diagnosis:
            content["diagnosis"] = self.diagnosis.to_dict()
        if self.reports is not None:
            content["worst_cases"] = [report.to_dict() for report in self.reports]
            content["optimality"] = self.optimality
        return content

    def __str__(self) -> str:
        from droc.reports.summary import summary

        return summary(self)

    def __repr__(self) -> str:
        return f"<Solution {self.status}, {self.guarantee}: objective {self.objective}>"

    def _repr_html_(self) -> str:
        from droc.reports.notebook import solution_html

        return solution_html(self)

    def _fact_labels(self) -> list[str]:
        from droc.certificate.prices import fact_labels

        if self.model is None or self.objective is None:
            return []
        return list(fact_labels(self.model.tree.statements))

    def _fact_dual(self, label: str) -> Array:
        from droc.certificate.prices import price

        context, values = self._needs_model(), self._answer.values
        assert values is not None and self.objective is not None

        def optimum(model: Model) -> float:
            found = Solution.of(solve_model(model, replace(context.options, verbose=False)))
            is_alike = (found.status, found.guarantee) == ("optimal", self.guarantee)
            return found.objective if is_alike and found.objective is not None else np.nan

        return price(context.model, values, self.objective, label, optimum)

    def _needs_model(self) -> Run:
        if self._context is None:
            raise DrocError("this needs the model, and a loaded program has none")
        return self._context

    def _missing(self, kind: str, name: str, known: list[str]) -> UnknownName:
        if self.objective is None:
            return UnknownName(f"there is no {kind} `{name}`, since the status is {self.status}")
        return UnknownName(f"there is no {kind} `{name}`", hint=did_you_mean(str(name), known))


def _unproved(answer: Answer) -> list[str]:
    """A conservative rule solves another problem, whose failure need not be the model's."""
    has_failed = answer.status in (Status.INFEASIBLE, Status.UNBOUNDED)
    if not has_failed or answer.outline.guarantee is not Guarantee.CONSERVATIVE:
        return []
    rules = dict.fromkeys(
        f'"{step.rule.name}"' + (f" (line {step.span.line})" if step.span else "")
        for step in answer.outline.steps
        if step.guarantee is Guarantee.CONSERVATIVE
    )
    named = f"the conservative rule{'s' * (len(rules) > 1)} {', '.join(rules)}"
    return [
        f"this proves nothing about the model: it is only known to be {answer.status.value} under "
        + (named if rules else "the conservative rules that made this program")
    ]


def listed(value: Any) -> Any:
    """The value with lists for arrays, as JSON takes it."""
    if isinstance(value, dict):
        return {key: listed(item) for key, item in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


def _plain(values: Array) -> Any:
    return values + 0.0 if values.shape else float(values) + 0.0
