"""The result of a solve, in the model's own names and units."""

from typing import Any

from droc.ir.arrays import Array
from droc.ir.errors import DrocError, did_you_mean
from droc.ir.model import Model
from droc.passes.pipeline import Answer


class UnknownName(DrocError, KeyError):
    """A solution was asked for something that it does not have."""


class Solution:
    """`variables` maps each decision to a number or an array; a recourse decision to its rule."""

    def __init__(
        self,
        answer: Answer,
        decisions: list[tuple[str, str | None, Array]],
        warnings: list[str],
        model: Model | None = None,
    ) -> None:
        self._answer, self._model = answer, model
        self.status: str = answer.status.value
        self.objective: float | None = answer.objective
        self.guarantee: str = answer.outline.guarantee.value
        self.problem_class: str = answer.outline.problem_class
        self.solver: str | None = answer.solver
        self.warnings: list[str] = [*warnings, *answer.notes]
        self.variables: dict[str, Any] = {}
        for name, part, values in decisions:
            if part is None:
                self.variables[name] = _plain(values)
            elif part == "":
                self.variables[name] = {"constant": _plain(values), "coefficients": {}}
            else:
                self.variables[name]["coefficients"][part] = _plain(values)

    def __getitem__(self, name: str) -> Any:
        if name not in self.variables:
            raise self._missing("decision", name, list(self.variables))
        return self.variables[name]

    def dual(self, label: str) -> Any:
        """The change in the objective per unit added to a labelled constraint's right-hand side."""
        duals = self._answer.duals
        if label not in duals:
            error = self._missing("dual value", label, list(duals))
            error.notes.append(
                "integer models, chance constraints and uncertain equalities have none"
            )
            raise error
        return _plain(duals[label])

    def to_dict(self) -> dict[str, Any]:
        """What `droc solve --json` prints."""
        return {
            "status": self.status,
            "objective": self.objective,
            "variables": listed(self.variables),
            "guarantee": self.guarantee,
            "class": self.problem_class,
            "solver": self.solver,
            "warnings": self.warnings,
        } | ({"duals": listed(self._answer.duals)} if self._answer.duals else {})

    def __str__(self) -> str:
        from droc.reports.summary import summary

        return summary(self)

    def __repr__(self) -> str:
        return f"<Solution {self.status}, {self.guarantee}: objective {self.objective}>"

    def _missing(self, kind: str, name: str, known: list[str]) -> UnknownName:
        if self.objective is None:
            return UnknownName(f"there is no {kind} `{name}`, since the status is {self.status}")
        return UnknownName(f"there is no {kind} `{name}`", hint=did_you_mean(str(name), known))


def listed(value: Any) -> Any:
    """The value with lists for arrays, as JSON takes it."""
    if isinstance(value, dict):
        return {key: listed(item) for key, item in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


def _plain(values: Array) -> Any:
    return values + 0.0 if values.shape else float(values) + 0.0
