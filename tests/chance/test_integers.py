"""`using integers`: its bounds, its limits, and what surrounds the search."""

import json
from dataclasses import replace

import numpy as np
import pytest
from expectations import case_name, cases, value

import droc
from droc.backends.solvers.highs import Highs
from droc.cli import main
from droc.ir.program import Status

TEN = "param Y = [3, 1, 4, 10, 5, 9, 2, 6, 8, 7]\n"
ON_TEN = TEN + "random z { z ~ empirical(Y) }\n"
PAIRS = "param Y[N, 2] = [[1, 5], [2, 2], [6, 1], [3, 3], [0, 4]]\n"
ON_PAIRS = PAIRS + "random z[2] { z ~ empirical(Y) }\n"
COVER = "var x[2] >= 0; minimize sum(x); P[z <= x] >= 0.8"


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ("z ~ empirical(Y)", 7),
        ("z in rows(Y); variation(z) <= 0.2", 8),  # a tie: 0.2 + 0.1
        ("z in rows(Y); variation(z) <= 0.8", 10),
        ("z in rows(Y); variation(z) <= 0.8; kl(z) <= 1e-4", 8),
        ("z in rows(Y); variation(z) <= 0.8; prob(z)[3] <= 0.3", 9),
        ("z in rows(Y); variation(z) <= 0.4; z <= 9", 8),
        ("z in rows(Y); kl(z) - 0.001 <= 0", 8),
        ("z in rows(Y); E[z] <= 2.5", 5),  # at most 0.3 can lie at 6, with the rest at 1
        ("z in rows(Y); wasserstein(z, Y) <= 0.05", 8),
        ("regime 0.5 { z ~ empirical(Y) }; regime 0.5 { z in rows([0, 4.5]) }", 4.5),
        ("z >= 0; wasserstein(z, Y) <= 0.05", 8.5),
        ("z <= 10; wasserstein(z, Y, order = inf) <= 3.5", 10),
        ("wasserstein(z, Y, order = inf, scale = 2) <= 1", 7.5),
    ],
)
def test_quantiles_in_closed_form(facts, expected):
    source = f"{TEN}random z {{ {facts} }}; var x; minimize x; P[z <= x] >= 0.7 using integers"
    assert value(source) == pytest.approx(expected, rel=1e-6)


def test_a_divergence_adds_no_cone():
    source = f"{PAIRS}random z[2] {{ z in rows(Y); burg(z) <= 0.01 }}\n"
    source += COVER.replace("0.8", "0.7") + " using integers"
    assert droc.compile(source=source).problem_class == "MILP"


def test_a_family_has_binaries_and_a_level_for_each_member():
    source = "var x[2]; minimize sum(x); P[z[j] <= x[j]] >= 0.8 - 0.2*j for j in range(2)"
    assert value(f"{ON_PAIRS}{source} using integers") == pytest.approx(3 + 3)


def test_a_var_beside_a_mean_is_exact_under_one_distribution():
    goal = "var x >= 1, <= 9; minimize E[z*x] + 2*VaR(z*x, 0.2) using integers"
    assert value(ON_TEN + goal) == pytest.approx(5.5 + 2 * 8)


def test_strict_rows_keep_their_margin():
    event = "minimize sum(x); P[z < x] >= 0.8 using integers"
    assert value(f"{ON_PAIRS}var x[2] integer; {event}") == 4 + 6
    assert 8 < value(f"{ON_PAIRS}var x[2]; {event}") < 8 + 1e-5
    weak = droc.solve(source=f"{ON_TEN}var x >= 0; maximize x; P[z*x < 8] >= 0.8 using integers")
    assert weak.objective == pytest.approx(1) and "strict comparison" in weak.warnings[0]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        # The samples that hold bound x, though one has a zero.
        (ON_PAIRS + "var x[2] >= 0; maximize sum(x); P[z @ x <= 12] >= 0.8", 4),
        # Only the difference is bounded.
        (
            ON_TEN
            + "var x; var y; x - y <= 5; y - x <= 5; maximize x - y; VaR(z*(x - y), 0.2) <= 8",
            1,
        ),
        # Only a norm bounds them.
        (ON_PAIRS + "var x[2]; sum(x) == 1; norm(x, 1) <= 3; minimize VaR(z @ x, 0.5)", 2),
        # Only a constraint on a mean does.
        (ON_TEN + "var x >= 0; E[z*x] <= 11; maximize x; P[(9.5 - z)*x >= -0.1] >= 0.9", 2),
        # Only the conservative value does.
        (
            TEN
            + "random z { wasserstein(z, Y) <= 0.05 }; var x >= 0; minimize x; P[z*x >= 5] >= 0.7",
            2,
        ),
    ],
)
def test_where_a_big_m_comes_from(source, expected):
    assert value(f"{source} using integers") == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (ON_TEN + "var x[2] >= 0; x[0] <= 1; maximize sum(x); P[(9.5 - z)*sum(x) >= -1] >= 0.9",
         r"an upper bound on `x\[1\]`"),
        (ON_TEN + "var x >= 0, <= 20; minimize x; P[sqrt(x - z) >= 1] >= 0.8", "defined at every"),
        ("random z { E[z] == 0; std(z) <= 1 }; var x; P[z <= x] >= 0.9", "a finite support or a"),
        (TEN + "random z { wasserstein(z, Y, order=2) <= 1 }; var x; P[z <= x] >= 0.9", "1 or inf"),
        (TEN + "random z { wasserstein(z, Y) <= 1 }; var x; P[z^2 <= x] >= 0.9", "affine"),
        (PAIRS + "random z[2] { wasserstein(z, Y) <= 1 }; var x[2]; P[z*x <= 1] >= 0.9", "joint"),
        (ON_TEN + "var x >= 0; minimize E[z*x]", "only if it holds a VaR"),
    ],
)  # fmt: skip
def test_refusals(source, message):
    with pytest.raises(droc.DrocError, match=message):
        droc.solve(source=f"{source} using integers")


