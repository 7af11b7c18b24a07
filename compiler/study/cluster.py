"""Running a sweep on a Dask cluster. This module is imported only if Dask is installed."""

import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin, as_completed, get_worker

from droc.ir.errors import DrocError
from droc.study.study import Outcome, Task, Work, failure

_SPARE_TASKS = 32


class _Delivery(WorkerPlugin):  # type: ignore[misc]
    """Dask hands a plug-in once to each worker, also to one that joins or restarts later."""

    def __init__(self, work: Work) -> None:
        self.work = work


def on_cluster(work: Work, tasks: list[Task], address: str) -> Iterator[tuple[int, Outcome]]:
    name = f"droc-sweep-{uuid.uuid4().hex}"
    unanswered = set(range(len(tasks)))
    with _connected(address) as client:
        try:
            _deliver(client, work, name)
            for at, outcome in _outcomes(client, tasks, name):
                unanswered.remove(at)
                yield at, outcome
        except DrocError:
            raise
        except Exception as error:  # Dask reports a lost scheduler in several ways
            lost = failure(f"the cluster was lost: {type(error).__name__}: {error}")
            yield from ((at, lost) for at in unanswered)
        finally:
            with suppress(Exception):  # the scheduler may be gone
                client.unregister_worker_plugin(name)


def _connected(address: str) -> Any:
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        raise DrocError(
            f"cannot reach a Dask scheduler at `{address}`: {error}",
            hint="give the address that `dask scheduler` prints, tcp://HOST:PORT",
        ) from None


def _deliver(client: Any, work: Work, name: str) -> None:
    try:
        client.register_plugin(_Delivery(work), name=name)
    except Exception as error:
        raise DrocError(
            f"the cluster cannot take the model: {type(error).__name__}: {error}",
            hint="the scheduler and every worker need this version of droc",
        ) from None


def _outcomes(client: Any, tasks: list[Task], name: str) -> Iterator[tuple[int, Outcome]]:
    def submit(at: int, attempt: int) -> Any:
        return client.submit(_solve, name, tasks[at], key=f"{name}-{attempt}-{at}")

    def top_up() -> None:
        """A short queue keeps the workers busy, and is quickly withdrawn after Ctrl-C."""
        room = _SPARE_TASKS + 2 * sum(client.nthreads().values()) - len(places)
        for at in islice(waiting, max(0, room)):
            future = submit(at, 0)
            places[future] = at
            finishing.add(future)

    places: dict[Any, int] = {}
    waiting, finishing, suspects = iter(range(len(tasks))), as_completed(loop=client.loop), []
    try:
        top_up()
        for future in finishing:
            at, outcome = places.pop(future), _received(future)
            if outcome is None:
                suspects.append(at)
            else:
                yield at, outcome
            top_up()
    finally:
        with suppress(Exception):  # the scheduler may be gone
            client.cancel(list(places))
    # Dask blames a crash on every task that the worker held, so each is tried again alone; and
    # twice, since the first try may land on a worker that the last suspect has just killed.
    for at in suspects:
        outcome = _received(submit(at, 1)) or _received(submit(at, 2))
        yield at, outcome or failure("every worker that tried this point crashed")


def _received(future: Any) -> Outcome | None:
    try:
        outcome: Outcome = future.result()
    except KilledWorker:
        return None
    except (Exception, CancelledError) as error:
        return failure(f"the cluster did not solve this point: {type(error).__name__}: {error}")
    finally:
        future.release()  # or Dask would solve it again if its worker died
    return outcome


def _solve(name: str, task: Task) -> Outcome:
    outcome: Outcome = get_worker().plugins[name].work.solve(task)
    return outcome
