"""No corner, variance, scenario or bound is lost on a tolerance."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

import droc
from droc.algebra.polytopes import corners, encloses
from droc.api import model_of
from droc.backends.options import SolveOptions
from droc.methods.bracketing import run_bracketed
from droc.passes.pipeline import lower


def solved(facts, question):
    return droc.solve(source=f"random {facts}\nevaluate {question}")


@given(seed=st.integers(0, 10**6), size=st.integers(2, 3), far=st.booleans())
@settings(max_examples=40, deadline=None, derandomize=True)
def test_corners_are_those_of_qhull_in_any_units(seed, size, far):
    random = np.random.default_rng(seed)
    points = np.vstack([np.eye(size), -np.eye(size), random.integers(-2, 3, (2, size))])
    hull = ConvexHull(points)
    sides = -hull.equations
    if far:
        sides = np.vstack([sides, np.column_stack([np.eye(size), np.full(size, 1e9)])])
    unit = 10.0 ** random.integers(-6, 10, size)
    sides = sides / np.append(unit, 1) * 10.0 ** random.integers(-6, 7, (len(sides), 1))
    assert encloses(sides[:, :-1])
    found = corners(sides, sides[:0]) / unit
    gaps = np.abs(found[:, None] - points[hull.vertices]).max(axis=2)
    assert gaps.min(axis=0).max() < 1e-9
    assert (found @ hull.equations[:, :-1].T + hull.equations[:, -1]).max() < 1e-9


def test_a_wedge_that_barely_opens_is_not_bounded():
    assert not encloses(np.array([[0, 1], [1, 0], [1e-12, -1]]))
    assert encloses(np.array([[0, 1], [1, 0], [-1e-12, -1]]))


@pytest.mark.parametrize(
    ("facts", "question", "value"),
    [
        ("z { z in rows([0, 1e-6, 1e8]); z <= 0 }", "sup(P[z > 0])", 0),
        ("z { z in rows([1, 2, 3, 1e8]); E[z] <= 1.5 }", "sup(P[z >= 2])", 0.5),
        (
            "z { z in rows([0.1, 9999, 10000, 10002]); E[(z - 10000)^2] <= 1 }",
            "sup(E[pos(z - 10000)])",
            0.5,
        ),
        ("z { E[z] == 3e7; E[z^2] == 9e14 + 4 }", "sup(P[z >= 3e7 + 2])", 0.5),
        ("z { z <= 1; E[z] >= 1; std(z) <= 2 }", "sup(P[z <= 0.5])", 0),
        ("z { wasserstein(z, [0, 1e5, 2e5], order = 2) <= 0.1 }", "sup(P[z >= 2e5 + 1])", 0.01),
        ("z { wasserstein(z, [1e5, 0], order = 2) <= 0.1 }", "sup(P[z <= 1e5 - 1])", 0.51),
        ("z { wasserstein(z, [1, 2, 3, 1e9]) <= 0.1 }", "sup(P[z >= 4])", 0.35),
        ("z[2] { 2 <= z <= 1e12; sum(z) >= 7 }", "sup(10 - sum(z))", 3),
        # Far bounds that bind after all.
        ("z { 0 <= z <= 1e9; E[z] == 1 }", "sup(E[z^2])", 1e9),
        ("z { 0 <= z <= 1e9; E[z] == 1 }", "sup(E[pos(z - 5e8)])", 0.5),
        ("z { -1 <= z <= 1; E[z] == 0; P[z >= 1e-9] >= 0.3 }", "sup(E[pos(z)])", 0.5),
    ],
)
def test_two_scales_in_one_set(facts, question, value):
    solution = solved(facts, question)
    assert (solution.status, solution.guarantee) == ("optimal", "exact")
    assert solution.objective == pytest.approx(value, rel=1e-5, abs=1e-6)


def test_a_fixed_law_that_is_not_symmetric_leaves_no_distribution():
    facts = "z { z ~ empirical([0.1, 0.2, TOP]); symmetric(z, center = 0.2) }"
    question = "sup(P[z >= 0.3])"
    assert solved(facts.replace("TOP", "0.3"), question).objective == pytest.approx(1 / 3)
    assert solved(facts.replace("TOP", "0.3001"), question).status == "empty_ambiguity_set"


def test_a_value_outside_the_bracket_gives_way_to_the_safe_one():
    source = "random z { 0 <= z <= 1e9; E[z] == 1 }\nevaluate sup(E[pos(z - 5e8)])"
    model = model_of(None, source, None)

    def run(given, plan, options):
        answer = plan.run(options)
        return replace(answer, objective=7.0) if given is model else answer

    answer = run_bracketed(model, lower(model), SolveOptions(), run)
    assert answer.outline.guarantee == "conservative"
    assert answer.objective == pytest.approx(1, abs=1e-5)
