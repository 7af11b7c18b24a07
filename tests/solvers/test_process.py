import os
import signal
from functools import partial

import pytest

from droc.backends.process import (
    deferred_interrupt,
    in_subprocess,
    output_to_standard_error,
)


def test_output_is_moved_and_put_back(capfd):
    with output_to_standard_error, output_to_standard_error:
        os.write(1, b"from C ")
        print("from Python", end="", flush=True)
    os.write(1, b"after")
    assert capfd.readouterr() == ("after", "from C from Python")


def test_an_interrupt_reaches_the_callback_and_then_the_caller():
    before, seen = signal.getsignal(signal.SIGINT), []
    with pytest.raises(KeyboardInterrupt), deferred_interrupt() as interrupted:
        seen.append(interrupted())
        signal.raise_signal(signal.SIGINT)
        seen.append(interrupted())
    assert seen == [False, True]
    assert signal.getsignal(signal.SIGINT) is before


def test_values_and_faults_come_back():
    assert in_subprocess(partial(int, "12")) == 12
    with pytest.raises(ValueError, match="twelve"):
        in_subprocess(partial(int, "twelve"))
