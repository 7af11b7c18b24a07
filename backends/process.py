"""Keep compiled solvers off standard output, and let Ctrl-C reach through them."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

_T = TypeVar("_T")
_POLL_SECONDS = 0.2
_CHILD = """
import os, pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
answer = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = pickle.load(sys.stdin.buffer)
try:
    value = pickle.load(sys.stdin.buffer)()
except Exception as fault:
    value = fault
with answer:
    pickle.dump(value, answer)
"""


class _Redirection:
    """Standard output belongs to the process, so solves in several threads share one of these."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                with suppress(OSError, ValueError, AttributeError):  # a stream may be closed
                    self._begin()

    def _begin(self) -> None:
        sys.stdout.flush()
        self._undo.enter_context(redirect_stdout(sys.stderr))
        saved = os.dup(1)
        self._undo.callback(os.close, saved)
        self._undo.callback(os.dup2, saved, 1)
        self._undo.callback(_flush_c_streams)
        os.dup2(2, 1)

    def __exit__(self, *fault: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


output_to_standard_error = _Redirection()


def _flush_c_streams() -> None:
    import ctypes

    with suppress(OSError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


@contextmanager
def deferred_interrupt() -> Iterator[Callable[..., bool]]:
    """Give a solver's callback a way to ask whether Ctrl-C was pressed, and raise it afterwards."""
    raised: list[BaseException] = []
    previous = signal.getsignal(signal.SIGINT)
    if not callable(previous) or threading.current_thread() is not threading.main_thread():
        yield lambda *_: False
        return

    def hold(number: int, frame: Any) -> None:
        try:
            previous(number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)

    signal.signal(signal.SIGINT, hold)
    try:
        yield lambda *_: bool(raised)
    finally:
        signal.signal(signal.SIGINT, previous)
    if raised:
        raise raised[0]


def next_from(queue: SimpleQueue[_T]) -> _T:
    """Wait in short spells, since on Windows Ctrl-C is noticed only between them."""
    while True:
        with suppress(Empty):
            return queue.get(timeout=_POLL_SECONDS)


def in_subprocess(work: Callable[[], _T], seconds: float | None = None) -> _T:
    """Wait for a solver that swallows Ctrl-C. Ctrl-C or a TimeoutError kills it."""
    import pickle
    from concurrent.futures import Future, ThreadPoolExecutor
    from subprocess import PIPE, Popen, TimeoutExpired

    request = pickle.dumps(sys.path) + pickle.dumps(work)
    limit = seconds if seconds and seconds < 1e6 else None
    finished: SimpleQueue[Future[tuple[bytes, bytes]]] = SimpleQueue()
    with (
        Popen([sys.executable, "-P", "-c", _CHILD], stdin=PIPE, stdout=PIPE) as child,
        ThreadPoolExecutor(1) as thread,
    ):
        try:
            thread.submit(child.communicate, request, limit).add_done_callback(finished.put)
            output, _ = next_from(finished).result()
        except TimeoutExpired:
            raise TimeoutError("the time limit was reached") from None
        finally:
            child.kill()
    if child.returncode:
        raise RuntimeError(f"its process ended with code {child.returncode}")
    value: _T | Exception = pickle.loads(output)
    if isinstance(value, Exception):
        raise value
    return value
