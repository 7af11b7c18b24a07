import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import droc
from droc import api
from droc.backends.options import SolveOptions
from droc.diagnosis import trials
from droc.diagnosis.reasons import diagnose
from droc.ir.program import Status
from droc.passes.pipeline import Lowered


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(trials, "_LEAST_SECONDS", 300.0)
    monkeypatch.setenv("DROC_TRACEBACK", "1")


def reason(status, *lines, **data):
    solution = droc.solve(source="\n".join(lines), data=data)
    assert solution.status == status
    return solution.diagnosis


def blamed(diagnosis):
    return {culprit["text"]: culprit["label"] for culprit in diagnosis.to_dict()["culprits"]}


def test_a_conflict_leaves_out_bystanders_and_measures_each_part():
    found = reason(
        "infeasible",
        "var x[3] >= 0, <= 0.3",
        "var y >= 1",
        "y <= 4 + x[0]",
        "budget: sum(x) == 1",
        "minimize sum_squares(x) + y",
    )
    assert (found.kind, found.lines) == ("conflict", [1, 4])
    assert found.message == "No decision meets `x <= 0.3` (line 1) and `budget` (line 4) together."
    assert blamed(found) == {
        "<= 0.3": "would have to give way by 0.03333",
        "sum(x) == 1": "would have to give way by 0.1",
    }
    assert "1 | var x[3] >= 0, <= 0.3\n  |                ^^^^^^ would" in str(found)


def test_only_the_failing_link_of_a_chain_is_blamed():
    found = reason("infeasible", "var x", "0 <= x <= 1 and x <= 7", "x >= 2")
    assert set(blamed(found)) == {"x <= 1", "x >= 2"}


@pytest.mark.parametrize("unit", [1e-5, 1, 1e5])
def test_a_robust_constraint_misses_by_its_worst_case(unit):
    found = reason(
        "infeasible",
        "param unit",
        "var run[2] >= 0, <= 50*unit",
        "random yields[2] { [0.7, 0.8] <= yields <= 1 }",
        "yields @ run >= 80*unit",
        "minimize sum(run)",
        unit=unit,
    )
    assert found.lines == [2, 4]
    label = blamed(found)["yields @ run >= 80*unit"]
    assert float(label.split()[6].rstrip(",")) == pytest.approx(5 * unit, rel=1e-3)


def test_whole_numbers_are_blamed_only_if_they_matter():
    assert "integer" in blamed(reason("infeasible", "var k integer >= 0.2, <= 0.8", "minimize k"))
    assert "integer" not in blamed(reason("infeasible", "var k integer >= 3, <= 2", "minimize k"))
    assert set(blamed(reason("infeasible", "var y[2] binary", "sum(y) >= 3"))) == {
        "binary",
        "sum(y) >= 3",
    }


def test_a_bound_that_gave_a_sign_goes_with_the_constraint_that_needed_it():
    found = reason(
        "infeasible", "var x >= 0", "var y <= 1", "(exp(x) - 1)^2 <= 9", "y >= 2", "minimize x"
    )
    assert found.lines == [2, 4]


def test_the_domain_of_the_objective_is_a_constraint():
    found = reason("infeasible", "var x <= -1", "var y >= 3", "maximize log(x) - y")
    assert (found.kind, found.lines) == ("conflict", [1, 3])


def test_a_matrix_inequality_gives_way_by_its_eigenvalue():
    found = reason("infeasible", "var t <= 1", "[[t, 3], [3, t]] >> 0")
    assert blamed(found)["[[t, 3], [3, t]] >> 0"] == "would have to give way by 2"


def test_a_conflict_of_an_approximation_is_not_called_the_models():
    found = reason(
        "infeasible",
        "var x",
        "random z[3] { norm(z) <= 1; norm(z - 0.1) <= 1; norm(z + 0.1, 2) <= 1.1 }",
        "z[0]*z[1] - z[2]^2 + z[0]*z[2] <= x",
        "x <= -5",
    )
    assert found.message.startswith("With the conservative rule for line 3, no decision")
    assert "may have a solution" in found.notes[0]


def test_data_and_files_are_read_again(tmp_path):
    (tmp_path / "a.csv").write_text("1\n2\n")
    (tmp_path / "b.csv").write_text("30\n40\n")
    lines = [
        'param low = load("a.csv")*2',
        "param cap = 100",
        "var x >= max(low)",
        'random u { param Y = load("b.csv"); u in rows(Y) }',
        'random v { param Y = load("a.csv"); v in rows(Y) }',
        "x <= cap",
        "x >= v",
        "x >= u",
    ]
    (tmp_path / "model.dro").write_text("\n".join(lines))
    assert droc.solve(tmp_path / "model.dro", data={"cap": 10}).diagnosis.lines == [6, 8]


