"""Slips at the command line and in Python, and outputs that cannot be written."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import droc
from droc.cli import main

MODEL = "param low = 2\nvar x >= low\nrandom z { 0 <= z <= 1 }\nminimize x + sup(E[z])\n"
needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no /dev/full")


@pytest.fixture(autouse=True)
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.dro").write_text(MODEL)


@pytest.mark.parametrize("line", ["solve", "solve m.dro --bad", "sweep m.dro", "solv m.dro"])
def test_wrong_usage_is_json_too(line, capsys):
    with pytest.raises(SystemExit) as caught:
        main([*line.split(), "--json"])
    out, err = capsys.readouterr()
    assert (caught.value.code, json.loads(out)["status"]) == (2, "error")
    assert json.loads(out)["error"]["message"] in err


def test_wrong_usage_cannot_steer_the_terminal(capsys):
    with pytest.raises(SystemExit):
        main(["solve", "m.dro", "\x1b[2J"])
    assert "\ufffd[2J" in capsys.readouterr().err


def test_an_interrupt_is_json_too(capsys, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("droc.api.solve", interrupted)
    assert main(["solve", "m.dro", "--json"]) == 130
    assert json.loads(capsys.readouterr().out)["error"]["message"] == "interrupted"


@needs_full_device
@pytest.mark.parametrize("line", ["solve missing.dro --json", "sweep m.dro --over low=1 --csv"])
def test_a_full_standard_output_gets_one_line(line):
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "droc", *line.split()]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr == "error: cannot write to standard output: No space left on device\n"


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_closed_stream_is_no_fault(stream, monkeypatch):
    monkeypatch.setattr(sys, stream, None)
    assert main(["solve", "m.dro"]) == 0


@needs_full_device
def test_the_result_outlives_a_report_that_cannot_be_written(capsys):
    assert main(["solve", "m.dro", "--json", "--report", "/dev/full"]) == 1
    out, err = capsys.readouterr()
    assert json.loads(out)["objective"] == pytest.approx(3)
    assert "No space left" in err


@pytest.mark.parametrize(
    "line", ["solve m.dro --report ./m.dro", "compile m.dro --data low=d.npz -o d.npz"]
)
def test_an_input_is_not_overwritten(line, capsys):
    Path("d.npz").write_text("data")
    assert main(line.split()) == 1
    assert "reads that file" in capsys.readouterr().err
    assert (Path("m.dro").read_text(), Path("d.npz").read_text()) == (MODEL, "data")


def test_a_value_does_not_hide_a_file(capsys):
    assert main(["solve", "m.dro", "--set", "low=1", "--data", "low=low.csv"]) == 1
    assert "both --set and --data" in capsys.readouterr().err


def test_a_saved_program_compiles_but_is_no_model(capsys):
    assert main(["compile", "m.dro", "-o", "m.npz"]) == 0
    assert main(["compile", "m.npz", "-o", "saved.cbf"]) == 0
    assert main(["compile", "m.dro", "-o", "m.cbf"]) == 0
    assert Path("saved.cbf").read_bytes() == Path("m.cbf").read_bytes()
    assert main(["explain", "m.npz"]) == 1
    assert "is for `droc solve`" in capsys.readouterr().err


def test_a_path_is_no_source():
    with pytest.raises(droc.DrocError, match="first argument"):
        droc.solve(source=Path("m.dro"))


def test_a_solution_holds_the_names_of_its_decisions():
    solution = droc.solve("m.dro")
    assert (list(solution), "x" in solution, "z" in solution) == (["x"], True, False)


def test_a_name_that_is_too_long_is_no_defect(capsys):
    assert main(["sweep", "m.dro", "--over", "low=1", "-o", "x" * 300 + ".csv"]) == 1
    assert capsys.readouterr().err.startswith("error: cannot write")


def test_a_solver_that_failed_is_not_said_to_have_solved():
    assert "LP, tried by clarabel" in str(droc.solve("m.dro", solver="clarabel", time_limit=1e-9))
