"""The prices of labelled facts, and the bound on the optimum from recovered distributions."""

import json

import numpy as np
import pytest

import droc
from droc.backends.options import SolveOptions
from droc.certificate.check.setting import Setting
from droc.certificate.optimality import optimality

SPREAD = "random z[2] { m: E[z] == [1e4, 2]; v: cov(z) << [[1, 0], [0, 4]] }\n"
SAMPLES = "[1, 2, 6]"
PRICES = {
    "a deviation": ("random z { E[z] == 1e5; a: std(z) <= 2 }\nevaluate sup(CVaR(z, 0.1))", 3),
    "a variance": ("random z { E[z] == 5; a: variance(z) <= 4 }\nevaluate sup(CVaR(z, 0.1))", 0.75),
    "turned round": ("random z { E[z] == 5; a: 2 >= std(z) }\nevaluate sup(CVaR(z, 0.1))", -3),
    "order 2": (
        f"random z {{ a: wasserstein(z, {SAMPLES}, order = 2) <= 0.3 }}\n"
        "evaluate sup(CVaR(z, 0.25))",
        2,
    ),
    "a radius of 0": (
        f"random z {{ a: wasserstein(z, {SAMPLES}) <= 0 }}\nevaluate inf(E[3*z])",
        -3,
    ),
    "two worst cases": (
        f"random z {{ a: wasserstein(z, {SAMPLES}) <= 0.5 }}\nvar x\nE[2*z] <= x\n"
        "minimize x + sup(CVaR(z, 0.2))",
        7,
    ),
    "a chain": ("random z { 0 <= z <= 9; a: 1 <= E[z] <= 2 }\nevaluate sup(E[3*z])", [0, 3]),
    "a family": (
        "random z[2] { E[z] == 0; a: std(z[i]) <= 1 + i for i in range(2) }\n"
        "evaluate sup(E[abs(z[0]) + 5*abs(z[1])])",
        [1, 5],
    ),
    "a matrix": (
        SPREAD.replace("v:", "a:") + "evaluate sup(CVaR(z[0] + z[1] - 1e4, 0.5))",
        np.full((2, 2), 0.5 / 5**0.5),
    ),
    "means": (SPREAD.replace("m:", "a:") + "evaluate sup(CVaR(z[0] - 2*z[1], 0.5))", [1, -2]),
}


@pytest.mark.parametrize("name", PRICES)
def test_a_price_meets_its_closed_form(name):
    source, price = PRICES[name]
    assert droc.solve(source=source).dual("a") == pytest.approx(np.array(price), rel=1e-3, abs=1e-4)


def test_a_price_meets_finite_differences_in_the_data():
    source = (
        "param r\nparam Y[N]\nrandom z { z in rows(Y); ball: kl(z) <= r }\nvar x\n"
        "minimize E[4*x - 11*min(x, z)]"
    )
    low, middle, high = (
        droc.solve(source=source, data={"r": r, "Y": [20, 35, 50, 65]})
        for r in (0.049, 0.05, 0.051)
    )
    assert middle.dual("ball") == pytest.approx((high.objective - low.objective) / 0.002, rel=1e-3)
    with pytest.raises(droc.DrocError, match="no dual value `bal`") as error:
        middle.dual("bal")
    assert "ball" in error.value.hint


DEMAND = "random z { 0 <= z <= 400; E[z] == 100; std(z) <= 20 }\nvar x\n"
SADDLES = {
    "one worst case": DEMAND + "maximize E[12*min(x, z) - 5*x]",
    "several": DEMAND + "E[pos(z - x)] <= 2\nminimize x + sup(E[pos(x - z)])",
    "almost surely": "random z[2] { norm(z) <= 1 }\nvar x\nx >= sum(z)\nminimize x",
    "both": DEMAND + "var y\ny >= z - x\nminimize y/9 + x + 3*sup(E[pos(z - x)])",
}


@pytest.mark.parametrize("name", SADDLES)
def test_an_optimum_is_met_from_the_other_side(name):
    solution = droc.solve(source=SADDLES[name])
    assert solution.optimality["bound"] == pytest.approx(solution.objective, rel=1e-3)
    assert json.loads(json.dumps(solution.to_dict()))["optimality"] == solution.optimality
    assert "no decision can beat" in str(solution)


def test_a_poor_decision_leaves_a_gap():
    solution = droc.solve(source=SADDLES["one worst case"])
    best = solution.objective
    poor = droc.solve(source=SADDLES["one worst case"] + "\nx == 60")
    witness = Setting({0: poor.worst_cases[0].distribution})
    found = optimality(solution.model, poor.objective, [witness], SolveOptions())
    assert found["bound"] >= best > poor.objective
    assert found["gap"] == pytest.approx(found["bound"] - poor.objective)


def test_rays_give_no_bound():
    source = "random z { unimodal(z, mode = 1); 0 <= z <= 4 }\nvar x\nminimize E[abs(z - x)]"
    assert droc.solve(source=source).optimality is None


@pytest.mark.parametrize("ball", ["kl(r) <= 0.1", "burg(r) <= 0.1", "hellinger(r) <= 0.05"])
def test_a_slack_sharpe_constraint_verifies(ball):
    returns = np.random.default_rng(2).normal(0.02, 0.02, (12, 3)).round(3)
    source = (
        f"param Y[N, n]\nrandom r[n] {{ r in rows(Y); {ball} }}\nvar x[n] >= 0\nsum(x) == 1\n"
        "sharpe(r @ x) >= 0.01\nminimize sum_squares(x)"
    )
    (report,) = droc.solve(source=source, data={"Y": returns}).verify()
    assert report.verified and report.bound > 0.1
