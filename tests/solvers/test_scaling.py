"""The answer does not depend on the units, on round-off or on bounds that stand for infinity."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from solvers.programs import (
    EVERY_CONE,
    EXP,
    INFEASIBLE,
    ROTATED,
    SIGN,
    UNBOUNDED,
    ZERO,
    in_other_units,
    matrix_inequality,
    planted,
    program,
    scarf,
)

from droc.backends.driver import solve
from droc.backends.equilibration import equilibrate
from droc.backends.layout import layout_of
from droc.backends.options import SolveOptions
from droc.ir.cones import Cone, Kind
from droc.ir.program import ConicProgram, Status

quick = settings(derandomize=True, deadline=None, max_examples=20)
generators = st.integers(0, 10_000).map(np.random.default_rng)


def assert_solves(made, value):
    result = solve(made)
    assert result.status is Status.OPTIMAL
    assert result.value == pytest.approx(value, rel=1e-6, abs=0)
    return result


def boxed(made, radius):
    width = len(made.c)
    matrix = sp.vstack([made.A, sp.eye_array(width), -sp.eye_array(width)], format="csc")
    b = np.append(made.b, np.full(2 * width, radius))
    return replace(made, A=matrix, b=b, K=(*made.K, SIGN.times(2 * width)))


@quick
@given(generators, st.sampled_from([1, 4]))
def test_any_units(rng, copies):
    made, value = planted(rng, EVERY_CONE * copies, 20 * copies)
    changed, cost = in_other_units(made, rng, decades=6)
    result = assert_solves(changed, cost * value)
    assert -changed.b @ result.y == pytest.approx(cost * value, rel=2e-6, abs=0)


@quick
@given(generators, st.sampled_from([(1, 1e9), (1e-6, 1)]))
def test_far_bounds_and_round_off(rng, sizes):
    made, value = planted(rng, EVERY_CONE, 20)
    noisy = sp.csc_array(made.A.toarray() + 1e-17 * rng.normal(size=made.A.shape))
    assert_solves(boxed(replace(made, A=noisy, b=sizes[0] * made.b), sizes[1]), sizes[0] * value)


@quick
@given(generators, st.sampled_from(["linear", "with a ray", "second order", "matrix"]))
def test_statuses_in_any_units(rng, name):
    assert solve(in_other_units(INFEASIBLE[name], rng, 6)[0]).status is Status.INFEASIBLE
    if name in UNBOUNDED:
        assert solve(in_other_units(UNBOUNDED[name], rng, 6)[0]).status is Status.UNBOUNDED


@pytest.mark.parametrize("s", [1e-9, 1e-6, 1e-3, 1e3, 1e5, 1e9])
class TestSizes:
    def test_newsvendor(self, s):
        result = assert_solves(*scarf(s, s / 5))
        assert result.x[0] == pytest.approx(s + s / 5 / math.sqrt(35), rel=1e-4, abs=0)
        assert not result.notes

    def test_square(self, s):
        square = ROTATED, [1, 0, 0], [0, 0, 0.5], [0, 1, 0]
        assert not assert_solves(program([1, -2 * s], square), -s * s).notes

    def test_fourth_power(self, s):
        fourth = Cone(Kind.POWER, 3, 1, 0.25), [1, 0, 0], [0, 0, 1], [0, 1, 0]
        assert not assert_solves(program([1, 0], fourth, (SIGN, [0, 1, -s])), s**4).notes

    def test_logarithm(self, s):
        made = program([-1, 0], (EXP, [1, 0, 0], [0, 0, 1], [0, 1, 0]), (SIGN, [0, -1, s]))
        result = assert_solves(made, -math.log(s))
        assert result.y[3] == pytest.approx(1 / s, rel=1e-4, abs=0)

    def test_matrix(self, s):
        corner, rest = np.diag([1, 0, 0]), [[0, s, s], [s, 1, 0], [s, 0, 1]]
        assert not assert_solves(program([1], matrix_inequality(corner, rest)), 2 * s * s).notes

    def test_a_small_difference_of_large_terms(self, s):
        square = ROTATED, [1, 0, 0], [0, 0, 0.5], [0, 1, -s]
        assert_solves(program([1, 0], square, (SIGN, [0, 1, -s - 1])), 1)

    def test_a_far_bound_that_binds(self, s):
        made = program([-1, -1], (SIGN, [1, 0, 0], [0, 1, -1], [-1, 0, s], [1, -1, 1]))
        assert_solves(made, -2 * s - 1)

    def test_a_value_of_zero(self, s):
        made, value = scarf(s, s / 5)
        result = solve(replace(made, offset=made.offset - value))
        assert result.status is Status.OPTIMAL
        assert abs(result.value) < 1e-8 * s


def test_a_huge_exponential_is_not_infeasible():
    made = program([0, 1], (EXP, [1, 0, 0], [0, 0, 1], [0, 1, 0]), (SIGN, [1, 0, -30]))
    assert_solves(made, math.exp(30))


@pytest.mark.parametrize("tiny", [1e-9, 1e-17, 1e-30])
def test_a_row_or_a_cost_counts_however_small(tiny):
    assert_solves(program([-1], (SIGN, [-1, 2], [-tiny, tiny])), -1)
    assert solve(program([1], (SIGN, [1, -2]), (ZERO, [tiny, 0]))).status is Status.INFEASIBLE
    assert solve(program([1], (SIGN, [1, -1e9], [0, -tiny]))).status is Status.INFEASIBLE
    assert solve(program([1, tiny], (SIGN, [1, 0, 0]))).status is Status.UNBOUNDED


def test_noise_from_a_quadrature_does_not_steer_the_units():
    rng = np.random.default_rng(0)
    noise = 1e-11 * rng.normal(size=(6, 6))
    band, cost = np.eye(6, k=1) + noise, rng.normal(size=(6, 6))
    made = program([1, 0], matrix_inequality(np.eye(6), band + band.T, cost + cost.T))
    assert abs(np.log2(equilibrate(made, layout_of(made.K)).column)).max() <= 4


@pytest.mark.parametrize("unit", [1e-12, 1, 1e6])
@pytest.mark.parametrize("penalty", [1e6, 1e9])
def test_a_penalty_that_cancels(penalty, unit):
    """Ship 100 on the cheapest routes: 2*40 + 3*60. Then the same, as a bound on a variable."""
    limits = np.c_[np.vstack([np.eye(3), -np.eye(3), -np.ones(3)]), [0, 0, 0, 40, 80, 90, 100]]
    cost = np.array([2, 3, 5]) - penalty
    direct = program(unit * cost, (SIGN, *limits), offset=unit * 100 * penalty)
    bounded = SIGN, *np.insert(limits, 3, 0, axis=1), [*-cost, 1, -100 * penalty]
    for made in (direct, program([0, 0, 0, unit], bounded)):
        result = solve(made)
        assert result.status is Status.OPTIMAL
        assert result.x[:3] == pytest.approx([40, 60, 0], abs=1e-3)


@pytest.mark.parametrize("slope", [2.0**-20, 2.0**-33])
def test_rows_that_are_nearly_parallel_make_no_ray(slope):
    assert_solves(program([1, 0], (SIGN, [1, -1, -1], [-1, 1 + slope, 0])), 1 + 1 / slope)
    wedge = program([-1, 0], (SIGN, [-1, 1, 1], [1, -1 - slope, 0]))
    assert_solves(wedge, -1 - 1 / slope)
    assert solve(wedge, SolveOptions("ecos")).status is not Status.UNBOUNDED


@pytest.mark.parametrize("target", [1e5, 1e9])
def test_a_far_optimum_is_not_infeasible(target):
    square = ROTATED, [1, 0, 0], [0, 0, 0.5], [0, 1, 0]
    assert_solves(program([1, 0], square, (SIGN, [0, 1, -target], [1, 0, -1])), target**2)


def test_an_infinite_bound_binds_nothing():
    assert_solves(program([-1], (SIGN, [-1, np.inf], [-1, 2])), -2)


def test_an_optimum_that_is_only_approached():
    assert_solves(program([1, 0], (ROTATED, [1, 0, 0], [0, 1, 0], [0, 0, 1]), offset=1.0), 1)


@pytest.mark.parametrize("cone", [EXP, ROTATED])
def test_a_logarithm_or_a_root_is_unbounded_without_a_ray(cone):
    slacks = [[1, 0, 0], [0, 0, 1], [0, 1, 0]]
    made = program([-1, 0], (cone, *(slacks if cone is EXP else slacks[::-1])))
    assert solve(made).status is Status.UNBOUNDED


@pytest.mark.parametrize("unit", [1, 1e5])
def test_many_exponential_cones_at_the_first_try(unit):
    """Maximise t subject to mean(exp((loss + t)/unit)) <= 1."""
    count = 2000
    loss = unit * np.random.default_rng(0).normal(size=count)
    rows = 1 + 3 * np.arange(count)
    matrix = sp.lil_array((1 + 3 * count, 1 + count))
    matrix[0, 1:], matrix[rows, 0], matrix[rows + 2, 1 + np.arange(count)] = 1 / count, -1, -1
    b = np.zeros(1 + 3 * count)
    b[0], b[rows], b[rows + 1] = unit, loss, unit
    made = ConicProgram(-np.eye(1, 1 + count)[0], matrix.tocsc(), b, (SIGN, EXP.times(count)))
    assert not assert_solves(made, unit * np.log(np.exp(loss / unit).mean())).notes
