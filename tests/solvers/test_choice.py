"""Which solver answers, and what a refusal says."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from solvers.programs import LINEAR, SIGN, SOLVED, largest_eigenvalue, matrix_inequality, program

from droc.backends import registry
from droc.backends.driver import solve
from droc.backends.options import SolveOptions
from droc.ir.cones import Kind
from droc.ir.errors import BackendError
from droc.ir.program import Status
from droc.ir.source import Source, Span


@pytest.fixture
def default_install(monkeypatch):
    for name in ("cvxopt", "scip", "mosek", "gurobi"):
        monkeypatch.setattr(type(registry.load(name)), "why_unusable", lambda self: "It is absent.")


def with_integer(name):
    return replace(SOLVED[name][0], integer=np.array([0]))


def test_the_choice_follows_cones_and_integers(default_install):
    assert solve(LINEAR).solver == "clarabel"
    assert solve(with_integer("linear")).solver == "highs"
    result = solve(with_integer("exponential"))
    assert (result.solver, result.x[0]) == ("clarabel", 1)
    assert result.value == pytest.approx(np.e - 2)
    assert solve(with_integer("matrix of order 5")).value == np.ceil(SOLVED["matrix of order 5"][1])


@pytest.mark.parametrize("solver", ["cvxopt"], indirect=True)
def test_extras_are_used_where_they_are_better(solver):
    assert solve(largest_eigenvalue(40)[0]).solver == solver


@pytest.mark.parametrize("solver", ["scip"], indirect=True)
def test_options_on_an_integer_cone_program_go_to_scip(solver):
    options = SolveOptions(options={"limits/gap": 0})
    assert solve(with_integer("rotated"), options).solver == solver


def test_a_refusal_names_the_cone_the_line_and_who_would_do():
    span = Span(Source("m.dro", "var x\nexp(x) <= 2\n"), 6, 12)
    with pytest.raises(BackendError, match="an exponential cone, which line 2 needs") as refusal:
        solve(replace(SOLVED["exponential"][0], origins=(span,)), SolveOptions("highs"))
    assert refusal.value.line == 2
    assert "clarabel, ecos, scs" in refusal.value.hint


def test_other_refusals(default_install):
    with pytest.raises(BackendError, match="integer decisions together with a semidefinite cone"):
        solve(with_integer("matrix of order 3"), SolveOptions("ecos"))
    with pytest.raises(BackendError, match="clarabel cannot take integer decisions"):
        solve(with_integer("linear"), SolveOptions("clarabel"))
    with pytest.raises(BackendError, match="did you mean `clarabel`"):
        solve(LINEAR, SolveOptions("clarabell"))
    with pytest.raises(BackendError, match="scip cannot be used. It is absent."):
        solve(LINEAR, SolveOptions("scip"))


@pytest.mark.parametrize("wrong", [{"time_limit": 0}, {"tolerance": -1}, {"tolerance": np.nan}])
def test_limits_must_make_sense(wrong):
    with pytest.raises(BackendError):
        SolveOptions(**wrong)


def test_describe():
    ecos = next(info for info in registry.describe() if info.name == "ecos")
    assert (ecos.usable, ecos.reason, ecos.integers) == (True, "", True)
    assert Kind.EXPONENTIAL in ecos.cones
    assert ecos.bridged == (Kind.ROTATED, Kind.POWER, Kind.PSD)


def large_inequality(order, mean):
    """The largest <C, X> over X PSD with trace 1 and <D, X> = mean, and C and D."""
    cost, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(order, order)))
    cost, fact = cost + cost.T, np.diag(np.linspace(-1, 1, order))
    return program([1, mean], matrix_inequality(np.eye(order), fact, -cost)), cost, fact


@pytest.mark.parametrize(
    ("solver", "order"), [("clarabel", 140), ("scs", 36), ("cvxopt", 40)], indirect=["solver"]
)
def test_one_large_matrix_with_few_variables(solver, order):
    from scipy.optimize import minimize_scalar

    made, cost, fact = large_inequality(order, 0.5)
    best = minimize_scalar(lambda t: np.linalg.eigvalsh(cost - t * fact)[-1] + t / 2, tol=1e-10)
    result = solve(made, SolveOptions(solver))
    assert result.status is Status.OPTIMAL
    assert result.value == pytest.approx(best.fun, rel=1e-6)


def test_a_large_matrix_without_an_optimum(default_install):
    assert solve(large_inequality(60, 1.1)[0]).status is Status.UNBOUNDED
    matrix = large_inequality(60, 0)[1]
    made = program([1], matrix_inequality(np.eye(60), matrix), (SIGN, [-1, 0]))
    assert solve(made).status is Status.INFEASIBLE


def test_a_small_solve_imports_nothing_heavy():
    script = """
import sys, numpy as np, scipy.sparse as sp
from droc.backends.driver import solve
from droc.ir.cones import Cone, Kind
from droc.ir.program import ConicProgram
before = set(sys.modules)
cones = (Cone(Kind.SECOND_ORDER, 2),)
made = ConicProgram(np.ones(1), sp.csc_array([[-1.0], [0]]), np.array([0, 1e3]), cones)
print(solve(made).status)
heavy = {"scipy.optimize", "scipy.linalg", "importlib.metadata", "ecos", "scs", "mosek", "cvxopt"}
print(*heavy & set(sys.modules) - before)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["optimal"]