def test_a_support_in_the_way_costs_the_label():
    source = TEN + "random z { z <= 10; wasserstein(z, Y) <= 2 }; var x; minimize x\n"
    assert value(source + "P[z <= x] >= 0.7 using integers", "conservative") > 10


@pytest.mark.parametrize("using", ["", "using cvar", "using bonferroni"])
@pytest.mark.parametrize(
    ("facts", "is_exact"),
    [
        ("z ~ empirical(Y)", True),
        ("wasserstein(z, Y) <= 0.1", True),
        ("wasserstein(z, Y) <= 0.1; z <= 9", False),
        ("E[z] == 1; cov(z) << eye(2)", False),
    ],
)
def test_a_warning_names_it_just_where_it_is_exact(facts, is_exact, using):
    program = droc.compile(source=f"{PAIRS}random z[2] {{ {facts} }}; {COVER} {using}")
    assert program.guarantee == "conservative"
    assert any("`using integers`" in text for text in program.warnings) == is_exact


@pytest.mark.parametrize("name", ["dikes", "feed", "fund_var_objective", "machines", "yields"])
def test_verify_confirms_the_worst_case(name):
    path = next(path for path in cases("integers") if name in case_name(path))
    reports = droc.solve(path).verify()
    assert reports and all(report.verified for report in reports)


def test_explain_and_a_diagnosis(tmp_path, capsys):
    path = tmp_path / "model.dro"
    path.write_text(
        f"{ON_PAIRS}var x[2] >= 0\nsum(x) == 1\nminimize VaR(z @ x, 0.2) using integers"
    )
    assert main(["explain", str(path)]) == main(["explain", str(path), "--latex"]) == 0
    assert "a binary for each scenario" in capsys.readouterr().out
    solution = droc.solve(source=f"{ON_PAIRS}{COVER} using integers\nsum(x) <= 7")
    assert solution.status == "infeasible" and "sum(x) <= 7" in str(solution.diagnosis)


def crowded(sense):
    demands = np.random.default_rng(0).normal(50, 10, (60, 8))
    source = f"param Y[N, J]; random z[J] {{ z ~ empirical(Y) }}; var x[J]; {sense}\n"
    return source + "P[z <= x] >= 0.8 using integers", {"Y": demands}


@pytest.mark.parametrize(("sense", "sign"), [("minimize sum(x)", 1), ("maximize 7 - sum(x)", -1)])
def test_a_time_limit_leaves_safe_decisions_and_a_bound(sense, sign):
    source, data = crowded(sense)
    best, cut = (droc.solve(source=source, data=data, time_limit=t) for t in (None, 1e-6))
    safe = droc.solve(source=source.removesuffix("using integers"), data=data)
    assert (best.status, best.bound, best.to_dict()["bound"]) == ("optimal", None, None)
    assert (
        cut.status == "inaccurate" and json.loads(json.dumps(cut.to_dict()))["bound"] == cut.bound
    )
    assert sign * cut.bound <= sign * best.objective <= sign * cut.objective
    assert sign * cut.objective <= sign * safe.objective + 1e-4
    assert (data["Y"] <= cut["x"] + 1e-5).all(axis=1).mean() >= 0.8


def test_the_solver_starts_from_the_conservative_answer(monkeypatch):
    starts, solve = [], Highs.solve

    def stopped(self, program, options):
        if not len(program.integer):
            return solve(self, program, options)
        starts.append(program.start)
        return replace(solve(self, program, options), status=Status.INACCURATE, x=None)

    monkeypatch.setattr(Highs, "solve", stopped)
    source, data = crowded("minimize sum(x)")
    cut = droc.solve(source=source, data=data, solver="highs", options={"presolve": True})
    safe = droc.solve(source=source.removesuffix("using integers"), data=data)
    assert starts[0].sum() == 12 and cut.status == "inaccurate"
    assert cut.objective < safe.objective - 1


@pytest.mark.parametrize(
    ("solver", "limit"),
    [("highs", "mip_max_nodes"), ("scip", "limits/nodes"), ("gurobi", "NodeLimit")],
)
def test_any_integer_search_that_is_cut_short_has_a_bound(solver, limit):
    pytest.importorskip({"highs": "highspy", "scip": "pyscipopt", "gurobi": "gurobipy"}[solver])
    rng = np.random.default_rng(1)
    weights = rng.integers(1, 1000, (5, 40))
    data = {"W": weights, "v": weights.mean(axis=0) + rng.uniform(0, 50, 40)}
    source = """param W[m, n]; param v[n]; var x[n] binary
    W @ x <= sum(W, axis = 1)/2; maximize 1000 + v @ x"""
    cut = droc.solve(source=source, data=data, solver=solver, options={limit: 1})
    relaxed = droc.solve(source=source.replace("binary", ">= 0, <= 1"), data=data)
    assert cut.status == "inaccurate"
    assert cut.objective < cut.bound <= relaxed.objective * (1 + 1e-6)
