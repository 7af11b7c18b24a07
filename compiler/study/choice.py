"""Running the folds of a tuning, choosing the best point, and solving there on all the rows."""

import json
import os
from dataclasses import dataclass
from numbers import Real
from typing import Any

from droc.ir.errors import DrocError
from droc.ir.source import printable
from droc.solution import Solution, listed
from droc.solving import solve_model
from droc.study.grid import Point, without_names
from droc.study.running import Interrupted, Runner, gather
from droc.study.scores import Scores, described
from droc.study.study import Outcome, fault_of
from droc.study.table import saved
from droc.study.text import shown
from droc.study.validation import Validation


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The result of `droc.tune`.

    Attributes
    ----------
    table : Table
        One row for each point, as in a sweep.
    best : dict or None
        The chosen value of each parameter. None if no point qualifies.
    solution : Solution or None
        The solve at `best` on all the rows.
    """

    table: Scores
    chosen: int | None = None  # the row of `best`
    solution: Solution | None = None
    reason: str | None = None  # why no point was chosen
    error: dict[str, Any] | None = None  # of the solve on all the rows
    required: float | None = None  # reliability
    is_backtest: bool = False

    @property
    def best(self) -> Point | None:
        return None if self.chosen is None else without_names(self.table.points[self.chosen])

    def to_dict(self) -> dict[str, Any]:
        """What `droc tune --json` prints."""
        solution = None if self.solution is None else self.solution.to_dict()
        if self.error:
            solution = {"status": "error", "error": self.error}
        content = self.table.to_dict() | {"best": listed(self.best), "solution": solution}
        return content | ({"message": self.verdict()} if self.best is None else {})

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table, the choice and the solution as JSON text.

        Parameters
        ----------
        path : str or path, optional
            A file to which the text is also written.
        """
        return saved(json.dumps(self.to_dict(), allow_nan=False) + "\n", path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table as CSV text.

        Parameters
        ----------
        path : str or path, optional
            A file to which the text is also written.
        """
        return self.table.to_csv(path)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the promised and the held-out objective, and for a backtest its course in time.

        Parameters
        ----------
        path : str or path
            The file to write: .png, .svg or .pdf.
        """
        from droc.study.tuning_plot import plot

        plot(self.table, self.chosen, self.required, self.is_backtest, path)

    def verdict(self) -> str:
        """The choice, or why there is none, in one line."""
        if self.best is None:
            return f"no point is chosen: {self.reason}"
        point = " ".join(f"{name}={shown(value)}" for name, value in self.best.items())
        return printable(f"best: {point}, solved on all the rows" if point else "on all the rows")

    def __repr__(self) -> str:
        parts = [repr(self.table), "", self.verdict()]
        if self.error:
            parts.append(printable(f"error: {self.error['message']}"))
        return "\n".join(parts if self.solution is None else [*parts, str(self.solution)])


def required_share(reliability: object) -> float | None:
    if reliability is None:
        return None
    if not (isinstance(reliability, Real) and 0 <= float(reliability) <= 1):
        raise DrocError(f"`reliability` is a share of the folds, from 0 to 1, not {reliability!r}")
    return float(reliability)


def choose(
    validation: Validation, points: list[Point], runner: Runner, required: float | None
) -> Tuning:
    study, table = validation.study, _scores(validation, points, runner)
    solved = [at for at, row in enumerate(table) if row["status"] == "optimal"]
    reliable = [at for at in solved if table[at]["reliability"] >= (required or 0) - 1e-12]
    context: dict[str, Any] = {"required": required, "is_backtest": validation.scheme.is_backtest}
    if not reliable:
        most = max((table[at]["reliability"] for at in solved), default=None)
        reason = "at every point some fold fails"
        if most is not None:
            reason = f"none reaches a reliability of {required:g}; the highest is {most:.3g}"
        return Tuning(table, reason=reason, **context)
    chosen = _first_best(table, reliable, validation.sense, study.options.accuracy)
    try:
        run = solve_model(study.model(points[chosen]), study.options, study.exact)
    except KeyboardInterrupt:
        raise Interrupted(table) from None
    except Exception as error:  # the table is not lost over this
        return Tuning(table, chosen, error=fault_of(error)["error"], **context)
    return Tuning(table, chosen, Solution.of(run), **context)


def _scores(validation: Validation, points: list[Point], runner: Runner) -> Scores:
    folds, labels = validation.folds, validation.row_labels
    tasks = [(point, k) for point in points for k in range(len(folds))]

    def table(outcomes: dict[int, Outcome]) -> Scores:
        results = []
        for number, point in enumerate(points):
            places = range(number * len(folds), (number + 1) * len(folds))
            if all(at in outcomes for at in places):
                own = zip(places, folds, strict=True)
                results.append((point, [described(outcomes[at], f, labels) for at, f in own]))
        return Scores(list(points[0]), results)

    verbose = validation.study.options.verbose
    return gather(runner(validation, tasks), len(tasks), table, verbose, "fold")


def _first_best(table: Scores, candidates: list[int], sense: int, accuracy: float) -> int:
    """Means that differ by no more than the solver's error are equal."""
    losses = {at: sense * table[at]["holdout.objective"] for at in candidates}
    best = min(losses, key=losses.__getitem__)
    size = max(abs(fold["holdout"]["objective"]) for fold in table.folds[best])
    # Where the best is a residue of zero, the other points give the objective its size.
    size = max(size, max(map(abs, losses.values())) / 1000)
    return next(at for at in candidates if losses[at] <= losses[best] + accuracy * size)
