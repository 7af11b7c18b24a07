"""Huge constants that cancel or stand for no limit, and tiny radii."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import rel_entr

import droc


@pytest.mark.parametrize("kind", ["binary", ">= 0, <= 1"])
@pytest.mark.parametrize("penalty", [1e9, 1e11, 1e12])
def test_a_cancelled_penalty_leaves_the_small_constant(kind, penalty):
    result = droc.solve(source=f"var y {kind}; minimize 3.1 + {penalty}*(1 - y)")
    assert (result.status, result.objective) == ("optimal", pytest.approx(3.1, rel=1e-6))


def test_a_cancelled_penalty_beside_a_worst_case_is_reported():
    text = "var y binary; random z { 0 <= z <= 1 }; minimize 3.1 + sup(E[z]) + 1e12*(1 - y)"
    result = droc.solve(source=text)
    assert result.objective == pytest.approx(4.1, abs=9e-4)
    assert "may therefore be off by 9e-04" in result.warnings[0]


def test_a_far_box_causes_no_refusal():
    text = "random z[2] {{ {} E[z] == 0; E[z^2] <= 1; P[z[0] <= 0] >= 0.3 }}"
    text += "; evaluate sup(P[norm(z) >= 3])"
    plain, boxed = (droc.solve(source=text.format(box)) for box in ("", "abs(z) <= 1e9;"))
    assert boxed.objective == pytest.approx(plain.objective, rel=1e-5)


@pytest.mark.parametrize(
    ("rare", "shift", "guarantee"),
    [(0.3, 0, "exact"), (0.3, -0.3, "conservative"), (1e-4, 0, "conservative")],
)
def test_a_tiny_ball_is_exact_only_where_its_expansion_is_close(rare, shift, guarantee):
    radius, centre = 1e-7, np.array([1 - rare, rare])
    worst = brentq(lambda p: rel_entr([1 - p, p], centre).sum() - radius, rare, 0.9, xtol=1e-15)
    facts = f"z in rows([0, 1]); kl(z, {centre.tolist()}) <= {radius}"
    result = droc.solve(source=f"random z {{ {facts} }}; evaluate sup(E[z + {shift}])")
    error = result.objective / (worst + shift) - 1
    assert result.guarantee == guarantee
    assert abs(error) < 1e-6 if guarantee == "exact" else 0 <= error < 1e-3


def test_a_standard_deviation_with_no_second_moment_is_unbounded():
    text = "random z { E[z] == 0.001; E[abs(z - 0.001)] <= 0.002 }; evaluate sup(std(z/4 + 1))"
    assert droc.solve(source=text).status == "unbounded"


def test_a_tiny_value_beside_a_cancelled_penalty_is_resolved():
    text = """var x[3] >= 0
        [[389, 309.002472, 309], [678, 237.9985958, 238]] @ x >= [0.1425, 0.3454]
        1e4*sum(x) <= 60
        minimize [87600, 0.0875, 87500] @ x + 1e7*(60 - 1e4*sum(x))"""
    result = droc.solve(source=text)
    accuracy = 1e-6 if result.status == "optimal" else 1e-3
    assert result.objective == pytest.approx(0.0875 * 0.006, rel=accuracy)


def test_the_mass_that_a_tiny_ball_gives_an_unseen_scenario_counts():
    t = np.linspace(0.004, 0.01, 6001)
    mean = 1e-10 * np.exp(0.12 / t) + 1 / 3
    text = """random z { z in rows([-0.62, 0.4, 0.52]); burg(z, [2/3, 1/3, 0]) <= 1e-10 }
        evaluate sup(EVaR(z, 0.2))"""
    wanted = 0.4 + (t * np.log(mean / 0.2)).min()
    assert droc.solve(source=text).objective == pytest.approx(wanted, rel=1e-5)
