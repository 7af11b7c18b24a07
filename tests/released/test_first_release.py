"""What the first release offered keeps working. It wrote the .npz files from the models here."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import droc
from droc.backends.interface import Answer, Backend, Kind, Status
from droc.cli.main import main

HERE = Path(__file__).parent
BAKERY = HERE / "bakery.dro"
FUNDS = """
param past[N, n]
param radius = 0.25
var share[n] >= 0
whole: sum(share) == 1
random gain[n] { wasserstein(gain, past, norm = 1) <= radius }
maximize inf(E[gain @ share])
"""
PAST = pd.DataFrame({"bonds": [1.0, 1.0], "shares": [0.0, 6.0]})


def near(value):
    return pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "value", "decision", "amount"), [("bakery", 136, "loaves", 49), ("vans", 7, "vans", 2)]
)
def test_stored_models_and_programs_open(name, value, decision, amount):
    for solution in droc.load(HERE / f"{name}.npz").solve(), droc.solve(HERE / f"{name}.dro"):
        assert (solution.status, solution.guarantee) == ("optimal", "exact")
        assert solution.objective == near(value)
        assert solution[decision] == pytest.approx(amount, rel=1e-3)


def test_a_program_has_its_data_and_formats(tmp_path):
    program = droc.compile(BAKERY, data={"cost": 1}, exact=True)
    assert (program.A.format, program.A.shape) == ("csc", (len(program.b), len(program.c)))
    assert sum(run.rows for run in program.K) == len(program.b)
    assert all(run.kind in Kind and run.count * run.size > 0 for run in program.K)
    assert (program.sense, program.problem_class, program.guarantee) == (-1, "SOCP", "exact")
    assert np.isfinite(program.offset) and not len(program.integer) and not program.warnings
    assert "[exact]" in program.explain()
    for name in ("p.cbf", "p.mps", "p.dat-s", "p.npz", "p.cbf.gz"):
        program.export(tmp_path / name)
        assert (tmp_path / name).read_bytes()


def test_a_solution_is_verified_and_evaluated():
    settings = {"time_limit": 60, "tolerance": 1e-6, "verbose": False, "options": {"max_iters": 80}}
    solution = droc.compile(BAKERY).solve("ecos", **settings)
    assert (solution.solver, solution.diagnosis) == ("ecos", None)
    (worst,) = solution.verify()
    assert solution.worst_cases == [worst] and worst.verified and worst.label == "objective"
    assert worst.attained == near(worst.bound)
    law = worst.distribution
    assert law.kind == "atoms" and law.probabilities @ law.values["need"] == near(40)
    assert law.sample(3, seed=0)["need"].shape == (3,)
    assert solution.evaluate(need=[90, 100]).objective == near(4 * solution["loaves"])


def test_a_table_as_data_gives_plain_results():
    solution = droc.solve(source=FUNDS, data={"past": PAST})
    assert type(solution["share"]) is np.ndarray and solution.dual("whole") == near(2.75)
    assert solution.to_dict()["variables"]["share"] == pytest.approx([0, 1], abs=1e-6)


def test_a_recourse_decision_is_its_rule():
    source = "random z { 0 <= z <= 1 }\nvar y adapts(z)\ny == 2 + 3*z\nminimize sup(E[y])"
    assert droc.solve(source=source)["y"] == {"constant": near(2), "coefficients": {"z": near(3)}}


def test_faults_have_a_place():
    with pytest.raises(droc.DrocError) as caught:
        droc.compile(source="var a\n\nmaximize a + b")
    assert (caught.value.line, caught.value.column) == (3, 14) and "`b`" in caught.value.message
    diagnosis = droc.solve(source="var a >= 2\na <= 1\nminimize a").diagnosis
    assert diagnosis.lines == [1, 2] and diagnosis.hint


def test_a_sweep_is_a_table():
    table = droc.sweep(
        source=FUNDS, data={"past": PAST}, over={"radius": [0, 1]}, holdout={"gain": [[0, 5]]}
    )
    assert table["objective"] == [near(3), near(2)] and table[0]["holdout.objective"] == near(5)
    assert list(table.to_pandas())[:3] == ["radius", "status", "objective"]
    assert "share[1]" in table.to_csv().partition("\n")[0]


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("check MODEL", 0),
        ("explain MODEL --ir", 0),
        ("explain MODEL --latex", 0),
        ("solve MODEL --time-limit 60 --tolerance 1e-5 --report page.html", 0),
        ("solve MODEL --set cost=-1", 3),
        ("solve absent.dro", 1),
        ("compile SAVED -o program.cbf", 0),
        ("sweep MODEL --over cost=1:2:2 --csv", 0),
        ("examples newsvendor .", 0),
        ("solvers", 0),
    ],
)
def test_the_commands_and_their_exit_statuses(line, status, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paths = {"MODEL": str(BAKERY), "SAVED": str(HERE / "bakery.npz")}
    assert main([paths.get(word, word) for word in line.split()]) == status


def test_the_keys_of_the_json(capsys):
    assert main(["solve", str(BAKERY), "--exact", "--verify", "--json"]) == 0
    keys = "status objective variables guarantee class solver warnings worst_cases"
    assert json.loads(capsys.readouterr().out).keys() >= set(keys.split())


def test_a_back_end_needs_only_a_name_cones_and_solve():
    class Idle(Backend):
        name, cones = "idle", frozenset({Kind.ZERO})

        def solve(self, program, options):
            return Answer(Status.SOLVER_FAILED, x=None, y=None, message="idle")

    assert Idle().why_unusable() is None
    assert Idle().solve(None, None).message == "idle"
