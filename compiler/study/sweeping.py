"""Solving one model at many values of its parameters."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from droc.api import ModelLike
from droc.backends.options import SolveOptions

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from droc.study.table import Table


def sweep(
    path: ModelLike | None = None,
    *,
    source: str | None = None,
    over: Mapping[str, Iterable[object]],
    data: Mapping[str, object] | None = None,
    jobs: int | None = None,
    executor: "Executor | None" = None,
    scheduler: str | None = None,
    holdout: Mapping[str, object] | None = None,
    exact: bool = False,
    solver: str | None = None,
    time_limit: float | None = None,
    tolerance: float | None = None,
    verbose: bool = False,
    options: Mapping[str, object] | None = None,
) -> "Table":
    """Solve a model at every combination of some values of its parameters.

    Parameters
    ----------
    path, source, data, exact
        As for `droc.compile`.
    over : mapping
        The values that each swept parameter takes, by name.
    jobs : int, optional
        The number of worker processes. By default the points run in this process.
    executor : concurrent.futures.Executor, optional
        Runs the points, in place of `jobs`.
    scheduler : str, optional
        The address of a Dask cluster that runs the points, in place of `jobs`.
    holdout : mapping, optional
        Samples of random variables, by name, on which each solution is evaluated.
    solver, time_limit, tolerance, verbose, options
        As for `droc.solve`, at each point.

    Returns
    -------
    Table
        One row for each point. After Ctrl-C, the KeyboardInterrupt has those done as `table`.
    """
    from droc.study.preparation import prepare
    from droc.study.running import run, runner_for

    runner = runner_for(jobs, executor, scheduler)
    settings = SolveOptions(solver, time_limit, tolerance, verbose, options or {})
    return run(*prepare(path, source, over, data, holdout, settings, exact), runner)
