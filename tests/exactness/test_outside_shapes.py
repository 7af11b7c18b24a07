"""Just outside the conditions of the rules for modes and for densities."""

import numpy as np
import pytest
from primal import assert_honest, grid, largest_mean, mean_excess, share_above

PAIR = "E[z] == 0; cov(z) << eye(2)"

# By the condition that it fails: a model, and its true value.
MODELS = {
    "a kink off the mode": (
        "random z { -1 <= z <= 1; unimodal(z, mode = 0) }; evaluate sup(E[abs(z - 0.01)])",
        0.51,
    ),
    "a term that joins an outcome with no mode": (
        "random z[2] { 0 <= z <= 1; unimodal(z[0], mode = 0) }; evaluate sup(E[pos(sum(z) - 1.5)])",
        0.125,
    ),
}
# These may be refused, in these words.
HARD = {
    "a factor with a negative mean": (
        "var x >= -1, <= 1; random z { z ~ sos_density(uniform(0, 1), degree = 0) }; "
        "minimize E[(z - 0.55)*x^2]",
        -0.05,
        "convex",
    ),
    "a square with a negative mean weight": (
        "var x >= -1, <= 1; random z { z ~ sos_density(uniform(0, 1), degree = 0) }; "
        "minimize E[(z - 0.8)*(x*z)^2]",
        -1 / 60,
        "convex",
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_closed_form(name):
    assert_honest(*MODELS[name])


@pytest.mark.parametrize("name", HARD)
def test_right_or_refused(name):
    model, truth, refusal = HARD[name]
    assert_honest(model, truth, refusal=refusal)


def worst_of_sum(loss, top):
    """Under `PAIR` the sum s is any law with that mode and a variance of 2 or less."""
    end = np.linspace(-2 * top, top, 3001)
    return largest_mean(loss(end), [(end, 0)], [(end**2 / 3, 2)])


def of_pair(functional, facts="unimodal(z, mode = 0, alpha = 1)"):
    return f"random z[2] {{ {PAIR}; {facts} }}; evaluate sup({functional})"


def test_an_alpha_that_is_no_simple_fraction():
    end, alpha = np.linspace(-8, 8, 1601), 1.0001
    second = alpha / (alpha + 2) * end**2
    truth = largest_mean(mean_excess(end, 1, alpha), [(end, 0)], [(second, 1)])
    facts = f"E[z] == 0; std(z) <= 1; unimodal(z, mode = 0, alpha = {alpha})"
    assert_honest(f"random z {{ {facts} }}; evaluate sup(E[pos(z - 1)])", truth, 2e-5)


def test_a_kink_that_moves():
    end = np.linspace(-8, 8, 1601)
    truth = largest_mean(mean_excess(end, 1), [(end, 0)], [(end**2 / 3, 1)])
    facts = "E[z] == 0; std(z) <= 1; unimodal(z, mode = 0); z <= 8"
    assert_honest(f"var x <= 1; random z {{ {facts} }}; minimize E[pos(z - x)]", truth)


@pytest.mark.parametrize(("top", "kink"), [(1.5, 1), (31, 50)], ids=["near", "remote"])
def test_a_support_beside_two_moments(top, kink):
    truth = worst_of_sum(lambda end: 10 * mean_excess(end, kink), 2 * top)
    facts = f"unimodal(z, mode = 0, alpha = 1); z <= {top}"
    assert_honest(of_pair(f"E[10*pos(sum(z) - {kink})]", facts), truth, 5e-4)


def test_an_event_that_a_ray_leaves_again():
    a, b = grid(*[np.linspace(0, 3, 31)] * 2)
    inside = np.maximum(share_above(a, 1) - share_above(b, 1.8), 0) * (a <= b)
    truth = largest_mean(inside, at_most=[(a / 2, 0.5)])
    facts = "0 <= z <= 3; z[0] <= z[1]; E[z[0]] <= 0.5; unimodal(z, mode = 0, alpha = 1)"
    model = f"random z[2] {{ {facts} }}; evaluate sup(P[z[0] >= 1 and z[1] <= 1.8])"
    assert_honest(model, truth, 1e-3)


def test_an_event_at_an_order_above_1():
    a, b = grid(*[np.linspace(0, 6, 61)] * 2)
    cut = 1 / np.minimum(a, b).clip(1)
    both = 1 - 3 * cut**2 + 2 * cut**3  # lam ~ Beta(2, 2)
    truth = largest_mean(both, at_most=[(a / 2, 0.3), (b / 2, 0.3)])
    facts = "z >= 0; E[z] <= 0.3; monotone(z, mode = 0, gamma = 2)"
    assert_honest(f"random z[2] {{ {facts} }}; evaluate sup(P[z >= 1])", truth, 1e-3)


def test_an_event_with_a_spread_bounded_below():
    a, b = grid(*[np.linspace(0, 1, 51)] * 2)
    facts = [(a / 2, 0.2), (b / 2, 0.2), (-(a**2) / 3, -0.125), (-(b**2) / 3, -0.125)]
    truth = largest_mean(share_above(np.minimum(a, b), 0.2), at_most=facts)
    stated = "0 <= z <= 1; E[z] <= 0.2; E[z^2] >= 0.125; unimodal(z, mode = 0, alpha = 1)"
    assert_honest(f"random z[2] {{ {stated} }}; evaluate sup(P[z >= 0.2])", truth, 1e-3)


def test_kinks_in_two_directions():
    a, b = grid(*[np.linspace(-8, 8, 65)] * 2)
    moments = [(a, 0), (b, 0), (a**2, 3), (b**2, 3), (a * b, 0)]
    truth = largest_mean(
        mean_excess(a + b, 1) + (a.clip(0.5) - 0.5) ** 3 / (3 * a.clip(0.5)), moments
    )
    assert_honest(of_pair("E[pos(sum(z) - 1) + pos(z[0] - 0.5)^2]"), truth, 2e-3)


def test_a_support_across_the_direction_of_the_loss():
    a, b = grid(np.linspace(-4, 1, 21), np.linspace(-8, 8, 129))
    moments = [(a, 0), (b, 0), (a**2, 3), (b**2, 3), (a * b, 0)]
    truth = largest_mean(mean_excess(a + b, 1), moments)
    facts = "E[z] == 0; cov(z) == eye(2); unimodal(z, mode = 0, alpha = 1); -4 <= z[0] <= 1"
    assert_honest(f"random z[2] {{ {facts} }}; evaluate sup(E[pos(sum(z) - 1)])", truth, 1e-3)


def test_bins_that_nearly_match_the_reference():
    # Three bins fix a quadratic density.
    edges, masses = np.linspace(0, 1, 4), np.array([1.01, 0.98, 1.01]) / 3
    powers = np.arange(1, 4)
    density = np.linalg.solve(np.diff(edges[:, None] ** powers / powers, axis=0), masses)
    bins = f"P[k/3 <= z <= (k + 1)/3] == {masses.tolist()}[k] for k in range(3)"
    facts = f"z ~ sos_density(uniform(0, 1), degree = 2); {bins}"
    model = f"random z {{ {facts} }}; evaluate sup(E[z^2])"
    assert_honest(model, density @ (1 / (powers + 2)), 1e-5)
