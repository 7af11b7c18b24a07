"""Just outside the conditions of the rules for chance constraints."""

import numpy as np
import pytest
from primal import assert_honest, grid, largest_mean, share_above

# By the condition that it fails: a model, and its true value.
MODELS = {
    "an upper bound within reach": (
        "var t; random z { E[z] == 0; std(z) <= 1; z <= 2.9 }; minimize t; P[z <= t] >= 0.9",
        2.9,
    ),
    "a lower bound within reach": (
        "var t; random z { E[z] == 0; std(z) <= 1; z >= -0.32 }; minimize t; P[z <= t] >= 0.9",
        2.88,
    ),
    "a support that is no box": (
        "var t; random z[2] { E[z] == 0; cov(z) << eye(2); sum(z) <= 4.1 }; minimize t; "
        "P[sum(z) <= t] >= 0.9",
        4.1,
    ),
    "symmetry of another component": (
        "var t; random z[2] { E[z] == 0; cov(z) << eye(2); symmetric(z[0], center = 0) }; "
        "minimize t; P[z[1] <= t] >= 0.9",
        3,
    ),
    "a curved row under two moments": (
        "var t; random z { E[z] == 0; std(z) <= 1 }; minimize t; P[z^2 <= t] >= 0.9",
        10,
    ),
    "a band under symmetry": (
        "var t; random z { E[z] == 0; std(z) <= 1; symmetric(z, center = 0) }; minimize t; "
        "P[-2*t <= z <= t] >= 0.9",
        np.sqrt(5),
    ),
    "a tail just below a half": (
        "var t; random z { E[abs(z)] <= 1; symmetric(z, center = 0) }; minimize t; "
        "P[z <= t] >= 0.51",
        1 / 0.98,
    ),
    "a tail just above a half": (
        "var t; random z { E[abs(z)] <= 1; symmetric(z, center = 0) }; minimize t; "
        "P[z <= t] >= 0.49 using cvar",
        0,
    ),
    "mass that cannot pool at the centre": (
        "var t; random z { -1 <= z <= 1; E[z^2] >= 0.9; symmetric(z, center = 0) }; "
        "minimize t; P[z <= t] >= 0.4",
        -np.sqrt(0.5),
    ),
    "a confidence set": (
        "var t; random z { E[abs(z)] <= 0.2; P[abs(z) <= 1] >= 0.91 }; minimize t; "
        "P[z <= t] >= 0.9",
        1,
    ),
    "a Wasserstein ball": (
        "var t; random z { wasserstein(z, [0, 1]) <= 0.05 }; minimize t; P[z <= t] >= 0.4",
        0.5,
    ),
    "regimes": (
        "var t; random z { regime 0.05 { 1 <= z <= 2 }; regime 0.95 { 0 <= z <= 1 } }; "
        "minimize t; P[z <= t] >= 0.9",
        1,
    ),
    "scenarios": (
        "var t; random z { z in rows([0, 1, 2]); E[z] <= 0.19 }; minimize t; P[z <= t] >= 0.9",
        1,
    ),
    "a convex row": (
        "var t; random z { -1 <= z <= 3; E[z] == 0 }; minimize t; P[abs(z) <= t] >= 0.7",
        7 / 3,
    ),
    "a quadratic row on a support": (
        "var t; random z { -1 <= z <= 3; E[z] == 0 }; minimize t; P[z^2 <= t] >= 0.7",
        49 / 9,
    ),
    "two rows by CVaR": (
        "var t; random z { -1 <= z <= 3; E[z] == 0 }; minimize t; "
        "P[-t <= z <= t] >= 0.7 using cvar",
        7 / 3,
    ),
    "two rows by Bonferroni": (
        "var t; random z { -1 <= z <= 3; E[z] == 0 }; minimize t; "
        "P[-t <= z <= t] >= 0.7 using bonferroni",
        7 / 3,
    ),
    "a mode by CVaR": (
        "var t; random z { E[z] == 0; std(z) <= 1; unimodal(z, mode = 0) }; minimize t; "
        "P[z <= t] >= 0.9 using cvar",
        1.8,
    ),
    "a support that is no cone": (
        "var x[2]; random z[2] { 0 <= z <= 19; E[z] == 1 }; minimize sum(x); P[z <= x] >= 0.9",
        29,
    ),
    "spreads that are not homogeneous": (
        "var x[2]; random z[2] { E[z] == 0; std(z) <= 1 }; minimize sum(x); P[z <= x] >= 0.9",
        2 * np.sqrt(19),
    ),
    "cones about two points": (
        "var x[2]; random z[2] { z >= 0.9; E[abs(z - 1)] <= 0.2 }; minimize sum(x); "
        "P[z <= x] >= 0.9",
        10,
    ),
    "joint rows under symmetry": (
        "var x[2]; random z[2] { E[abs(z)] <= 1; symmetric(z, center = 0) }; "
        "minimize sum(x); P[z <= x] >= 0.2",
        5 / 3,
    ),
    "joint rows under a mode": (
        "var x[2]; random z[2] { z >= 0; E[z] <= 1; unimodal(z, mode = 0) }; "
        "minimize sum(x); P[z <= x] >= 0.9",
        20,
    ),
    "rows that shift apart": (
        "var x[2]; random z[2] { z ~ empirical([[3, 0], [0, 2], [1, 1]]) }; minimize sum(x); "
        "P[z <= x] >= 0.6",
        3,
    ),
    "a factor of either sign and a large tail": (
        "var x; random z { z ~ empirical([-1, 1]) }; P[x*z <= -1] >= 0.49; minimize abs(x)",
        1,
    ),
    "decisions that turn the row": (
        "var x[2] >= 0, <= 2; random z[2] { z ~ empirical([[1, 0], [0, 1], [1, 1]]) }; "
        "P[x @ z <= 1] >= 0.6; minimize -x[0] - 2*x[1]",
        -4,
    ),
    "a quantile that is only bounded": (
        "var t; random z[2] { 0 <= z <= 1; unimodal(z[0], mode = 0) }; minimize t; "
        "P[sum(z) <= t] >= 0.9",
        1.9,
    ),
    "certainty where no mass is left": (
        "var t; random z { 0 <= z <= 3; P[z >= 1] >= 0.5; E[z] <= 0.5 }; minimize t; "
        "P[z <= t] >= 1",
        1,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_closed_form(name):
    assert_honest(*MODELS[name])


def assert_quantile(facts, limit, tail, event="z <= t", tolerance=2e-3):
    """`tail` is the largest probability of passing the limit, which is thus the least safe t."""
    model = f"var t >= 0; random {facts}; minimize t; P[{event}] >= {1 - tail}"
    assert_honest(model, limit, tolerance)


@pytest.mark.parametrize(
    ("mode", "gamma", "limit"),
    [(0.1, 1, 2.0), (0, 2, 2.0), (1.5, 1, 1.3)],
    ids=["a mode off the mean", "an order above 1", "a mode that need not be safe"],
)
def test_a_shape_and_two_moments(mode, gamma, limit):
    reach = np.linspace(-12, 12, 2401)
    first, second = 1 / (1 + gamma), 2 / (1 + gamma) / (2 + gamma)
    tail = largest_mean(
        share_above(mode + reach, limit, mode, gamma),
        [(first * reach, -mode)],
        [(second * reach**2, 1 + mode**2)],
    )
    facts = f"z {{ E[z] == 0; std(z) <= 1; monotone(z, mode = {mode}, gamma = {gamma}) }}"
    assert_quantile(facts, limit, tail)


def test_mass_that_cannot_pool():
    z = np.linspace(-1, 1, 21)
    tail = largest_mean(z >= 0.299, [(z, 0)], [(-(z**2), -0.9)])
    assert_quantile("z { -1 <= z <= 1; E[z] == 0; E[z^2] >= 0.9 }", 0.3, tail)


def test_far_ends_that_cannot_pool():
    end = np.linspace(-1, 1, 401)
    tail = largest_mean(share_above(end, 0.1), [(end, 0)], [(-(end**2) / 3, -0.3)])
    facts = "z { -1 <= z <= 1; E[z] == 0; E[z^2] >= 0.3; unimodal(z, mode = 0) }"
    assert_quantile(facts, 0.1, tail)


def test_rows_that_are_nearly_a_band():
    # The two rows are the coordinates, so that the grid has points on both limits.
    a, b = grid(*[np.arange(-48, 49) / 8] * 2)
    other = (a + b) / 0.5
    moments = [(a, 0), (other, 0), (a**2, 1), (other**2, 1), (a * other, 0)]
    tail = largest_mean((a >= 3) | (b >= 3), moments)
    facts, event = "z[2] { E[z] == 0; cov(z) == eye(2) }", "z[0] <= t and 0.5*z[1] - z[0] <= t"
    assert_quantile(facts, 3, tail, event, tolerance=2e-2)
