"""Distances and divergences as penalties."""

import pickle

import numpy as np
import pytest
from balls.transport import Ball, solved
from pytest import approx
from scipy.optimize import minimize

import droc

KINKED = "max(a - 2*b, 0.5*b - a, 0.2)"


@pytest.mark.parametrize(
    ("ball", "loss", "price"),
    [
        (Ball(1, norm=1, box=1.3), KINKED, 0.7),
        (Ball(0.3, order=2, scale=[[1, -0.6], [0.1, 0.9]]), KINKED, 3),
        (Ball(1, order=2), "(a - b)^2", 9),
        (Ball(1, flip=0.2, groups=[0, 0, 1]), "softplus(y*(a - b))", 1.5),
        (Ball(1, scale=[np.inf, 1], box=1.3), KINKED, 0.7),
    ],
)
def test_transport_is_paid_for(ball, loss, price):
    penalty = f"{price}*{ball.distance()}^{ball.order}"
    solution = solved(f"{ball.block(with_ball=False)}evaluate sup(E[{loss}] - {penalty})")
    assert solution.objective == approx(ball.primal(loss, price), rel=1e-3)
    assert solution.guarantee == "exact" and solution.verify()[0].verified


@pytest.mark.parametrize(
    ("word", "phi"),
    [
        ("kl", lambda t: t * np.log(t) - t + 1),
        ("pearson", lambda t: (t - 1) ** 2),
        ("hellinger", lambda t: (np.sqrt(t) - 1) ** 2),
    ],
)
def test_a_divergence_is_paid_for(word, phi):
    points, q = np.array([9000.02, 9000.05, 9000.11]), np.array([0.5, 0.3, 0.2])
    source = f"""param Y[N]; param q[N]; var k >= 0
    random z {{ z in rows(Y) }}
    k == 4
    minimize sup(E[100*(z - 9000)] - k*{word}(z, q))"""
    best = minimize(
        lambda p: 4 * q @ phi(p / q) - p @ [2, 5, 11],
        q,
        bounds=[(1e-9, 1)] * 3,
        constraints={"type": "eq", "fun": lambda p: p.sum() - 1},
        tol=1e-12,
    )
    solution = solved(source, Y=points, q=q)
    assert solution.objective == approx(-best.fun, rel=1e-5)
    assert solution.verify()[0].verified


def test_a_fixed_mean_must_be_paid_for_too():
    source = "random z { E[z] == 5 }; evaluate sup(E[z] - 2*wasserstein(z, [1, 3]))"
    assert solved(source).objective == approx(5 - 2 * 3)


def test_a_penalty_within_a_ball_stops_at_its_radius():
    block = "random z { wasserstein(z, [1, 3]) <= 0.5 }"
    solution = solved(f"{block}; evaluate sup(E[3*z] - wasserstein(z, [1, 3]))")
    assert solution.objective == approx(6 + 2 * 0.5)


def test_each_member_of_a_family_has_its_own_weight():
    source = """var k[2] >= 0; random z[2] { }
    E[(j + 2)*z[j]] <= 20 + k[j]*wasserstein(z, [[1, 2], [3, 1]]) for j in range(2)
    minimize sum(k)"""
    solution = solved(source)
    assert solution["k"] == approx([2, 3], rel=1e-6)
    assert pickle.loads(pickle.dumps(solution)).objective == solution.objective


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("+ wasserstein(z, [1, 3])", "against nature"),
        ("- k*wasserstein(z, [1, 3])", "not to be negative"),
        ("- wasserstein(z, [1, 3])^2", "no power"),
        ("- wasserstein(z, [1, 3], order = inf)", "order inf"),
        ("- kl(z)", "finite support"),
        ("- wasserstein(k, [1, 3])", "random variables"),
    ],
)
def test_what_is_no_penalty_is_refused(term, message):
    with pytest.raises(droc.DrocError, match=message):
        solved(f"var k; random z {{ 0 <= z <= 4 }}; minimize sup(E[z] {term})")
