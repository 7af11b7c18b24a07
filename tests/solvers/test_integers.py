"""Integer programs with big Ms, penalties and gaps, against enumeration."""

import itertools
import signal
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from solvers.programs import LINEAR, SIGN, program

import droc
from droc.backends import registry
from droc.backends.audit import Verdict
from droc.backends.driver import solve
from droc.backends.options import SolveOptions
from droc.ir.errors import BackendError
from droc.ir.program import Status

SEEDS = st.integers(0, 10**6)
LARGE = st.sampled_from([1e4, 1e7, 1e9, 1e12])
seeded = settings(max_examples=20, deadline=None, derandomize=True)


def switches(count):
    return map(np.array, itertools.product([0, 1], repeat=count))


@seeded
@given(
    SEEDS, LARGE, st.sampled_from([0, -1e3, 1e6]), st.sampled_from([1e-6, 1, 1e9]), st.booleans()
)
def test_set_up_costs(seed, big, constant, row_unit, capacity):
    """Without a capacity, only the big M bounds what is made."""
    rng = np.random.default_rng(seed)
    rates, demand = rng.uniform(1, 9, (2, 3)), rng.uniform(10, 40, 2)
    cost, fees = rng.uniform(1, 9, 3) - 5 * capacity, rng.uniform(5, 60, 3)
    rows, limits = np.vstack([-rates, np.full(3, capacity)]), np.append(-demand, 50)
    values = [
        found.fun + fees @ y
        for y in switches(3)
        if (
            found := linprog(cost, rows, limits, bounds=[(0, None if on else 0) for on in y])
        ).success
    ]
    solution = droc.solve(
        source=f"""
        var make[3] >= 0
        var open[3] binary
        {row_unit} * make <= {row_unit * big} * open
        {rows.tolist()} @ make <= {limits.tolist()}
        minimize {cost.tolist()} @ make + {fees.tolist()} @ open + {constant}
        """
    )
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(min(values) + constant, rel=1e-6)


@pytest.mark.parametrize("big", [1e3, 1e12])
@pytest.mark.parametrize("solver", ["ecos", "scip"], indirect=True)
def test_best_subset_where_nothing_bounds_the_coefficients(solver, big):
    rng = np.random.default_rng(1)
    matrix, target = rng.normal(size=(8, 4)), 5 * rng.normal(size=8)
    pairs = map(list, itertools.combinations(range(4), 2))
    best = min(np.linalg.lstsq(matrix[:, pair], target)[1][0] for pair in pairs)
    source = f"""
    var x[4]
    var used[4] binary
    abs(x) <= {big} * used
    sum(used) <= 2
    minimize norm({matrix.tolist()} @ x - {target.tolist()})
    """
    solution = droc.solve(source=source, solver=solver)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(best**0.5))


def test_an_optimum_that_needs_all_of_its_big_m():
    source = "var x >= 0\nvar z >= 0, <= 3\nvar y binary\nx + z <= 1e9*y\nmaximize x + 2*z - 9e8*y"
    assert droc.solve(source=source).objective == pytest.approx(1e8 + 3, rel=1e-9)


def test_a_constant_does_not_change_the_decisions():
    source = """
    var x[2] >= -3, <= 4
    var n integer
    var on binary
    x[0] <= n
    x[1] <= 10*on
    minimize norm(x - [2.6, 1.5]) + 0.3*n + 2*on - 1e9
    """
    solution = droc.solve(source=source)
    assert (solution["n"], solution["on"]) == (2, 0)
    assert solution.objective + 1e9 == pytest.approx(np.hypot(0.6, 1.5) + 0.6)


def knapsack(seed, unit=1.0):
    """The model without its objective, the items' worths and all the choices that fit."""
    rng = np.random.default_rng(seed)
    weight = rng.integers(15, 60, 10)
    worth = unit * (weight + rng.integers(0, 25, 10))
    choices = np.array([y for y in switches(10) if weight @ y <= 150])
    source = f"var take[10] binary\n{weight.tolist()} @ take <= 150\n"
    return f"{source}maximize {worth.tolist()} @ take", worth, choices


@pytest.mark.parametrize(("seed", "penalty"), [(0, 1e4), (1, 1e9), (2, 1e12)])
def test_a_penalty_that_cancels(seed, penalty):
    source, worth, choices = knapsack(seed)
    solution = droc.solve(
        source=f"{source} - {penalty}*(1 - take[0] - take[1])\nsum(take[:2]) <= 1"
    )
    best = (choices[choices[:, :2].sum(axis=1) == 1] @ worth).max()
    assert (solution.status, solution.objective) == ("optimal", best)