@settings(derandomize=True, deadline=None, max_examples=6)
@given(st.integers(0, 10**6))
def test_a_conflict_is_irreducible_by_another_solver(seed):
    random = np.random.default_rng(seed)
    A = random.integers(-4, 5, (9, 3)).astype(float)
    b = random.integers(-3, 4, 9).astype(float)
    A[-1], b[-1] = -A[:3].sum(axis=0), -b[:3].sum() - 1

    def feasible(rows):
        return not rows or linprog(np.zeros(3), A[rows], b[rows], bounds=(None, None)).status == 0

    rows = (f"A[{i}] @ x <= b[{i}]" for i in range(9))
    found = reason("infeasible", "param A; param b; var x[3]", *rows, A=A, b=b)
    kept = [line - 2 for line in found.lines]
    assert not feasible(kept)
    assert all(feasible([row for row in kept if row != left]) for left in kept)


def test_clashing_facts_are_those_of_the_empty_block():
    found = reason(
        "empty_ambiguity_set",
        "random u { 0 <= u <= 1 }",
        "random demand {",
        "  0 <= demand <= 80",
        "  E[abs(demand - 100)] <= 50",
        "  E[demand] == 100",
        "}",
        "evaluate sup(E[demand])",
    )
    assert found.kind == "clashing_facts"
    assert set(blamed(found)) == {"demand <= 80", "E[demand] == 100"}


def test_facts_clash_across_regimes():
    found = reason(
        "empty_ambiguity_set",
        "random z {",
        "  E[z] == 5",
        "  z >= -100",
        "  regime 0.5 { 0 <= z <= 1 }",
        "  regime 0.5 { 2 <= z <= 3 }",
        "}",
        "evaluate sup(E[z])",
    )
    assert set(blamed(found)) == {"E[z] == 5", "z <= 1", "z <= 3", "0.5"}


def test_a_fact_that_others_rest_on_is_marked_so():
    found = reason(
        "empty_ambiguity_set",
        "random z { 0 <= z <= 1; E[z] == 0.5; E[(z - E[z])^4] >= 5 }",
        "evaluate sup(E[z])",
    )
    assert "cannot be compiled without" in blamed(found)["E[z] == 0.5"]


def test_a_member_of_a_relaxed_set_does_not_show_a_fact_needed():
    found = reason(
        "empty_ambiguity_set",
        "random z { 0 <= z <= 1; E[z] == 0.5; std(z) == 5 }",
        "evaluate sup(E[z])",
    )
    assert "may not be needed" in blamed(found)["E[z] == 0.5"]


def test_a_ray_names_only_the_entries_that_matter():
    found = reason(
        "unbounded",
        "var x[3]",
        "var idle >= 0",
        "random r[2] { [1, 4] <= r <= [3, 9] }",
        "x[0] + x[1] == 1",
        "maximize inf(r @ x[:2])",
    )
    assert (found.kind, found.lines) == ("runaway", [1, 5])
    assert blamed(found)["var x[3]"] == "`x[1]` rises and `x[0]` falls"


@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_a_ray_keeps_a_decision_in_other_units(unit):
    found = reason("unbounded", "var x", "var k integer", f"x <= {unit}*k", "maximize x")
    assert "`x` rises (line 1) and `k` rises (line 2)" in found.message


def test_a_logarithm_runs_away_without_a_ray():
    found = reason("unbounded", "var x >= 1", "var idle >= 0", "maximize log(x)")
    assert found.lines == [1, 3]
    assert "`x` rises" in found.message


@pytest.mark.parametrize(
    ("facts", "loss", "wanted"),
    [
        ("z >= 0", "z", "the mean of `z` (`E[z] == mu`), or an upper bound on `z`"),
        ("z <= 7", "-z", "the mean of `z` (`E[z] == mu`), or a lower bound on `z`"),
        ("E[z] == 1e4", "pos(z - 12e3)", "the spread of `z`"),
        ("E[abs(z)] <= 1e-3", "z^2", "the second moment of `z`"),
        ("wasserstein(z, [1, 2, 3]) <= 0.1", "z^2", "the second moment of `z`"),
    ],
)
def test_an_infinite_bound_names_the_missing_fact(facts, loss, wanted):
    found = reason("unbounded", f"random z {{ {facts} }}", f"evaluate sup(E[{loss}])")
    assert (found.kind, found.lines) == ("infinite_worst_case", [1, 2])
    assert wanted in found.hint


