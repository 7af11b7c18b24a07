"""Where the points of a sweep run, and the gathering of their rows."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import closing
from functools import partial
from importlib.util import find_spec
from numbers import Integral
from queue import SimpleQueue
from typing import Any, TypeVar

from droc.backends.process import next_from
from droc.ir.errors import DrocError
from droc.study.grid import Point
from droc.study.processes import on_processes
from droc.study.study import Outcome, Study, Task, Work, failure
from droc.study.table import Table

_Table = TypeVar("_Table", bound=Table)
# A runner yields each task's position and outcome, in any order. Closing it stops its work.
Runner = Callable[[Work, list[Task]], Iterator[tuple[int, Outcome]]]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a sweep or a tuning."""

    def __init__(self, table: Table) -> None:
        super().__init__(
            f"the {len(table)} finished rows are this exception's `table` "
            "(at a prompt, sys.last_value.table)"
        )
        self.table = table


def runner_for(jobs: int | None, executor: Executor | None, scheduler: str | None) -> Runner:
    if sum(choice is not None for choice in (jobs, executor, scheduler)) > 1:
        raise DrocError("give only one of `jobs`, `executor` and `scheduler`")
    if jobs is not None:
        if not isinstance(jobs, Integral) or jobs < 1:
            raise DrocError(f"the number of jobs must be a whole number, 1 or more, not {jobs!r}")
        return partial(on_processes, jobs=int(jobs))
    if executor is not None:
        if not isinstance(executor, Executor):
            raise DrocError(
                f"`executor` must be a concurrent.futures.Executor, not {type(executor).__name__}",
                hint="for a Dask client, pass scheduler=client.scheduler.address",
            )
        return partial(_on_executor, executor=executor)
    if scheduler is None:
        return _in_this_process
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise DrocError("`scheduler` is the address of a Dask scheduler, tcp://HOST:PORT")
    if not find_spec("distributed"):
        raise DrocError("a scheduler needs Dask", hint="pip install 'droc[dask]'")
    from droc.study.cluster import on_cluster

    return partial(on_cluster, address=scheduler)


def run(study: Study, points: list[Point], runner: Runner) -> Table:
    def table(outcomes: dict[int, Outcome]) -> Table:
        return Table(list(points[0]), [(points[at], outcomes[at]) for at in sorted(outcomes)])

    return gather(runner(study, points), len(points), table, study.options.verbose)


def gather(
    finishing: Any,
    total: int,
    table: Callable[[dict[int, Outcome]], _Table],
    verbose: bool,
    unit: str = "point",
) -> _Table:
    """The table of what a runner yields. After Ctrl-C, the exception has that of what is done."""
    outcomes: dict[int, Outcome] = {}
    try:
        with closing(finishing), _progress(total, unit, verbose) as bar:
            for at, outcome in finishing:
                outcomes[at] = outcome
                bar.update()
    except KeyboardInterrupt:
        raise Interrupted(table(outcomes)) from None
    return table(outcomes)


def _progress(total: int, unit: str, hidden: bool) -> Any:
    from tqdm import tqdm

    hidden = hidden or not (sys.stderr and sys.stderr.isatty())
    return tqdm(total=total, unit=unit, leave=False, disable=hidden, dynamic_ncols=True)


def _in_this_process(work: Work, tasks: list[Task]) -> Iterator[tuple[int, Outcome]]:
    for at, task in enumerate(tasks):
        yield at, work.solve(task)


def _on_executor(
    work: Work, tasks: list[Task], executor: Executor
) -> Iterator[tuple[int, Outcome]]:
    """The executor is the caller's, and stays open."""
    places: dict[Future[Outcome], int] = {}
    finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
    stranded: list[int] = []

    def collect() -> Iterator[tuple[int, Outcome]]:
        future = next_from(finished)
        at = places.pop(future)
        try:
            outcome = future.result()
        except BrokenExecutor:
            stranded.append(at)
            return
        except Exception as error:
            outcome = failure(f"the executor failed: {type(error).__name__}: {error}")
        yield at, outcome

    try:
        for at, task in enumerate(tasks):
            try:
                future = executor.submit(work.solve, task)
            except BrokenExecutor:
                stranded.append(at)
                continue
            except RuntimeError as error:
                raise DrocError(f"the executor takes no work: {error}") from None
            places[future] = at
            future.add_done_callback(finished.put)
            while not finished.empty():  # submitting may be slow, or do the work itself
                yield from collect()
        while places:
            yield from collect()
    finally:
        for future in places:
            future.cancel()
    # One crash breaks a whole pool, and does not say which point caused it.
    if stranded:
        for at, outcome in on_processes(work, [tasks[at] for at in stranded], jobs=1):
            yield stranded[at], outcome
