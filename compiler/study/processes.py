"""Local worker processes.

The standard library's pool would not do: one crash fails all its pending work, it cannot stop a
running solve, and it runs the caller's script again in each worker.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from threading import Lock

from droc.backends.process import next_from
from droc.study.study import Outcome, Task, Work, failure

_START = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from droc.study.processes import serve
serve()
"""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def on_processes(work: Work, tasks: list[Task], jobs: int) -> Iterator[tuple[int, Outcome]]:
    greeting = pickle.dumps(sys.path) + pickle.dumps(work)
    workers = [_Worker(greeting) for _ in range(min(jobs, len(tasks)))]
    idle: SimpleQueue[_Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def solve(task: Task) -> Outcome:
        worker = idle.get()
        try:
            return worker.solve(task)
        finally:
            idle.put(worker)

    finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
    threads = ThreadPoolExecutor(len(workers))
    try:
        places = {threads.submit(solve, task): at for at, task in enumerate(tasks)}
        for future in places:
            future.add_done_callback(finished.put)
        for _ in places:
            future = next_from(finished)
            yield places[future], future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.dismiss()
        threads.shutdown()
        for worker in workers:
            worker.reap()


def serve() -> None:
    """A worker's life: receive the work, then answer tasks until the pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError), answers:
        work: Work = pickle.load(sys.stdin.buffer)
        while True:
            pickle.dump(work.solve(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


class _Worker:
    """One process at a time: it starts when it is needed, and again after a crash."""

    def __init__(self, greeting: bytes) -> None:
        self._greeting, self._lock, self._dismissed = greeting, Lock(), False
        self._process: subprocess.Popen[bytes] | None = None

    def solve(self, task: Task) -> Outcome:
        with self._lock:
            if self._dismissed:
                return failure("the sweep has ended")
            greeting = b"" if self._process else self._greeting
            try:
                process = self._process = self._process or _started()
            except OSError as error:
                return failure(f"cannot start a worker process: {error.strerror}")
        assert process.stdin and process.stdout
        try:
            process.stdin.write(greeting + pickle.dumps(task))
            process.stdin.flush()
            outcome: Outcome = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.reap()
            return failure(f"the worker process ended {_cause(process.returncode)}")
        return outcome

    def dismiss(self) -> None:
        with self._lock:
            self._dismissed = True
            if (process := self._process) and process.poll() is None:
                with suppress(OSError):
                    if sys.platform == "win32":
                        process.kill()
                    else:  # with any solver process of its own
                        os.killpg(process.pid, signal.SIGKILL)

    def reap(self) -> None:
        if process := self._process:
            for pipe in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    pipe.close()
            process.wait()
            self._process = None


def _started() -> "subprocess.Popen[bytes]":
    # In a session of its own, Ctrl-C at the terminal reaches only the parent.
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _START],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=_ONE_THREAD | dict(os.environ),
        start_new_session=True,
    )


def _cause(code: int) -> str:
    if code >= 0:
        return f"with code {code}"
    memory = ", perhaps for lack of memory" if -code == signal.SIGKILL else ""
    return f"on signal {-code} ({signal.strsignal(-code)}){memory}"
