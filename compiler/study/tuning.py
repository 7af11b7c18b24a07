"""Choosing the parameters of a model on rows that it was not fitted to."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from droc.api import ModelLike
from droc.backends.options import SolveOptions

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from droc.study.choice import Tuning


def tune(
    path: ModelLike | None = None,
    *,
    source: str | None = None,
    over: Mapping[str, Iterable[object]] | None = None,
    samples: Mapping[str, str],
    folds: int | None = None,
    shuffle: int | None = None,
    window: int | None = None,
    step: int | None = None,
    reliability: float | None = None,
    data: Mapping[str, object] | None = None,
    jobs: int | None = None,
    executor: "Executor | None" = None,
    scheduler: str | None = None,
    exact: bool = False,
    solver: str | None = None,
    time_limit: float | None = None,
    tolerance: float | None = None,
    verbose: bool = False,
    options: Mapping[str, object] | None = None,
) -> "Tuning":
    """Choose parameters by cross-validation or a backtest, and solve there on all the rows.

    Parameters
    ----------
    path, source, data, exact
        As for `droc.compile`.
    over : mapping, optional
        The values to try for each parameter, by name. Without it, the model is judged as it is.
    samples : mapping
        For each random variable, the name of the parameter whose rows are its draws.
    folds : int, optional
        Cut the rows into this many consecutive blocks, and hold out each in turn.
    shuffle : int, optional
        A seed with which the rows are mixed before they are cut into `folds`.
    window : int, optional
        In place of `folds`: solve on this many rows, and evaluate on those that follow.
    step : int, optional
        How many rows follow each window, and how far it then moves; 1 by default.
    reliability : float, optional
        The share of the folds in which a point must keep its promises to be chosen.
    jobs, executor, scheduler
        As for `droc.sweep`.
    solver, time_limit, tolerance, verbose, options
        As for `droc.solve`, in each fold.

    Returns
    -------
    Tuning
        Its `table`, `best` and `solution`. After Ctrl-C, the KeyboardInterrupt has the finished
        points as `table`.
    """
    from droc.study.choice import choose, required_share
    from droc.study.folds import Scheme
    from droc.study.running import runner_for
    from droc.study.validation import prepare

    scheme, share = Scheme(folds, shuffle, window, step), required_share(reliability)
    runner = runner_for(jobs, executor, scheduler)
    settings = SolveOptions(solver, time_limit, tolerance, verbose, options or {})
    return choose(
        *prepare(path, source, over, data, samples, scheme, settings, exact), runner, share
    )
