"""The Python API and the command line."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from expectations import CASES, SMALLER, case_name, cases, expectations, holds, outcome

import droc
from droc.backends.registry import describe
from droc.cli import main
from droc.ir.errors import BackendError

PLAN = """
param margin[n] = [3, 5]
param hours = 12
var x[n] >= 0
time: [2, 3] @ x <= hours
cap: x <= 3
maximize margin @ x + 1
"""
SURE = "random z { z ~ empirical([-1, 1]) }\nlet U(y) = pos(y + 5)^2\n"
BOUNDED = CASES / "expectation" / "quadratic_on_three_ellipsoids.dro"


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plan.dro").write_text(PLAN)
    return "plan.dro"


def run(capsys, *argv):
    status = main([*map(str, argv), "--json"])
    return status, json.loads(capsys.readouterr().out)


def test_the_program_is_what_its_attributes_say():
    from scipy.optimize import linprog

    program = droc.compile(source=PLAN)
    assert isinstance(program.A, sp.csc_array)
    assert [(cone.kind, cone.rows) for cone in program.K] == [("nonnegative", 5)]
    result = linprog(program.c, program.A, program.b, bounds=(None, None))
    assert program.sense * (result.fun + program.offset) == pytest.approx(20.5)


def test_duals_are_rates_of_change_in_the_models_units():
    solution = droc.solve(source=PLAN)
    assert solution.dual("time") == pytest.approx(1.5, abs=1e-6)
    np.testing.assert_allclose(solution.dual("cap"), [0, 0.5], atol=1e-6)
    with pytest.raises(droc.DrocError, match="did you mean `time`"):
        solution.dual("tine")


@pytest.mark.parametrize(
    "constraint",
    ["E[pos(z - x)] <= h", "x >= 1.5*z*h", "-x == -h", "[[x, 1], [1, 2]] >> h*[[1, 0], [0, 0]]"],
)
def test_a_dual_is_the_slope_of_the_objective(constraint):
    source = (
        "param h\nvar x\nrandom z { 0 <= z <= 900; E[z] == 300; std(z) <= 60 }\n"
        f"it: {constraint}\nminimize 2*x"
    )
    at = [droc.solve(source=source, data={"h": h}) for h in (9.99, 10, 10.01)]
    per_unit = {"x >= 1.5*z*h": 1350, "-x == -h": -1}.get(constraint, 1)
    slope = (at[2].objective - at[0].objective) / 0.02
    assert np.ravel(at[1].dual("it"))[0] * per_unit == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(
    "goal", ["it: x >= h\nminimize CE(z + x, U)", "it: CE(z + x, U) <= h\nmaximize x"]
)
def test_duals_with_a_certainty_equivalent_are_in_the_units_of_the_loss(goal):
    at = [droc.solve(source=f"{SURE}param h = {h}\nvar x\n{goal}") for h in (1.99, 2, 2.01)]
    assert at[1].dual("it") == pytest.approx((at[2].objective - at[0].objective) / 0.02, rel=1e-3)


def test_a_recourse_decision_is_a_rule_in_the_users_units():
    source = "random z[2] { 100 <= z <= [104, 190] }\nvar y adapts(z)\ny == z @ [2, -1] + 7"
    rule = droc.solve(source=source)["y"]
    assert rule["constant"] == pytest.approx(7, abs=1e-4)
    np.testing.assert_allclose(rule["coefficients"]["z"], [2, -1], atol=1e-6)


@pytest.mark.parametrize(
    "given",
    [
        [4, 5],
        np.array([4, 5], dtype=np.float32),
        np.array([[4], [5]]),
        sp.csr_array([[4, 5]]),
        pd.Series([4, 5]),
        pd.DataFrame({"margin": [4, 5]}),
    ],
    ids=lambda given: type(given).__name__,
)
def test_data_of_any_kind(given):
    assert droc.solve(source=PLAN, data={"margin": given}).objective == pytest.approx(23)


def test_the_callers_arrays_are_never_changed():
    samples, weights = np.array([[3.0, 1], [-1, 2], [0, 0]]), np.array([0.5, 0.5, 0])
    source = (
        "param Y; param q\nrandom a[2] { a ~ empirical(Y, weights = q) }\n"
        "random b[2] { wasserstein(b, Y, weights = q) <= 1 }\nevaluate sup(E[a[0]] + E[b[1]])"
    )
    assert droc.solve(source=source, data={"Y": samples, "q": weights}).objective == pytest.approx(
        3.5
    )
    assert samples.tolist() == [[3, 1], [-1, 2], [0, 0]]
    assert samples.flags.writeable and weights.tolist() == [0.5, 0.5, 0]


def test_an_unknown_parameter_gets_a_suggestion():
    with pytest.raises(droc.DrocError, match="did you mean `hours`"):
        droc.solve(source=PLAN, data={"hour": 1})


def test_a_saved_program_solves_by_name(tmp_path):
    droc.compile(source=PLAN).export(tmp_path / "plan.npz")
    solution = droc.load(tmp_path / "plan.npz").solve()
    assert solution.objective == pytest.approx(20.5)
    np.testing.assert_allclose(solution["x"], [1.5, 3], atol=1e-6)
    assert solution.dual("time") == pytest.approx(1.5, abs=1e-6)


def test_a_saved_certainty_equivalent_says_what_its_value_is(tmp_path):
    droc.compile(source=SURE + "var x >= 1\nminimize CE(z + x, U)").export(tmp_path / "ce.npz")
    assert "expected disutility" in droc.load(tmp_path / "ce.npz").solve().warnings[0]


def test_an_empty_set_is_not_exported(tmp_path):
    program = droc.compile(CASES / "core" / "status_empty_mean_outside_support.dro")
    with pytest.raises(droc.DrocError, match="vacuous"):
        program.export(tmp_path / "empty.cbf")
    assert list(tmp_path.iterdir()) == []


def test_set_and_data_reach_the_model(plan, tmp_path, capsys):
    (tmp_path / "m.csv").write_text("margin\n4\n5\n")
    status, result = run(capsys, "solve", plan, "--set", "hours=6", "--data", "margin=m.csv")
    assert (status, result["status"], result["class"]) == (0, "optimal", "LP")
    assert result["objective"] == pytest.approx(13)


def test_exit_statuses(plan, capsys):
    assert run(capsys, "solve", plan, "--set", "hours=-1")[0] == 3
    assert run(capsys, "solve", "missing.dro")[0] == 1
    with pytest.raises(SystemExit) as caught:
        main(["solve", plan, "--set", "hours"])
    assert caught.value.code == 2


def test_a_conservative_result_warns_and_exact_refuses_it(capsys):
    status, result = run(capsys, "check", BOUNDED)
    assert (status, result["guarantee"]) == (0, "conservative")
    assert result["warnings"][0].startswith("line 14: conservative")
    status, result = run(capsys, "solve", BOUNDED, "--exact")
    assert (status, result["error"]["line"]) == (1, 14)


def test_solver_options_reach_the_solver(plan, capsys):
    assert run(capsys, "solve", plan, "--solver", "ecos")[1]["solver"] == "ecos"
    limited = run(capsys, "solve", plan, "--solver", "clarabel", "--option", "max_iter=1")
    assert limited[0] == 3


def test_compile_writes_a_file_that_solve_reads(plan, capsys):
    assert run(capsys, "compile", plan, "-o", "plan.npz")[0] == 0
    assert run(capsys, "solve", "plan.npz")[1]["objective"] == pytest.approx(20.5)


def test_solvers_lists_the_default_ones(capsys):
    usable = {each["name"] for each in run(capsys, "solvers")[1]["solvers"] if each["usable"]}
    assert {"clarabel", "highs", "ecos", "scs"} <= usable


def test_an_interrupt_ends_cleanly(plan, capsys, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("droc.backends.driver.solve", interrupted)
    assert main(["solve", plan]) == 130
    assert capsys.readouterr().err == "interrupted\n"


def test_a_verbose_process_keeps_its_output_clean_and_imports_little(plan):
    code = (
        "import sys; from droc.cli import main; main(['solve', 'plan.dro', '--json', "
        "'--verbose'])\n"
        "assert not {'sympy', 'scipy.optimize', 'matplotlib', 'pandas'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["status"] == "optimal"
    assert "Clarabel" in done.stderr


SOLVED = [path for path in cases("core") if expectations(path)[0].startswith("objective")]


@pytest.mark.parametrize("solver", [each.name for each in describe() if each.usable])
@pytest.mark.parametrize("path", SOLVED, ids=case_name)
def test_every_solver_that_takes_a_core_case_gives_its_value(path, solver):
    result = outcome(path, solver=solver, data=SMALLER.get(path.stem))
    if isinstance(result, BackendError):
        assert "cannot take" in result.message or "integer" in result.message
    else:
        assert holds(expectations(path)[0], result), str(result)
