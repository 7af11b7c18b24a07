"""What every back end must do. A program that a back end cannot take must be refused."""

from dataclasses import replace

import numpy as np
import pytest
from solvers.programs import (
    INFEASIBLE,
    LINEAR,
    NORM,
    SIGN,
    SOLVED,
    UNBOUNDED,
    ZERO,
    breach,
    program,
)

from droc.backends import registry
from droc.backends.bridges import first_obstacle
from droc.backends.driver import solve
from droc.backends.options import SolveOptions
from droc.ir.cones import Cone, Kind
from droc.ir.errors import BackendError
from droc.ir.program import Status


def attempt(made, solver):
    backend = registry.load(solver)
    kinds = backend.integer_cones if len(made.integer) else backend.cones
    if first_obstacle(made, kinds) is None:
        return solve(made, SolveOptions(solver))
    with pytest.raises(BackendError, match=f"{solver} cannot take"):
        solve(made, SolveOptions(solver))
    return None


@pytest.mark.parametrize("name", SOLVED)
def test_optimum(name, solver, capfd):
    made, value = SOLVED[name]
    if result := attempt(made, solver):
        assert (result.status, result.solver) == (Status.OPTIMAL, solver)
        assert result.value == pytest.approx(value, rel=1e-6, abs=1e-8)
        assert made.offset - made.b @ result.y == pytest.approx(value, rel=1e-6, abs=1e-8)
        assert breach(made.K, made.b - made.A @ result.x) < 1e-5
        assert breach(made.K, result.y, dual=True) < 1e-9
        assert made.A.T @ result.y == pytest.approx(-made.c, abs=1e-5)
    assert capfd.readouterr() == ("", "")


def test_duals_are_prices(solver):
    assert solve(LINEAR, SolveOptions(solver)).y == pytest.approx([2.5, 0.5, 0.5], abs=1e-6)


@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasible(name, solver):
    made = INFEASIBLE[name]
    if result := attempt(made, solver):
        assert (result.status, result.x, result.value) == (Status.INFEASIBLE, None, None)
        ray = result.y / -(made.b @ result.y)
        assert breach(made.K, ray, dual=True) < 1e-9
        assert made.A.T @ ray == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded(name, solver):
    made = UNBOUNDED[name]
    if result := attempt(made, solver):
        assert (result.status, result.y, result.value) == (Status.UNBOUNDED, None, None)
        assert made.c @ result.x < 0
        assert breach(made.K, made.A @ result.x / (made.c @ result.x)) < 1e-6


INTEGER = {
    "knapsack": (
        program([-5, -4], (SIGN, [-6, -4, 24], [-1, -2, 6], [1, 0, 0], [0, 1, 0]), integer=[0, 1]),
        [4, 0],
    ),
    "negative": (program([1, 2], (SIGN, [1, 0, 2.5], [0, 1, -0.25]), integer=[0]), [-2, 0.25]),
    "above 2^23": (program([-1], (SIGN, [-1, 2e7 + 0.5]), integer=[0]), [2e7]),
    "nearest": (
        program([0, 0, 1], (NORM, [0, 0, 1, 0], [1, 0, 0, -1.3], [0, 1, 0, 2.6]), integer=[0, 1]),
        [1, -3, 0.5],
    ),
}


@pytest.mark.parametrize("name", INTEGER)
def test_integers(name, solver, capfd):
    made, best = INTEGER[name]
    if result := attempt(made, solver):
        assert (result.status, result.solver, result.y) == (Status.OPTIMAL, solver, None)
        assert result.x[made.integer].tolist() == np.array(best)[made.integer].tolist()
        assert result.value == pytest.approx(made.c @ best, rel=1e-7)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("made", "status"),
    [
        (program([1], (SIGN, [1, -0.2], [-1, 0.8]), integer=[0]), Status.INFEASIBLE),
        (program([-1], (SIGN, [1, 0]), integer=[0]), Status.UNBOUNDED),
        (program([0, -1], (ZERO, [2, 0, -1]), (SIGN, [0, 1, 0]), integer=[0]), Status.INFEASIBLE),
    ],
)
def test_integers_without_an_optimum(made, status, solver):
    if result := attempt(made, solver):
        assert (result.status, result.x, result.y) == (status, None, None)


