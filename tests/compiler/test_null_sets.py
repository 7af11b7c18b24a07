"""Cells, regimes and probabilities go only on a proof, and `exact` needs mass in what stays."""

import re

import numpy as np
import pytest
from expectations import value
from hypothesis import given, settings
from hypothesis import strategies as st

import droc
from droc.passes.geometry.farkas import CERTIFICATE_ERROR, forms_conflict, rows_conflict

# The facts and the goal are written in u, which is the random variable in other units.
UNITS = {"plain": (0, 1), "small": (0, 1e-6), "large and off centre": (3e9, 1e6)}
SPREAD = "E[u] == 0; E[u^2] <= 1"
DISC = "norm(u) <= 1; E[u] == 0"
MIRRORED = "symmetric(z, center = c); P[0.5 <= u <= 1] >= 0.5"

# Each has the size of u, the facts, the goal and its value.
SETTLED = {
    "only just met": (1, "E[u] == 1; E[abs(u)] <= 1", "P[u < 0]", 0),
    "met with room": (1, "E[u] == 1; E[abs(u)] <= 1.01", "P[u < 0]", 1),
    "exact deviation": (
        1,
        "abs(u) <= 2; E[u] == 0; E[abs(u)] == 1; E[u^2] <= 3",
        "P[u >= 2]",
        0.25,
    ),
    "mean on a face": (2, "sum(u) <= 1; E[u] == [0.25, 0.75]", "P[sum(u) < 1]", 0),
    "mean used up": (1, "u >= 0; E[u] == 1; P[u >= 2] >= 0.5", "P[u > 2 or 0 < u < 2]", 0),
    "mirror image": (1, MIRRORED, "E[abs(u)]", 1),
    "mirror image and variance": (1, f"{MIRRORED}; E[u^2] <= 4", "E[abs(u)]", 1),
    "gap beyond a mode": (1, "unimodal(z, mode = c); P[2 <= u <= 3] == 0", "E[u]", 1),
    "bins that fill the support": (
        1,
        "0 <= u <= 2; P[u <= 1] >= 0.5; P[u > 1] >= 0.5; E[u^2] <= 9",
        "E[u]",
        1.5,
    ),
    "disc in two spellings": (2, "P[norm(u) < 0.7] >= 0.9", "P[sum_squares(u) >= 0.49]", 0.1),
    "closed disc": (2, "P[norm(u) <= 0.7] >= 0.9", "P[sum_squares(u) >= 0.49]", 1),
    "beyond a tangent": (2, DISC, "P[0.6*u[0] + 0.8*u[1] > 1]", 0),
    "on a tangent": (2, DISC, "P[0.6*u[0] + 0.8*u[1] >= 1]", 0.5),
    "beyond the rim": (2, DISC, "P[norm(u) > 1]", 0),
    "tiny hole": (2, DISC, "P[sum_squares(u) > 1e-14]", 1),
    "thin slab": (2, SPREAD, "P[0 < sum(u) < 1e-9]", 1),
    "tiny triangle": (2, SPREAD, "P[u[0] > u[1] and u @ [1, 2] > 0 and u @ [2, 1] < 1e-8]", 1),
    "no triangle": (
        2,
        SPREAD,
        "P[u[0] - u[1] > 0.1 and u @ [1, 2] > 0.2 and u @ [2, 1] < 0.3]",
        0,
    ),
    "regime that a mean rules out": (
        2,
        "var w[2]; E[u[0]] == 0\n regime w[0] { u[0] == 0; abs(u[1]) <= 1 }\n"
        "regime w[1] { u[0] >= 1 }",
        "E[u[1]]",
        1,
    ),
    "rare regime": (
        1,
        "var w[2]; w[1] <= 1e-11\n regime w[0] { abs(u) <= 1 }\n regime w[1] { u == 5 }",
        "u",
        5,
    ),
}

