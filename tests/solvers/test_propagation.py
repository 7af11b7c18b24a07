"""Propagation loses no feasible point, and a tightened big M no optimum."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from solvers.programs import EVERY_CONE, NORM, SIGN, breach, program

from droc.backends.cone_intervals import sufficient
from droc.backends.layout import layout_of
from droc.backends.membership import repair
from droc.backends.propagation import Box, Propagator
from droc.backends.subproblem import Subproblem
from droc.ir.program import ConicProgram

SEEDS = st.integers(0, 10**6)


@pytest.mark.parametrize("cone", EVERY_CONE)
@settings(max_examples=25, deadline=None, derandomize=True)
@given(SEEDS)
def test_a_point_on_the_edge_of_a_cone_stays_in_the_box(cone, seed):
    rng = np.random.default_rng(seed)
    slack = rng.normal(size=cone.rows)
    slack += repair(layout_of([cone]), slack)
    units = 10.0 ** rng.integers(-6, 9, 4)
    matrix = rng.normal(size=(cone.rows, 4)) * (rng.random((cone.rows, 4)) < 0.4) / units
    x = rng.normal(size=4) * units
    made = ConicProgram(np.zeros(4), sp.csc_array(matrix), slack + matrix @ x, (cone,))
    below, above = rng.choice([0, 0, 1, np.inf], (2, 4)) * units
    box = Propagator(made).feasible_box(Box(x - below, x + above))
    assert (box.low <= x).all() and (x <= box.high).all()


@pytest.mark.parametrize("cone", EVERY_CONE)
def test_a_sufficient_slack_satisfies_its_cone(cone):
    rng = np.random.default_rng(0)
    low = rng.uniform(0.1, 1, cone.rows)
    enough = sufficient(layout_of([cone]), low, low + 2)
    for row in np.isfinite(enough).nonzero()[0] if cone.rows == cone.width else []:
        for slack in low + 2 * rng.integers(0, 2, (20, cone.rows)):
            slack[row] = enough[row]
            assert breach([cone], slack) < 1e-12


def test_bounds_pass_through_a_cone_and_are_whole_for_integers():
    ball = program([0, 0], (NORM, [0, 0, 2.5], [1, 0, -400], [0, 0.1, -0.05]), integer=[0])
    box = Propagator(ball).feasible_box()
    assert (box.low[0], box.high[0]) == (398, 402)
    assert [box.low[1], box.high[1]] == pytest.approx([-24.5, 25.5])


def test_round_off_costs_no_integer():
    made = program([0], (SIGN, [-0.1, 0.3], [0.1, -0.3]), integer=[0])
    box = Propagator(made).feasible_box()
    assert (box.low[0], box.high[0]) == (3, 3)


def test_a_ceiling_bounds_what_no_row_does():
    made = program([2, 1], (SIGN, [1, 0, 0], [0, 1, -4]))
    assert Propagator(made, 10).feasible_box().high == pytest.approx([3, 10])
    assert Propagator(made, 3.9).feasible_box() is None


def test_a_big_m_is_cut_to_what_an_optimum_needs():
    made = program(
        [1, 5, 3], (SIGN, [1, 0, 1, -7], [-1, 1e9, 0, 0], *np.eye(3, 4), [0, -1, 0, 1]), integer=[1]
    )
    tightened = Subproblem.within(made, Propagator(made).optimal_box()).big_m.program
    assert 7 <= -tightened.A[1, 1] < 7.1