def test_the_infinite_one_of_two_worst_cases_and_of_two_variables():
    found = reason(
        "infeasible",
        "var x >= 1",
        "random u, z { E[z] == 0; 0 <= u <= 1 }",
        "minimize sup(E[u*x]) + sup(E[u + abs(x*z)])",
    )
    assert set(blamed(found)) == {">= 1", "z", "sup(E[u + abs(x*z)])"}


def test_moments_do_not_help_a_constraint_on_every_outcome():
    found = reason(
        "infeasible",
        "var order >= 0",
        "random demand { demand >= 0; E[demand] == 100; std(demand) <= 20 }",
        "order >= demand",
    )
    assert (found.kind, found.lines) == ("infinite_worst_case", [2, 3])
    assert found.hint.startswith("state an upper bound on `demand`")


@pytest.mark.parametrize("equality", ["left == x - d", "d*x == 5"])
def test_an_uncertain_equality_points_to_let_and_adapts(equality):
    found = reason("infeasible", "var left; var x >= 0", "random d { 5 <= d <= 9 }", equality)
    assert (found.kind, found.lines) == ("uncertain_equality", [3])
    assert "`let`" in found.hint and "`adapts(d)`" in found.hint


def test_an_equality_with_recourse_is_an_ordinary_conflict():
    found = reason(
        "infeasible", "random d { 5 <= d <= 9 }", "var y adapts(d) >= 0", "var x >= 7", "x + y == d"
    )
    assert (found.kind, found.lines) == ("conflict", [2, 3, 4])
    assert found.notes == ("only affine rules were tried for `y`",)


@pytest.mark.parametrize("status", list(Status))
def test_a_model_that_has_a_solution_is_never_blamed(status):
    source = "var x >= 1\nrandom z { 0 <= z <= 1; E[z] == 0.5 }\nminimize E[pos(z - x)] + x"
    assert diagnose(api.model_of(None, source, None), status, SolveOptions()) is None


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    source = "var x\n" + "".join(f"x <= {k}\n" for k in range(5, 13)) + "x >= 6"
    model, solves, run = api.model_of(None, source, None), [], Lowered.run
    monkeypatch.setattr(Lowered, "run", lambda *args: solves.append(1) or run(*args))
    monkeypatch.setattr(trials.Trials, "expired", lambda _: len(solves) >= 3)
    found = diagnose(model, Status.INFEASIBLE, SolveOptions())
    assert len(solves) == 3 and {2, 10} < set(found.lines)
    assert "stopped early" in found.notes[0]
    assert found.message.startswith("There is a conflict among")


def test_a_fault_in_the_search_does_not_cost_the_status(monkeypatch):
    solution = droc.solve(source="var x >= 2, <= 1")
    monkeypatch.delenv("DROC_TRACEBACK")
    monkeypatch.setattr(Lowered, "run", lambda *_: 1 / 0)
    assert solution.diagnosis is None and solution.to_dict()["status"] == "infeasible"


def test_comments_cannot_steer_a_terminal():
    found = reason("infeasible", "var x >= 2, <= 1  # \x1b[2J")
    assert "\x1b" not in str(found)
    assert json.loads(json.dumps(found.to_dict()))["lines"] == [1]


def test_a_chance_constraint_that_nothing_meets_names_the_missing_fact():
    found = reason("infeasible", "var x", "random z { E[z] == 2 }", "P[z <= x] >= 0.95")
    assert found.lines == [3] and "the spread of `z`" in found.hint


def test_a_model_that_takes_a_sequence_of_programs_is_diagnosed():
    found = reason(
        "infeasible",
        "var x[2] >= 0, <= 3",
        "random z[2] { E[z] == 2; cov(z) << eye(2) }",
        "P[z <= x] >= 0.95 using descent",
        "minimize sum(x)",
    )
    assert set(blamed(found)) == {"<= 3", "P[z <= x] >= 0.95"}
    assert found.message.startswith("With the heuristic rule for line 3")


def test_the_weights_of_regimes_are_shown_where_facts_bound_them():
    found = reason(
        "empty_ambiguity_set",
        "random z {",
        "  var w[2] >= 0.7",
        "  regime w[0] { z == 1 }",
        "  regime w[1] { z == 2 }",
        "}",
        "evaluate sup(E[z])",
    )
    assert set(blamed(found)) == {">= 0.7", "w[0]", "w[1]"}


def test_a_certificate_spares_most_trials_among_many_constraints(monkeypatch):
    lines = ["var x[100]", *(f"x[{i}] <= {i}" for i in range(100)), "x[7] + x[70] >= 100"]
    solution, solves, run = droc.solve(source="\n".join(lines)), [], Lowered.run
    monkeypatch.setattr(Lowered, "run", lambda *args: solves.append(1) or run(*args))
    assert solution.diagnosis.lines == [9, 72, 102]
    assert len(solves) <= 12
