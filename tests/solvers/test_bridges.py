import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solvers.programs import EVERY_CONE, SOLVED, breach, planted, power

from droc.backends import bridges
from droc.backends.driver import solve
from droc.backends.duality import dual_program
from droc.ir.cones import Cone, Kind
from droc.ir.errors import BackendError

QUADRATIC = frozenset({Kind.ZERO, Kind.NONNEGATIVE, Kind.SECOND_ORDER})
MATRICES = frozenset({Kind.NONNEGATIVE, Kind.PSD})
ENTROPIC = frozenset({Kind.NONNEGATIVE, Kind.EXPONENTIAL})


def assert_equivalent(made, value, bridged):
    result = solve(bridged.program)
    x, y = bridged.primal(result.x), bridged.dual(result.y)
    assert made.c @ x == pytest.approx(value, rel=1e-6)
    assert -made.b @ y == pytest.approx(value, rel=1e-6)
    assert made.A.T @ y == pytest.approx(-made.c, abs=1e-5)
    assert breach(made.K, made.b - made.A @ x) < 1e-5
    assert breach(made.K, y, dual=True) < 1e-5


@pytest.mark.parametrize(
    ("target", "cone"),
    [
        (Kind.SECOND_ORDER, Cone(Kind.ROTATED, 5, 3)),
        (Kind.ROTATED, Cone(Kind.PSD, 2, 3)),
        (Kind.ROTATED, Cone(Kind.POWER, 3, 3, 2 / 7)),
        (Kind.PSD, Cone(Kind.SECOND_ORDER, 3, 3)),
        (Kind.PSD, Cone(Kind.SECOND_ORDER, 5, 3)),
    ],
)
def test_each_bridge_keeps_the_value_and_the_duals(target, cone):
    made, value = planted(np.random.default_rng(0), [EVERY_CONE[1], cone, EVERY_CONE[0]], 8)
    bridged = bridges.bridge_to(made, frozenset({Kind.ZERO, Kind.NONNEGATIVE, target}))
    assert cone.kind not in {k.kind for k in bridged.program.K}
    assert_equivalent(made, value, bridged)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from([QUADRATIC, MATRICES, ENTROPIC]))
def test_powers_reach_other_cones(p, q, kinds):
    made, value = power(p / (p + q))
    bridged = bridges.bridge_to(made, kinds)
    assert {cone.kind for cone in bridged.program.K} <= kinds
    assert_equivalent(made, value, bridged)


def test_an_irrational_power_is_not_rounded():
    with pytest.raises(BackendError, match="power cone with exponent 0.707107"):
        bridges.bridge_to(SOLVED["irrational power"][0], QUADRATIC)


def test_the_dual_program_has_the_opposite_value():
    made, value = planted(np.random.default_rng(1), EVERY_CONE, 20)
    assert solve(dual_program(made)).value == pytest.approx(-value, rel=1e-6)
