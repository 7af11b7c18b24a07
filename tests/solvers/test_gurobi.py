"""Gurobi's licence: what a limited or a missing one does to the choice of solver."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from droc.backends import registry
from droc.backends.driver import solve
from droc.backends.options import SolveOptions
from droc.backends.solvers import gurobi
from droc.ir.cones import Cone, Kind
from droc.ir.errors import BackendError
from droc.ir.program import ConicProgram, Status

gurobipy = pytest.importorskip("gurobipy")


def covering(size):
    """Minimise sum(x) with x[0] whole and 2 x >= 1."""
    rows, cones = sp.csc_array(-2.0 * sp.eye_array(size)), (Cone(Kind.NONNEGATIVE, 1, size),)
    found = ConicProgram(np.ones(size), rows, -np.ones(size), cones, integer=np.array([0]))
    return found, size / 2 + 0.5


@pytest.fixture
def limited():
    if not registry.load("gurobi").is_size_limited():
        pytest.skip("the licence is not the size-limited one")


@pytest.fixture
def taken_for_full(monkeypatch, limited):
    monkeypatch.setattr(gurobi.Gurobi, "is_size_limited", lambda self: False)


def test_the_limited_edition_does_not_lead(limited):
    assert solve(covering(3)[0]).solver == "highs"


def test_a_full_licence_leads_on_integers_only(taken_for_full):
    program, _ = covering(3)
    assert solve(program).solver == "gurobi"
    assert solve(replace(program, integer=program.integer[:0])).solver == "clarabel"


def test_a_program_past_the_limit_is_refused_by_name(limited):
    with pytest.raises(BackendError, match="too large for Gurobi's size-limited licence"):
        solve(covering(2001)[0], SolveOptions("gurobi"))


def test_the_default_choice_moves_on_past_the_limit(taken_for_full):
    program, value = covering(2001)
    result = solve(program)
    assert result.status is Status.OPTIMAL and result.value == pytest.approx(value)


def test_a_missing_licence_is_reported_and_passed_over(monkeypatch):
    def refuse(**_):
        raise gurobipy.GurobiError(gurobipy.GRB.Error.NO_LICENSE, "License expired")

    monkeypatch.setattr(gurobipy, "Env", refuse)
    monkeypatch.setattr(gurobi, "_licence", gurobi._licence.__wrapped__)
    with pytest.raises(BackendError, match="no valid licence: License expired"):
        solve(covering(3)[0], SolveOptions("gurobi"))
    assert solve(covering(3)[0]).solver == "highs"
