import json
import os
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import droc
from droc.backends import registry
from droc.cli import main

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


@pytest.mark.parametrize(
    ("python", "machine", "has_wheel"),
    [
        ("3.11", "x86_64", True),
        ("3.12", "AMD64", True),
        ("3.13", "x86_64", False),
        ("3.12", "arm64", False),
        ("3.11", "aarch64", False),
    ],
)
def test_ecos_is_required_only_where_it_has_a_wheel(python, machine, has_wheel):
    (ecos,) = (own for own in map(Requirement, PROJECT["dependencies"]) if own.name == "ecos")
    where = {"python_version": python, "platform_machine": machine}
    assert ecos.marker.evaluate(where) == has_wheel


@pytest.fixture
def no_ecos(monkeypatch):
    monkeypatch.setitem(sys.modules, "ecos", None)


@pytest.mark.parametrize(
    ("source", "value"),
    [
        ("var x >= 2\nminimize x", 2),
        ("var x[2]\nsum(x) == 2\nminimize sum_squares(x)", 2),
        ("var x\nminimize exp(x) - x", 1),
        ("var x integer\nminimize (x - 0.3)^2", 0.09),
        ("var x integer\nminimize exp(x) - 2.5*x", 0.218282),
        ("random z { E[z] == 0; E[z^2] <= 1 }\nevaluate sup(P[z >= 2])", 0.2),
    ],
)
def test_each_class_of_program_is_solved_without_ecos(no_ecos, source, value):
    solution = droc.solve(source=source)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(value, abs=1e-5))
    assert all(report.to_dict()["verified"] for report in solution.verify())


def test_the_next_solver_takes_over_without_ecos(no_ecos, monkeypatch):
    monkeypatch.setattr(type(registry.load("clarabel")), "solve", lambda *_: 1 / 0)
    solution = droc.solve(source="var x\nminimize exp(x) - x")
    assert solution.objective == pytest.approx(1) and solution.solver not in ("clarabel", "ecos")


def test_naming_ecos_without_it_names_the_extra(no_ecos, capsys):
    with pytest.raises(droc.DrocError, match=r"pip install droc\[ecos\]"):
        droc.solve(source="var x >= 2\nminimize x", solver="ecos")
    assert main(["solvers"]) == 0 and "droc[ecos]" in capsys.readouterr().out
    assert "ecos" in PROJECT["optional-dependencies"]


@pytest.fixture
def interrupted(tmp_path):
    """Runs Python in such a way that Ctrl-C comes while NumPy is imported."""
    (tmp_path / "numpy.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/droc").write_text("from droc.cli import main\nmain()")
    where = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    # A test run in the background ignores Ctrl-C, and so would its children.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda *words: subprocess.run(
        [sys.executable, *words], capture_output=True, text=True, timeout=60, **where
    )
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("command", [["-m", "droc"], ["bin/droc"]])
def test_ctrl_c_during_start_up_gives_no_traceback(interrupted, command):
    done = interrupted(*command, "solvers", "--json")
    assert (done.returncode, done.stderr) == (130, "interrupted\n")
    assert json.loads(done.stdout)["error"]["message"] == "interrupted"


def test_a_program_that_imports_droc_gets_its_own_interrupt(interrupted):
    done = interrupted("-c", "try: import droc\nexcept KeyboardInterrupt: print('mine')")
    assert (done.returncode, done.stdout) == (0, "mine\n")
