"""The verdict on a point does not depend on the units of the rows, columns or objective."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solvers.programs import EVERY_CONE, planted

import droc
from droc.backends.checks import Checker
from droc.backends.driver import solve
from droc.backends.layout import layout_of
from droc.backends.scaling import Scaling, freedom_of
from droc.ir.program import ConicProgram
from droc.ir.tolerances import INACCURATE_ERROR


def judged(made, x, y):
    return Checker(made, layout_of(made.K), np.ones(len(x)), 1e-6).optimum(x, y)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 10_000), st.sampled_from([0, 1e-3]))
def test_the_error_of_a_point_is_free_of_units(seed, error):
    rng = np.random.default_rng(seed)
    made = replace(planted(rng, EVERY_CONE, 20)[0], offset=1.0)
    result, layout = solve(made), layout_of(made.K)
    x, y = result.x * (1 + error * rng.normal(size=20)), result.y
    freedom = freedom_of(layout, len(y), shear=False)
    rows, columns = freedom.rows(rng.integers(-30, 30, freedom.count)), rng.integers(-30, 30, 20)
    units = Scaling.from_exponents(layout, rows, columns, rng.integers(-30, 30))
    plain = judged(made, x, y)
    other = judged(units.apply(made), x / units.column, units.cost * y / units.row)
    assert plain.passes == other.passes == (error == 0)
    assert other.error == pytest.approx(plain.error, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("function", ["log(x)", "sqrt(x)", "x^0.3"])
@pytest.mark.parametrize("value", [0, 1e-13, 1e-10])
def test_a_value_near_zero_with_no_duals_is_not_near_the_optimum(function, value):
    compiled = droc.compile(source=f"var x >= 1\nx <= 9\nmaximize {function}")
    program = ConicProgram(compiled.c, compiled.A, compiled.b, tuple(compiled.K))
    x = np.append(5.0, np.full(len(program.c) - 1, value))
    checker = Checker(program, layout_of(program.K), np.ones(len(x)), 1e-6)
    point = checker.optimum(x, np.zeros(len(program.b)))
    assert point.feasible
    assert point.error * 1e-6 > INACCURATE_ERROR
