"""Bounds on the probability of events with no decisions, against primal linear programs."""

import operator

import numpy as np
import pytest
from chance.primal import most, near, plane
from expectations import value
from hypothesis import given, settings
from hypothesis import strategies as st

import droc

quick = settings(derandomize=True, deadline=None, max_examples=12)

RELATIONS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt}


def events(sides, limits):
    """Pairs of an event's text and its test. `sides` maps texts to functions of the outcomes."""

    def comparison(side, relation, limit):
        return f"{side} {relation} {limit}", lambda z: RELATIONS[relation](sides[side](z), limit)

    def joined(parts):
        return st.one_of(
            st.builds(lambda a: (f"not ({a[0]})", lambda z: ~a[1](z)), parts),
            st.builds(
                lambda a, b: (f"({a[0]}) and ({b[0]})", lambda z: a[1](z) & b[1](z)), parts, parts
            ),
            st.builds(
                lambda a, b: (f"({a[0]}) or ({b[0]})", lambda z: a[1](z) | b[1](z)), parts, parts
            ),
        )

    leaves = st.builds(
        comparison, st.sampled_from(list(sides)), st.sampled_from(list(RELATIONS)), limits
    )
    return st.recursive(leaves, joined, max_leaves=3)


ON_A_LINE = events({"z": lambda z: z, "abs(z - 2)": lambda z: np.abs(z - 2)}, st.integers(0, 6))
LINE = near(np.arange(7.0))[1:-1]
signs = st.sampled_from([1, -1])


def check(declaration, facts, event, sign, expected, tolerance=2e-5):
    """`expected` is the largest mean of the sign times the event's indicator."""
    verb = "sup" if sign > 0 else "inf"
    source = f"random {declaration} {{ {facts} }}\nevaluate {verb}(P[{event}])"
    if expected is None:
        assert droc.solve(source=source).status == "empty_ambiguity_set", source
    else:
        assert value(source) == pytest.approx(sign * expected, abs=tolerance), source


@quick
@given(ON_A_LINE, ON_A_LINE, signs, st.sampled_from([1, -1]))
def test_moments_and_a_confidence_set(event, zone, sign, side):
    z, relation = LINE, "<=" if side > 0 else ">="
    facts = f"0 <= z <= 6; E[z] == 2.7; E[abs(z - 3)] <= 1.3; P[{zone[0]}] {relation} 0.45"
    bounded = [(np.abs(z - 3), 1.3), (side * zone[1](z), side * 0.45)]
    check("z", facts, event[0], sign, most(sign * event[1](z), [(z, 2.7)], bounded))


@quick
@given(ON_A_LINE, signs)
def test_symmetry_cuts_the_support(event, sign):
    w = near(np.arange(3.0))[1:-1]
    payoff = sign * (1.0 * event[1](2 + w) + event[1](2 - w)) / 2
    facts = "0 <= z <= 6; symmetric(z, center = 2); E[abs(z - 2)] <= 0.7"
    check("z", facts, event[0], sign, most(payoff, at_most=[(w, 0.7)]))


@quick
@given(ON_A_LINE, signs)
def test_wasserstein_ball(event, sign):
    sample, z = plane([1.0, 2.0, 5.0], LINE)
    shares = [(sample == 1, 0.5), (sample == 2, 0.3)]
    expected = most(sign * event[1](z), shares, [(np.abs(z - sample), 0.25)])
    facts = "0 <= z <= 6; wasserstein(z, [1, 2, 5], weights = [0.5, 0.3, 0.2]) <= 0.25"
    check("z", facts, event[0], sign, expected)


@quick
@given(ON_A_LINE, signs)
def test_regimes_that_touch(event, sign):
    low, high = LINE[LINE <= 3], LINE[LINE >= 3]
    z, first = np.append(low, high), np.arange(len(low) + len(high)) < len(low)
    expected = most(sign * event[1](z), [(first, 0.7), (z * first, 0.7 * 1.5)], [(z, 2.4)])
    facts = "regime 0.7 { 0 <= z <= 3; E[z] == 1.5 }; regime 0.3 { 3 <= z <= 6 }; E[z] <= 2.4"
    check("z", facts, event[0], sign, expected)


@quick
@given(ON_A_LINE, signs)
def test_scenarios_on_the_edge(event, sign):
    z = np.array([0.0, 1, 2, 2, 5, 6])
    expected = most(sign * event[1](z), [(z, 2.5)], [(row, 0.3) for row in np.eye(6)])
    facts = "z in rows([0, 1, 2, 2, 5, 6]); prob(z) <= 0.3; E[z] == 2.5"
    check("z", facts, event[0], sign, expected)


SIDES = {
    "z[0]": lambda z: z[0],
    "z[1]": lambda z: z[1],
    "z[0] + z[1]": lambda z: z[0] + z[1],
    "max(z)": lambda z: z.max(axis=0),
}


@quick
@given(events(SIDES, st.integers(0, 4)), signs)
def test_polygons_that_touch_the_support(event, sign):
    steps = np.unique(np.add.outer(np.arange(4.0), np.arange(-2, 3) * 2.0**-22))[2:-2]
    z = plane(steps, steps)
    z = z[:, z.sum(axis=0) <= 4]
    expected = most(sign * event[1](z), [(z[0], 1.2)], [(np.abs(z[1] - 1), 0.6)])
    facts = "0 <= z <= 3; sum(z) <= 4; E[z[0]] == 1.2; E[abs(z[1] - 1)] <= 0.6"
    check("z[2]", facts, event[0], sign, expected)


@pytest.mark.parametrize(
    ("text", "sign"), [("<=", -1), ("<=", 1), (">", 1), (">", -1)], ids=lambda part: str(part)
)
@pytest.mark.parametrize(("centre", "size"), [(0.5, 9), (3, 2)])
def test_ellipses_under_a_covariance(text, sign, centre, size):
    # Polar rings about the ellipse's centre, one of them on each side of its boundary.
    radii = np.sqrt(size) * np.concatenate([near([1.0]), np.geomspace(0.02, 300, 130)])
    radius, angle = plane(radii, np.linspace(0, 2 * np.pi, 72, endpoint=False))
    z = np.array([centre + radius * np.cos(angle), radius * np.sin(angle) / np.sqrt(2)])
    inside = RELATIONS[text](radius**2, size)
    moments = [(z[0], 0), (z[1], 0), (z[0] ** 2, 1), (z[1] ** 2, 0.5), (z[0] * z[1], 0.2)]
    event = f"(z[0] - {centre})^2 + 2*z[1]^2 {text} {size}"
    facts = "E[z] == 0; cov(z) == [[1, 0.2], [0.2, 0.5]]"
    check("z[2]", facts, event, sign, most(sign * inside, moments), 3e-3)
