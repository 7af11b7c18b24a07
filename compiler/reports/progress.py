"""The stage and elapsed time of long work, shown on a terminal and nowhere else."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 1.0
_current = ["starting"]


def stage(name: str) -> None:
    _current[0] = name


@contextmanager
def shown(enabled: bool = True) -> Iterator[None]:
    if not (enabled and sys.stderr.isatty()):
        yield
        return
    done = threading.Event()
    ticker = threading.Thread(target=_tick, args=(done, time.monotonic()), daemon=True)
    ticker.start()
    try:
        yield
    finally:
        done.set()
        ticker.join()


def _tick(done: threading.Event, start: float) -> None:
    if done.wait(_QUIET_SECONDS):
        return
    while True:
        print(
            f"\r\x1b[K{_current[0]}: {time.monotonic() - start:.0f} s",
            end="",
            file=sys.stderr,
            flush=True,
        )
        if done.wait(0.25):
            break
    print("\r\x1b[K", end="", file=sys.stderr, flush=True)
