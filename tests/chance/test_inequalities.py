"""Classical inequalities, as bounds and as the quantiles that invert them, in any units."""

import pytest
from expectations import value
from hypothesis import given, settings
from hypothesis import strategies as st

quick = settings(derandomize=True, deadline=None, max_examples=12)

magnitudes = st.floats(-5, 5).map(lambda power: 10.0**power)
centres = st.builds(lambda sign, size: sign * size, st.sampled_from([-1, 0, 1]), magnitudes)
distances = st.floats(0.3, 12)
tails = st.floats(0.005, 0.3)


def represented(centre, scale, k):
    """The distance in scales that centre + k*scale has once it is a float."""
    return ((centre + k * scale) - centre) / scale


def bound(facts, event, centre, scale, k):
    source = f"param c\nparam s\nparam k\nrandom z {{ {facts} }}\nevaluate sup(P[{event}])"
    return value(source, c=centre, s=scale, k=k)


def margin(facts, event, centre, scale, tail):
    """The least k at which the event fails with probability at most the tail."""
    head = f"param c\nparam s\nparam eps\nvar k\nrandom z {{ {facts} }}"
    return value(f"{head}\nminimize k\nP[{event}] >= 1 - eps", c=centre, s=scale, eps=tail)


@quick
@given(centres, magnitudes, distances, tails)
def test_markov(centre, scale, k, tail):
    facts, mean = "z >= c; E[z] == c + s", represented(centre, scale, 1)
    expected = min(1, mean / k)
    assert bound(facts, "z - c >= k*s", centre, scale, k) == pytest.approx(expected, rel=1e-5)
    assert margin(facts, "z - c <= k*s", centre, scale, tail) == pytest.approx(mean / tail, 1e-5)


@quick
@given(centres, magnitudes, distances, tails)
def test_cantelli(centre, scale, k, tail):
    facts = "E[z] == c; std(z) == s"
    assert bound(facts, "z - c >= k*s", centre, scale, k) == pytest.approx(1 / (1 + k**2), 1e-5)
    expected = (1 / tail - 1) ** 0.5
    assert margin(facts, "z - c <= k*s", centre, scale, tail) == pytest.approx(expected, 1e-5)


@quick
@given(centres, magnitudes, distances, tails)
def test_chebyshev(centre, scale, k, tail):
    facts = "E[z] == c; std(z) <= s"
    expected = min(1, 1 / k**2)
    assert bound(facts, "abs(z - c) >= k*s", centre, scale, k) == pytest.approx(expected, 1e-5)
    assert margin(facts, "abs(z - c) <= k*s", centre, scale, tail) == pytest.approx(
        tail**-0.5, 1e-5
    )


@quick
@given(centres, magnitudes, distances, tails)
def test_gauss(centre, scale, k, tail):
    facts = "unimodal(z, mode = c); E[(z - c)^2] <= s^2"
    expected = 4 / (9 * k**2) if k**2 >= 4 / 3 else 1 - k / 3**0.5
    assert bound(facts, "abs(z - c) > k*s", centre, scale, k) == pytest.approx(expected, 1e-5)
    one_side = margin(facts, "z - c <= k*s", centre, scale, tail)
    assert one_side == pytest.approx(2 / 3 / tail**0.5, 1e-5)
