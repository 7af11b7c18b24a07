"""All that is needed to solve any fold at any point of a tuning, here or on a worker."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from droc.api import ModelLike
from droc.backends.options import SolveOptions
from droc.backends.warm_start import WarmStart
from droc.ir.errors import DrocError
from droc.ir.labels import Labelled, Names
from droc.ir.model import Model
from droc.methods.choice import plan_for
from droc.methods.method import Plan
from droc.passes.pipeline import Lowered
from droc.solution import Solution
from droc.solving import Run, solve_model
from droc.study import promises, samples
from droc.study.folds import Fold, Scheme
from droc.study.grid import Point, axes_of
from droc.study.holdout import figures, samples_of
from droc.study.preparation import first_readable, open_study
from droc.study.study import Outcome, Study, fault_of, result_of

_POINTS_FOR_WARM_STARTS = 5


@dataclass(frozen=True, eq=False)
class Validation:
    """`study` has the model on all the rows, and `training` the same for any number of them."""

    study: Study
    training: Study
    scheme: Scheme
    folds: list[Fold]
    draws: dict[str, str]  # for each random variable, the parameter that holds its samples
    rows: dict[str, Labelled]  # of those parameters
    row_counts: set[str]  # the parameters that state the number of rows
    promised_lines: frozenset[int]
    sense: int
    warm_starts: dict[int, WarmStart] = field(default_factory=dict)  # by fold, in each process

    @property
    def row_labels(self) -> Names | None:
        return next((rows.axes[0] for rows in self.rows.values() if rows.axes[0]), None)

    def model(self, point: Point, fold: Fold) -> Model:
        """The text is read anew, so all that it derives from the samples is derived again."""
        cut = {name: rows.rows(fold.training) for name, rows in self.rows.items()}
        return self.training.model(point | dict.fromkeys(self.row_counts, len(fold.training)) | cut)

    def held_out(self, fold: Fold) -> dict[str, Labelled]:
        return {
            variable: self.rows[name].rows(fold.held_out) for variable, name in self.draws.items()
        }

    def solve(self, task: tuple[Point, int]) -> Outcome:
        """A fault of one fold is its outcome, and no reason to stop."""
        point, number = task
        fold, study, planner = self.folds[number], self.study, partial(self._plan, number)
        try:
            run = solve_model(self.model(point, fold), study.options, study.exact, planner)
            solution = Solution.of(run)
            if solution.objective is None:
                return result_of(solution)
            return result_of(solution) | self._evaluated(run, solution, self.held_out(fold))
        except Exception as error:
            return fault_of(error)

    def _plan(self, fold: int, model: Model, options: SolveOptions) -> Plan:
        """The programs of one fold differ little from point to point."""
        plan = plan_for(model, options)
        if not isinstance(plan, Lowered) or fold not in self.warm_starts:
            return plan
        return replace(plan, driver=self.warm_starts[fold].solve)

    def _evaluated(self, run: Run, solution: Solution, held_out: dict[str, Labelled]) -> Outcome:
        found = solution.evaluate(**held_out)
        if not np.isfinite(found.objective or 0):
            raise DrocError(f"the objective is {found.objective} on the held-out rows")
        kept = promises.are_kept(run, found, held_out, self.promised_lines)
        return {"holdout": figures(solution, found), "kept": kept}


def prepare(
    path: ModelLike | None,
    source: str | None,
    over: Mapping[str, Iterable[object]] | None,
    data: Mapping[str, object] | None,
    draws: Mapping[str, str],
    scheme: Scheme,
    options: SolveOptions,
    exact: bool,
) -> tuple[Validation, list[Point]]:
    """What no fold would survive is an error here, before the first solve."""
    axes = {} if over is None or isinstance(over, Mapping) and not over else axes_of(over)
    study, points, model = open_study(path, source, axes, data, options, exact)
    if model.objective is None:
        raise DrocError("tuning compares objectives, and this model has none")
    count, names = samples.row_count(model, draws), list(dict.fromkeys(draws.values()))
    samples.check_separate(model, names, [*study.data, *study.tree.data], axes)
    validation = Validation(
        study,
        replace(study, tree=samples.with_free_row_counts(study.tree, names)),
        scheme,
        scheme.cut(count, names[0]),
        dict(draws),
        {name: model.labelled(name) for name in names},
        samples.declared_row_counts(study.tree, names),
        promises.lines_with_functionals(study.tree),
        model.objective.sense,
    )
    _rehearse(validation, points)
    if len(points) >= _POINTS_FOR_WARM_STARTS:
        validation.warm_starts.update({k: WarmStart() for k in range(len(validation.folds))})
    return validation, points


def _rehearse(validation: Validation, points: list[Point]) -> None:
    """A fault that the first and the last fold have at every point lies in the cut itself."""
    first, last = validation.folds[0], validation.folds[-1]
    try:
        model = first_readable(lambda point: validation.model(point, first), points)[1]
    except DrocError as error:
        try:
            model = first_readable(lambda point: validation.model(point, last), points)[1]
        except DrocError:
            names = " and ".join(f"`{name}`" for name in validation.rows)
            error.notes.append(
                f"this is with {names} cut to the {len(first.training)} rows of a training part; "
                "nothing else is cut"
            )
            raise error from None
    samples_of(model, validation.held_out(first), validation.study.files)
