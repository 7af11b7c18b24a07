"""The best Sharpe ratio, against closed forms, enumeration and a search over probabilities."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import droc

MU = np.array([0.08, 0.05, 0.03])
S = np.array([[0.04, 0.006, 0], [0.006, 0.01, -0.001], [0, -0.001, 0.0025]])
TANGENT = np.linalg.solve(S, MU)
BEST = (MU @ TANGENT) ** 0.5
MOMENTS = f"random r[3] {{ E[r] == {MU.tolist()}; cov(r) << {S.tolist()} }}\n"


def solved(source, **data):
    solution = droc.solve(source=source, data=data)
    assert (solution.status, solution.guarantee) == ("optimal", "exact")
    return solution


def ratio(x):
    return MU @ x / np.sqrt(x @ S @ x)


@pytest.mark.parametrize("budget", [1e-4, 1, 1e7])
def test_the_tangent_portfolio(budget):
    solution = solved(f"{MOMENTS}var x[3]; sum(x) == {budget}; maximize 2 + 3*sharpe(r @ x)")
    assert solution.objective == pytest.approx(2 + 3 * BEST, rel=1e-6)
    assert solution["x"] == pytest.approx(budget * TANGENT / TANGENT.sum(), rel=1e-3)


@pytest.mark.parametrize("rules", ["", "x >= 0", "norm(x) <= 2", "sum(x) >= 1"])
def test_constraints_that_leave_the_scale_open(rules):
    solution = solved(f"{MOMENTS}var x[3]; {rules}\nminimize -sharpe(r @ x)")
    assert solution.objective == pytest.approx(-BEST) == -ratio(solution["x"])


def test_a_ratio_that_is_only_approached_is_said_to_be():
    solution = droc.solve(source=f"{MOMENTS}var x[3]; sum(x) == -1; maximize sharpe(r @ x)")
    neutral = BEST**2 - TANGENT.sum() ** 2 / np.linalg.inv(S).sum()
    assert solution.objective == pytest.approx(neutral**0.5, rel=1e-5)
    assert "only approached" in solution.warnings[-1]


Y = np.array([[5.0, 12], [2, -8], [4, 20], [-1, 3], [3, 9]])


def worst_ratio(gains):
    """Over the probabilities within 0.05 of equal, whose corners hold the least positive ratio."""
    corners = 0.2 + 0.05 * np.array([c for c in product((-1, 0, 1), repeat=5) if not sum(c)])
    means = corners @ gains
    return (means / np.sqrt(corners @ gains**2 - means**2)).min()


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e4, 3e6), (1e-4, -0.2)])
def test_one_distribution_sets_both_the_mean_and_the_spread(unit, offset):
    def loss(w):
        return -worst_ratio(Y @ [w, 1 - w] - 1 - 0.5 * (w - 0.5) ** 2)

    solution = solved(
        f"""param Y; var x[2] >= 0; sum(x) == 1
        random r[2] {{ r in rows(Y); abs(prob(r) - 0.2) <= 0.05 }}
        maximize inf(sharpe(r @ x - {offset} - {unit}*(1 + 0.5*(x[0] - 0.5)^2)))""",
        Y=Y * unit + offset,
    )
    best = minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-9})
    assert solution.objective == pytest.approx(-best.fun, rel=1e-5)
    assert unit != 1 or all(report.verified for report in solution.verify())


@pytest.mark.parametrize("spread", ["cov(r)", "E[outer(r - mu)]"])
def test_a_dual_is_the_rate_of_change(spread):
    source = f"""param cap; param mu = {MU.tolist()}; var x[3] >= 0; sum(x) == 1; top: x[2] <= cap
    random r[3] {{ mu <= E[r] <= 2*mu; {spread} << {S.tolist()} }}
    maximize 2*sharpe(r @ x)"""
    low, middle, high = (solved(source, cap=cap) for cap in (0.299, 0.3, 0.301))
    assert middle.dual("top") == pytest.approx((high.objective - low.objective) / 0.002, rel=1e-3)


@pytest.mark.parametrize("least", [0, 1])
def test_whole_lots_against_enumeration(least):
    lots = [np.array(x) for x in product(range(4), repeat=3) if least <= sum(x) <= 5 and any(x)]
    solution = solved(
        f"{MOMENTS}var x[3] integer >= 0, <= 3; {least} <= sum(x) <= 5; maximize sharpe(r @ x)"
    )
    assert solution.objective == pytest.approx(max(map(ratio, lots))) == ratio(solution["x"])


def test_two_assets_of_three():
    source = f"""{MOMENTS}var x[3] >= 0; var used[3] binary
    sum(x) == 1; x <= used; sum(used) <= 2; maximize sharpe(r @ x)"""
    pairs = ([0, 1], [0, 2], [1, 2])
    best = max(MU[at] @ np.linalg.solve(S[np.ix_(at, at)], MU[at]) for at in pairs) ** 0.5
    assert solved(source).objective == pytest.approx(best, rel=1e-6)
    with pytest.raises(droc.DrocError, match="sequence of programs"):
        droc.compile(source=source)


@pytest.mark.parametrize("kind", ["", "integer"])
def test_models_without_a_best_ratio(kind):
    start = f"{MOMENTS}var x[3] {kind} >= 0, <= 4\n"
    infeasible = droc.solve(source=start + "sum(x) >= 13\nmaximize sharpe(r @ x)")
    assert (infeasible.status, infeasible.diagnosis.kind) == ("infeasible", "conflict")
    assert droc.solve(source=start + "maximize sharpe(r @ x + 1)").status == "unbounded"
    with pytest.raises(droc.DrocError, match="positive worst-case"):
        droc.solve(source=start + "maximize sharpe(r @ x - 1)")
    with pytest.raises(droc.DrocError, match="must be affine"):
        droc.solve(source=start + "maximize sharpe(sum(min(r, x)))")


def test_an_exported_program_says_what_its_numbers_are(tmp_path):
    program = droc.compile(source=f"{MOMENTS}var x[3]; sum(x) == 1; maximize sharpe(r @ x)")
    assert "Charnes-Cooper" in program.explain()
    program.export(tmp_path / "ratio.npz")
    loaded = droc.load(tmp_path / "ratio.npz").solve()
    assert "1/s" in loaded.warnings[0] and loaded.objective == pytest.approx(1 / BEST)
    assert ratio(loaded["scaled_x"] / loaded["scale"]) == pytest.approx(BEST)
