"""The option of Van Parys, Goulart and Morari, section 5.1, and how shapes order its bounds."""

import numpy as np
import pytest
from expectations import value
from hypothesis import given, settings
from hypothesis import strategies as st

# Their Figure 5b, recomputed by a linear program over rays.
BY_ALPHA = [4.0475, 4.1754, 4.2345, 4.2665, 4.2857, 4.2981, 4.3066, 4.3127, 4.3172]
BY_GAMMA = [4.0475, 3.8960, 3.8029, 3.7399, 3.6944, 3.6600, 3.6331, 3.6114, 3.5936]

FEW = settings(derandomize=True, deadline=None, max_examples=5)
STRIKES = st.integers(255, 310)


def call(shape, strike=280, unit=1.0):
    source = f"""
        param unit; param strike
        param mu = unit * [164, 114]
        random price[2] {{ E[price] == mu; cov(price) == unit^2 * [[30, 5], [5, 70]]; {shape} }}
        evaluate sup(E[pos(sum(price) - unit*strike)])"""
    return value(source, unit=unit, strike=strike) / unit


def unimodal(alpha):
    return f"unimodal(price, mode = mu, alpha = {alpha})"


def monotone(gamma):
    return f"monotone(price, mode = mu, gamma = {gamma})"


@pytest.mark.parametrize("unit", [1, 1e3])
def test_figure_5b(unit):
    assert [call(unimodal(a), unit=unit) for a in range(2, 11)] == pytest.approx(BY_ALPHA, abs=1e-4)
    assert [call(monotone(g), unit=unit) for g in range(1, 10)] == pytest.approx(BY_GAMMA, abs=1e-4)


@FEW
@given(STRIKES, st.integers(1, 12))
def test_the_bound_rises_with_alpha_toward_the_one_without_a_shape(strike, halves):
    low, high, highest = (call(unimodal(a), strike) for a in (halves / 2, halves / 2 + 1, 30))
    free = call("", strike)
    assert low < high < highest < free < highest * 1.05


@FEW
@given(STRIKES, st.integers(1, 15))
def test_the_bound_falls_with_gamma(strike, gamma):
    assert call(monotone(gamma + 1), strike) < call(monotone(gamma), strike)


@FEW
@given(STRIKES)
def test_gamma_one_is_alpha_n(strike):
    assert call(monotone(1), strike) == pytest.approx(call(unimodal(2), strike), rel=1e-7)


@pytest.mark.parametrize("gap", [0, 1e-7, 1e-3])
def test_a_strike_at_or_beside_the_mode(gap):
    """At the mode, the mean is E[lam] E[pos(x)] with x at two points."""
    at_mode = (2 / 22) * np.sqrt(110 / (6 / (22 * 23))) / 2
    assert call(monotone(20), 278 + gap) == pytest.approx(at_mode - gap / 2, rel=1e-6)


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(-5, 5), st.floats(-1e3, 1e3), st.floats(0.2, 8))
def test_gauss_inequality_in_any_units(exponent, centre, k):
    source = """
        param m; param s; param k
        random z { unimodal(z, mode = m); E[(z - m)^2] <= s^2 }
        evaluate sup(P[abs(z - m) >= k*s])"""
    wanted = 4 / (9 * k * k) if k > 2 / np.sqrt(3) else 1 - k / np.sqrt(3)
    scale = 10.0**exponent
    assert value(source, m=centre * scale, s=scale, k=k) == pytest.approx(wanted, abs=1e-6)
