"""Solving one model at many values of its parameters."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from droc.backends.options import SolveOptions

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from droc.study.table import Table


def sweep(
    path: str | os.PathLike[str] | None = None,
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
    """Solve a model at every combination of the values in `over`, one row for each.

    The points run in this process, on `jobs` others, on an `executor`, or on the Dask cluster
    whose address is `scheduler`. `holdout` maps random variables to samples, on which each
    solution is evaluated. After Ctrl-C, the KeyboardInterrupt has the finished rows as `table`.
    """
    from droc.study.preparation import prepare
    from droc.study.running import run, runner_for

    runner = runner_for(jobs, executor, scheduler)
    settings = SolveOptions(solver, time_limit, tolerance, verbose, options or {})
    return run(*prepare(path, source, over, data, holdout, settings, exact), runner)
