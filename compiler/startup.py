"""Ctrl-C while the `droc` command is still importing, which is before its `main` can catch it."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130
_AS_JSON = (
    '{"status": "error", "error": {"message": "interrupted", "line": null, "column": null}}\n'
)


@contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """It does nothing in a program that only imports droc."""
    is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (is_default and _is_command() and threading.current_thread() is threading.main_thread()):
        yield
        return
    signal.signal(signal.SIGINT, _exit)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _is_command() -> bool:
    if sys.argv[:1] == ["-m"]:  # Python is still looking for the module to run
        return sys.orig_argv[-len(sys.argv)] in ("droc", "-mdroc")
    return bool(sys.argv) and os.path.basename(sys.argv[0]) in ("droc", "droc.exe")


def _exit(*_: object) -> None:
    """An exception would not do: compiled modules turn it into an ImportError."""
    try:
        if "--json" in sys.argv:
            os.write(1, _AS_JSON.encode())
        os.write(2, b"interrupted\n")
    finally:
        os._exit(INTERRUPTED)
