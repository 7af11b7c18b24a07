"""`interrupt_main` sets Python's flag and wakes no wait, just as Ctrl-C does on Windows."""

import _thread
import subprocess
import threading
import time
from functools import partial

import pytest

from droc.backends.process import in_subprocess


@pytest.fixture
def children(monkeypatch):
    started, popen = [], subprocess.Popen

    def start(*args, **keywords):
        started.append(popen(*args, **keywords))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", start)
    return started


def test_ctrl_c_ends_the_wait_for_a_solver_and_kills_it(children):
    threading.Timer(1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        in_subprocess(partial(time.sleep, 60))
    assert children[0].returncode not in (None, 0)


def test_the_time_limit_kills_a_solver(children):
    with pytest.raises(TimeoutError):
        in_subprocess(partial(time.sleep, 60), 0.3)
    assert children[0].returncode not in (None, 0)