def test_a_penalty_on_unused_room_acts_as_an_equation():
    rng = np.random.default_rng(0)
    most, cost, fees = (rng.uniform(low, 5 * low, 20).tolist() for low in (5, 1, 10))
    source = f"var y[20] binary\nvar x[20] >= 0\nx <= {most} * y\nminimize {cost} @ x + {fees} @ y"
    penalised = droc.solve(source=f"{source} + 1e9*(100 - sum(x))\nsum(x) <= 100")
    assert penalised.status == "optimal"
    full = droc.solve(source=f"{source}\nsum(x) == 100")
    assert penalised.objective == pytest.approx(full.objective, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e5])
@pytest.mark.parametrize(
    ("solver", "gap"),
    [("highs", "mip_abs_gap"), ("scip", "limits/absgap"), ("gurobi", "MIPGapAbs")],
    indirect=["solver"],
)
def test_an_absolute_gap_is_in_the_units_of_the_model(solver, gap, unit):
    for seed in range(3):
        source, worth, choices = knapsack(seed, 100 * unit)
        solution = droc.solve(source=source, solver=solver, options={gap: str(50 * unit)})
        assert solution.status == "optimal"
        assert solution.objective >= (choices @ worth).max() - 50 * unit


def test_a_wrong_optimum_on_a_wide_program_is_refuted(monkeypatch):
    kind = type(registry.load("highs"))
    honest = kind.solve

    def misled(self, made, options):
        c = made.c.copy()
        c[made.integer] *= -1
        return honest(self, replace(made, c=c), options)

    monkeypatch.setattr(kind, "solve", misled)
    source = """
    var x[2]
    var used[2] binary
    abs(x) <= 1e9 * used
    x[0] - x[1] == 5
    minimize [1, 2] @ used
    """
    solution = droc.solve(source=source, solver="highs")
    assert (solution.status, solution.objective) == ("optimal", 1)


def test_a_point_that_fails_the_audit_is_not_optimal():
    made = replace(LINEAR, integer=np.array([0]))
    result = solve(made, audit=lambda x, value: Verdict(2, "line 3 does not hold"))
    assert result.status is Status.INACCURATE
    assert any("line 3 does not hold" in note for note in result.notes)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "highs-ds", "simplex_dual_edge_weight_strategy": "devex"},
        {"method": "highs-ipm", "ipm_optimality_tolerance": 1e-9},
        {"presolve": "off", "maxiter": "100", "primal_feasibility_tolerance": 1e-12},
    ],
)
def test_the_options_of_highs(options):
    assert solve(LINEAR, SolveOptions("highs", options=options)).y == pytest.approx([2.5, 0.5, 0.5])


def test_wrong_values_for_highs_are_refused():
    fixed = program([1], (SIGN, [1, -2], [-1, 2]), integer=[0])
    with pytest.raises(BackendError, match="`highs-ipm` cannot take integer decisions"):
        solve(fixed, SolveOptions(options={"method": "highs-ipm"}))
    for wrong in ({"method": "newton"}, {"mip_rel_gap": -1}, {"maxiter": -1}):
        with pytest.raises(BackendError, match="cannot be"):
            solve(LINEAR, SolveOptions("highs", options=wrong))


def market_split():
    """A small program that no branch and bound finishes soon."""
    rows = np.random.default_rng(0).integers(0, 100, (6, 50))
    return (
        f"var y[50] binary\nminimize sum(abs({rows.tolist()} @ y - {(rows.sum(1) // 2).tolist()}))"
    )


def test_a_limit_on_nodes_gives_a_point_that_is_not_called_optimal():
    solution = droc.solve(source=market_split(), options={"mip_max_nodes": 1})
    assert solution.status == "inaccurate"
    assert solution.objective > 0


@pytest.mark.skipif(sys.platform == "win32", reason="It needs POSIX signals.")
def test_an_interrupt_stops_highs():
    compiled = droc.compile(source=market_split())
    before = signal.signal(signal.SIGVTALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            compiled.solve()
    finally:
        signal.signal(signal.SIGVTALRM, before)


def test_a_point_found_at_the_time_limit_is_checked_within_a_limit(monkeypatch):
    highs, clock, limits = type(registry.load("highs")), [0.0], []
    original = highs.solve

    def overrun(self, given, options):
        limits.append(options.time_limit)
        answer = original(self, given, options)
        if len(given.integer):
            clock[0] += 200
            return replace(answer, status=Status.INACCURATE)
        return answer

    monkeypatch.setattr(highs, "solve", overrun)
    monkeypatch.setattr("droc.backends.options.time", SimpleNamespace(monotonic=lambda: clock[0]))
    source = "var n[2] integer\nvar x\nn >= 0\n[2, 3] @ n + x <= 7.5\n0 <= x <= 1\n"
    compiled = droc.compile(source=source + "maximize [3, 4] @ n + x")
    solution = compiled.solve(solver="highs", time_limit=100)
    assert (solution.status, solution.objective) == ("inaccurate", pytest.approx(10.5))
    assert limits == pytest.approx([90, 10])
