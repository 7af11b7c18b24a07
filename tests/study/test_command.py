import csv
import io
import json
import os
import signal
import subprocess
import sys
import time
from subprocess import PIPE

import pytest
from pytest import approx

from droc.cli import main


@pytest.fixture
def sweep(scarf, capsys, monkeypatch):
    monkeypatch.chdir(scarf[0].parent)

    def command(line):
        try:
            status = main(["sweep", "scarf.dro", *line.split()])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


def test_each_form_of_output_holds_the_same_rows(sweep, scarf, tmp_path):
    wanted = approx([scarf[1](4, spread) for spread in (10, 20, 30)], rel=1e-5)
    line = "--over spread=10:30:3 --set cost=4"
    status, text, noise = sweep(f"{line} -o t.JSON")
    assert (status, noise) == (0, "")
    assert [float(row.split()[2]) for row in text.splitlines()[1:]] == wanted
    saved = json.loads((tmp_path / "t.JSON").read_text())
    assert [row["objective"] for row in saved["rows"]] == wanted
    assert json.loads(sweep(f"{line} --json")[1]) == {"status": "finished"} | saved
    text = sweep(f"{line} --csv -o t.csv")[1]
    assert text == (tmp_path / "t.csv").read_text()
    assert [float(row["objective"]) for row in csv.DictReader(io.StringIO(text))] == wanted


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("--over cost=4,-1", 3, "unbounded"),
        ("--over cost=4 --option nonsense=1", 1, "no option `nonsense`"),
        ("", 2, "say what to vary"),
        ("--over cost=4 --csv --json", 2, "only one of"),
        ("--over cost=4 --jobs 0", 2, "1 or more"),
        ("--over cots=4", 1, "did you mean `cost`?"),
        ("--over cost=4 --over cost=5", 1, "twice"),
        ("--over cost=4 -o t.xlsx", 1, ".csv or .json"),
        ("--over cost=4 --plot p.gif", 1, ".png"),
    ],
)
def test_exit_status(sweep, line, status, words):
    found, out, err = sweep(line)
    assert found == status and words in out + err


def test_an_output_that_cannot_work_is_refused_before_solving(sweep, tmp_path):
    (tmp_path / "spread.csv").write_text("20\n")
    for target, words in [("nowhere/t.csv", "no folder"), ("./spread.csv", "reads its data")]:
        status, out, err = sweep(f"--over cost=4 --data spread=spread.csv -o {target}")
        assert (status, out) == (1, "") and words in err
    assert (tmp_path / "spread.csv").read_text() == "20\n"


def test_a_failed_plot_does_not_lose_the_table(sweep):
    pytest.importorskip("matplotlib")
    status, out, err = sweep("--over cost=-1 --plot p.png --json")
    assert status == 1 and "nothing to plot" in err
    assert json.loads(out)["rows"][0]["status"] == "unbounded"


def test_a_terminal_gets_a_progress_bar(sweep, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "0/2" in sweep("--over cost=4,5")[2]


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize("where", [[], ["--jobs", "1"]])
def test_ctrl_c_keeps_the_finished_rows_and_leaves_no_worker(fragile, where):
    folder = fragile.parent
    code = (
        "import signal, sys; from droc.cli import main;"
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    )
    command = [sys.executable, "-c", code, "sweep", fragile, "--over", "n=2,3,17,4", *where]
    command += ["--solver", "fragile", "-o", folder / "t.csv"]
    stuck = folder / "droc_fragile.py.stuck"
    with subprocess.Popen(command, stdout=PIPE, stderr=PIPE, text=True) as process:
        while not stuck.exists() and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert (process.returncode, err) == (130, "interrupted after 2 of 4 points\n")
    assert [line.split()[0] for line in out.splitlines()] == ["n", "2", "3"]
    rows = csv.DictReader(io.StringIO((folder / "t.csv").read_text()))
    assert [float(row["objective"]) for row in rows] == approx([2, 3])
    with pytest.raises(ProcessLookupError):
        os.kill(int(stuck.read_text()), 0)


def test_names_head_the_columns_on_request_and_match_a_held_out_file(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "y.csv").write_text("bonds,gold\n1,5\n3,7\n")
    (tmp_path / "later.csv").write_text("gold,bonds\n9,4\n9,6\n")
    (tmp_path / "m.dro").write_text(
        'param Y[N, n] = load("y.csv")\nparam low = 0\nvar x[n] >= 0\nx["bonds"] >= low\n'
        "random r[n] { r ~ empirical(Y) }\nminimize E[r @ x]"
    )
    for flags, column in (("", "x[0]"), ("--names", "x[bonds]")):
        assert main(f"sweep m.dro --over low=2 --holdout r=later.csv --csv {flags}".split()) == 0
        (row,) = csv.DictReader(io.StringIO(capsys.readouterr().out))
        assert (float(row[column]), float(row["holdout.objective"])) == approx((2, 10))
