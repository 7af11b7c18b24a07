"""The least value of a polynomial on a range, by sums of squares and by its critical points."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev, Polynomial

from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.source import Source
from droc.passes.context import Context
from droc.passes.elimination.polynomials import require_nonnegative


def floors(functions, weights, degree, lower, upper):
    """For each row of weights, how many times the last function can be taken off the others."""
    ctx = Context(Model(Source("test", "")))
    floor = ctx.variable(len(weights))
    rows = Expr.side_by_side(np.array(weights, dtype=float), -floor)
    require_nonnegative(ctx, rows, functions, degree, lower, upper)
    solved = ctx.solve(-floor.sum().flat)
    return solved.value_of(floor) if solved.found else solved.status


def least(p, lower, upper):
    return floors(lambda t: np.array([p(t), t**0]), [[1]], p.degree(), lower, upper)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.lists(st.integers(-5, 5), max_size=6),
    st.sampled_from([(-1, 1), (0.5, 2), (-1, np.inf), (-np.inf, 0.5), (-np.inf, np.inf)]),
)
def test_the_least_value_is_found(rising, ends):
    if np.isinf(ends[0]) and len(rising) % 2:
        rising = [1, *rising]
    p = Polynomial([*rising, 4.0])
    points = np.clip(np.append(p.deriv().roots().real, 0), *ends)
    wanted = p(np.append(points, [end for end in ends if np.isfinite(end)])).min()
    assert least(p, *ends) == pytest.approx([wanted], rel=1e-6, abs=1e-6)


def test_a_high_degree_stays_accurate():
    assert least(Chebyshev.basis(41, [2, 7]), 2, 7) == pytest.approx([-1], abs=1e-7)


def test_an_odd_degree_has_no_floor_on_the_line():
    assert least(Polynomial([0, 0, 0, 1]), -np.inf, np.inf) == "infeasible"


def test_each_row_is_its_own_polynomial():
    found = floors(lambda t: np.array([t**2, t, t**0]), [[1, -2], [-1, 0]], 2, 0, 3)
    assert found == pytest.approx([-1, -9], abs=1e-6)


@pytest.mark.parametrize("degree", [3, 4])
def test_the_least_eigenvalue_of_a_matrix_polynomial(degree):
    terms = np.random.default_rng(degree).normal(size=(degree + 1, 2, 2))
    terms += terms.transpose(0, 2, 1)

    def matrices(t):
        values = np.tensordot(np.vander(t, degree + 1), terms, 1)
        return np.array([values, np.broadcast_to(np.eye(2), values.shape)])

    wanted = np.linalg.eigvalsh(matrices(np.linspace(-1, 0.8, 4001))[0]).min()
    assert floors(matrices, [[1]], degree, -1, 0.8) == pytest.approx([wanted], abs=1e-5)