@pytest.mark.parametrize("solver", ["ecos", "scip", "gurobi"], indirect=True)
@pytest.mark.parametrize("seed", range(4))
def test_integer_least_squares_against_enumeration(seed, solver):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(5, 3)), 4 * rng.normal(size=5)
    norm = Cone(Kind.SECOND_ORDER, 6), [0, 0, 0, 1, 0], *np.c_[matrix, np.zeros(5), -target]
    box = SIGN, *np.c_[np.vstack([np.eye(3), -np.eye(3)]), np.zeros(6), np.full(6, 4)]
    result = solve(program([0, 0, 0, 1], norm, box, integer=[0, 1, 2]), SolveOptions(solver))
    points = np.indices((9, 9, 9)).reshape(3, -1).T - 4
    assert result.status is Status.OPTIMAL
    assert result.value == pytest.approx(np.linalg.norm(points @ matrix.T - target, axis=1).min())


def sizeable(height=60):
    rng = np.random.default_rng(0)
    rows = np.column_stack([rng.normal(size=(height, 20)), rng.uniform(1, 2, height)])
    return program(rng.normal(size=20), (SIGN, *rows))


ITERATION_LIMIT = {
    "clarabel": "max_iter",
    "highs": "maxiter",
    "ecos": "max_iters",
    "scs": "max_iters",
    "cvxopt": "maxiters",
    "scip": "lp/iterlim",
    "mosek": "MSK_IPAR_INTPNT_MAX_ITERATIONS",
    "gurobi": "IterationLimit",
}


def test_an_option_reaches_the_solver_and_a_stall_is_not_optimal(solver):
    options = {"limits/time": "0"} if solver == "scip" else {ITERATION_LIMIT[solver]: "1"}
    result = solve(sizeable(), SolveOptions(solver, options=options))
    assert (result.status, result.value) == (Status.SOLVER_FAILED, None)
    assert solver in result.notes[0]


def test_wrong_options_are_refused(solver):
    with pytest.raises(BackendError, match="no option `colour`"):
        solve(LINEAR, SolveOptions(solver, options={"colour": "red"}))
    with pytest.raises(BackendError, match="many"):
        solve(LINEAR, SolveOptions(solver, options={ITERATION_LIMIT[solver]: "many"}))


def test_time_limit(solver):
    assert solve(sizeable(), SolveOptions(solver, time_limit=600)).status is Status.OPTIMAL
    result = solve(sizeable(), SolveOptions(solver, time_limit=1e-9))
    assert result.status is Status.SOLVER_FAILED
    assert result.notes[-1] == "The time limit was reached."


@pytest.mark.parametrize(
    "solver", ["clarabel", "highs", "scs", "scip", "mosek", "gurobi"], indirect=True
)
def test_the_solver_itself_keeps_the_time_limit(solver):
    answer = registry.load(solver).solve(sizeable(), SolveOptions(time_limit=1e-9))
    assert answer.status is not Status.OPTIMAL


@pytest.mark.parametrize("solver", ["cvxopt", "ecos"], indirect=True)
def test_a_solver_with_no_time_limit_is_stopped(solver):
    with pytest.raises(TimeoutError):
        registry.load(solver).solve(sizeable(1100), SolveOptions(time_limit=1e-9))


def test_the_log_goes_to_standard_error(solver, capfd):
    solve(sizeable(), SolveOptions(solver, verbose=True))
    out, err = capfd.readouterr()
    assert not out
    assert len(err) > 100


@pytest.mark.parametrize("solver", ["clarabel", "ecos", "scs", "cvxopt"], indirect=True)
def test_tolerance_moves_the_answer(solver):
    made = sizeable()
    vertex = solve(made, SolveOptions("highs")).value
    rough, fine = (solve(made, SolveOptions(solver, tolerance=t)) for t in (0.5, 1e-7))
    assert rough.status is fine.status is Status.OPTIMAL
    assert abs(fine.value - vertex) < abs(rough.value - vertex) / 10


def test_the_program_is_left_alone(solver):
    made = replace(LINEAR, A=LINEAR.A * 3.0, b=LINEAR.b * 3)
    solve(made, SolveOptions(solver))
    assert np.array_equal(made.A.toarray(), 3 * LINEAR.A.toarray())
    assert np.array_equal(made.b, 3 * LINEAR.b)