# The dual cannot reach these values, so it must not say `exact` of another.
IN_DOUBT = {
    "largest variance": (1, "abs(u) <= 1; E[u] == 0; E[u^2] == 1", "P[u < 1]", 0.5),
    "largest deviation": (1, "abs(u) <= 1; E[u] == 0; E[abs(u)] == 1", "P[-1 < u < 1]", 0),
    "least deviation": (1, "E[u] == 1; E[abs(u)] == 1", "P[u < 0]", 0),
    "least deviation from a mode": (
        1,
        "unimodal(z, mode = c); E[u] == 1; E[abs(u)] <= 1",
        "P[u < 0]",
        0,
    ),
    "almost surely at the ends": (1, "abs(u) <= 1; E[u] == 0; E[u^2] == 1", "1 - u^2", 0),
    "almost surely positive": (1, "E[u] == 1; E[abs(u)] <= 1", "-u", 0),
    "mean on the rim": (2, "norm(u) <= 1; E[u] == [0.6, 0.8]", "P[u[1] < 0.8]", 0),
    "one ray": (1, "unimodal(z, mode = c); P[1 <= u <= 2] >= 0.5", "E[u]", 1),
    "bins around a mode": (
        1,
        "unimodal(z, mode = c); P[0 <= u < 1] == 0.6; P[1 <= u <= 2] == 0.4",
        "u",
        2,
    ),
    "tangent to a 3-norm": (2, "norm(u, 3) <= 1; E[u] == 0", "P[u[0] > 1]", 0),
    "leaving a 3-norm": (2, "P[norm(u, 3) < 1] >= 0.9", "P[norm(u, 3) >= 1]", 0.1),
    "tiny tail": (1, "u <= 5; P[u <= 1] >= 1 - 1e-12; P[u < 0] <= 0.5", "u", 5),
    "regime with too little variance": (
        2,
        "var w[2]\n regime w[0] { abs(u) <= 1 }\n regime w[1] { E[u[0]] == 2; E[u[0]^2] <= 1 }",
        "E[u[1]]",
        1,
    ),
}


def model(size, facts, goal, centre=0, scale=1):
    text = f"random z{[size] if size > 1 else ''} {{ {facts} }}\nevaluate sup({goal})"
    return f"param c = {centre}\n" + re.sub(r"\bu\b", f"((z - c)/{scale})", text)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("name", SETTLED)
def test_the_answer_is_exact_in_any_units(name, units):
    *parts, wanted = SETTLED[name]
    assert value(model(*parts, *UNITS[units])) == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("units", ["plain", "large and off centre"])
@pytest.mark.parametrize("name", IN_DOUBT)
def test_a_loose_bound_is_safe_and_not_called_exact(name, units):
    *parts, true = IN_DOUBT[name]
    solution = droc.solve(source=model(*parts, *UNITS[units]))
    bound = np.inf if solution.status == "unbounded" else solution.objective
    assert bound >= true - 1e-5
    assert solution.guarantee == "conservative" or bound <= true + 1e-5


def test_leaving_a_disc_in_a_small_box_gets_a_safe_bound():
    # Half the mass may sit at each of two opposite corners.
    source = model(2, "abs(u) <= 1; E[u] == 0", "P[norm(u) > 1]")
    assert value(source, "conservative") == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e4])
def test_the_margin_of_a_strict_event_ignores_outliers(scale):
    claims = (np.array([-1e8, 1, 2, 3, 1e9]) * scale).tolist()
    source = f"random y {{ y ~ empirical({claims}) }}\nvar t\nP[y < t] >= 0.8\nminimize t"
    assert 3 < value(source) / scale < 3.001


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 999), st.integers(-6, 9), st.sampled_from([-1e-9, 0, 1e-9]), st.booleans())
def test_a_simplex_is_empty_just_when_its_size_says_so(seed, power, size, strict):
    random = np.random.default_rng(seed)
    normals = np.vstack([np.eye(3), -np.ones(3)]) @ (random.normal(size=(3, 3)) + 4 * np.eye(3))
    levels = np.array([0, 0, 0, size]) - normals @ random.normal(size=3)
    rows = np.column_stack([normals, levels]) * 10.0**power
    errors = CERTIFICATE_ERROR * np.abs(rows).sum(axis=1)
    verdict = rows_conflict(rows, np.arange(4) < strict, errors)
    assert verdict == (size < 0 or size == 0 and strict)


@pytest.mark.parametrize("radius", [1e-7, 1, 1e5])
@pytest.mark.parametrize(
    ("hole", "strict", "conflict"),
    [(1, True, True), (1, False, False), (1 - 1e-8, True, False), (1 + 1e-8, False, True)],
)
def test_a_ring_is_empty_just_when_its_radii_say_so(radius, hole, strict, conflict):
    forms = np.array([np.diag([-1, -1, radius**2]), np.diag([1, 1, -((hole * radius) ** 2)])])
    assert forms_conflict(forms, np.array([strict, False]), np.zeros((0, 3))) == conflict
