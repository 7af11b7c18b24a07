"""All that is needed to solve any point of a sweep, here or on a worker."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from droc.backends.options import SolveOptions
from droc.data.outside import pointing_to_load
from droc.frontend.reader import read
from droc.ir.errors import DrocError
from droc.ir.labels import Labelled
from droc.ir.model import Model
from droc.solution import Solution, listed
from droc.solving import solve_model
from droc.study.files import Files
from droc.study.grid import Point, Setting
from droc.study.holdout import figures
from droc.syntax.tree import Tree

# The result at one point in the form of `droc solve --json`, with `holdout` if it was asked for.
Outcome = dict[str, Any]

Task = Any  # a point of a sweep, or a point and a fold of a tuning


class Work(Protocol):
    """What a worker is sent once, and then asked for the outcome of each of its tasks."""

    def solve(self, task: Task, /) -> Outcome: ...


@dataclass(frozen=True, eq=False)
class Study:
    tree: Tree
    folder: Path
    data: dict[str, Setting]
    files: Files
    holdout: dict[str, Labelled]
    options: SolveOptions
    exact: bool

    def model(self, point: Mapping[str, object]) -> Model:
        data = {**self.data, **point}
        with pointing_to_load(self.tree, data, self.folder):
            return read(self.tree, data, self.folder, self.files)

    def solve(self, point: Point) -> Outcome:
        """A fault of one point is its outcome, and no reason to stop."""
        try:
            solution = Solution.of(solve_model(self.model(point), self.options, self.exact))
        except Exception as error:
            return fault_of(error)
        return result_of(solution) | self._held_out(solution)

    def _held_out(self, solution: Solution) -> Outcome:
        if not self.holdout or solution.objective is None:
            return {}
        try:
            return {"holdout": figures(solution, solution.evaluate(**self.holdout))}
        except Exception as error:
            reason = fault_of(error)["error"]["message"]
            return {"warnings": [*solution.warnings, f"no held-out figures: {reason}"]}


def failure(message: str, line: int | None = None, column: int | None = None) -> Outcome:
    return {"status": "error", "error": {"message": message, "line": line, "column": column}}


def result_of(solution: Solution) -> Outcome:
    """Not `to_dict`, which spends further solves on the reason for a failure."""
    return {
        "status": solution.status,
        "objective": solution.objective,
        "variables": listed(solution.variables),
        "names": solution.names,
        "guarantee": solution.guarantee,
        "class": solution.problem_class,
        "solver": solution.solver,
        "warnings": solution.warnings,
    }


def fault_of(error: Exception) -> Outcome:
    if isinstance(error, DrocError):
        message = "; ".join([error.message, *error.notes, *filter(None, [error.hint])])
        return failure(message, error.line, error.column)
    if isinstance(error, MemoryError):
        return failure("this point needs more memory than the machine has")
    return failure(f"internal error: {type(error).__name__}: {error}")
