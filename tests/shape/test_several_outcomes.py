"""Losses of two outcomes, against a linear program over rays."""

from functools import cache

import numpy as np
import pytest
from expectations import value
from shape.primal import Rays, grid, most, pos, spread, two_moments

import droc

MODE, MEAN, COVARIANCE = [1, 2], [1.2, 1.9], [[1, 0.3], [0.3, 0.5]]
MOMENTS = f"E[z] == {MEAN}; cov(z) == {COVARIANCE}"
BOX = "[-2, 0] <= z <= [5, 5]"
FREE = grid(spread(1, 14, 61), spread(2, 10, 61))
THROUGH_THE_CORNER = np.array([spread(1, 14, 201), spread(2, 7, 201)])
BOXED = grid(np.linspace(-2, 5, 57), np.linspace(0, 5, 41))
MEANS = two_moments(MEAN, COVARIANCE)[:2]


def deviations(centre):
    return [(lambda z, i=i: abs(z[i] - centre[i]), 0.6) for i in range(2)]


SETS = {
    "moments": (MOMENTS, two_moments(MEAN, COVARIANCE), []),
    "box": (f"{MOMENTS}; {BOX}", two_moments(MEAN, COVARIANCE), []),
    "mad": (f"{BOX}; E[z] == {MEAN}; E[abs(z - {MODE})] <= 0.6", MEANS, deviations(MODE)),
    "mad off": (f"{BOX}; E[z] == {MEAN}; E[abs(z - {MEAN})] <= 0.6", MEANS, deviations(MEAN)),
}
LOSSES = {
    "P[z[0] >= 2 and z[1] >= 2.5]": lambda z: (z[0] >= 2) & (z[1] >= 2.5),
    "P[z[0] > 1 and z[1] >= 3 or z[0] < -1]": lambda z: (z[0] > 1) & (z[1] >= 3) | (z[0] < -1),
    "P[norm(z - [1, 2]) >= 2]": lambda z: np.hypot(z[0] - 1, z[1] - 2) >= 2,
    "P[z[0] >= 3 or z[1] >= 3.5]": lambda z: (z[0] >= 3) | (z[1] >= 3.5),
    "P[2 <= z[0] <= 3 and z[1] >= 2.5]": lambda z: (abs(z[0] - 2.5) <= 0.5) & (z[1] >= 2.5),
    "E[pos(sum(z) - 4)]": lambda z: pos(z[0] + z[1] - 4),
    "E[min(pos(sum(z) - 4), 1)]": lambda z: np.clip(z[0] + z[1] - 4, 0, 1),
    "E[max(z[0], z[1])]": lambda z: np.maximum(*z),
    "E[max(z[0], z[1], 2*z[1] - z[0] - 2)]": lambda z: np.maximum(*z) + pos(z[1] - z[0] - 2),
    "E[min(pos(max(z - [1, 2]) - 1), 1)]": lambda z: np.clip(np.maximum(z[0] - 2, z[1] - 3), 0, 1),
    "E[pos(max(z - [2, 2.5]))]": lambda z: pos(np.maximum(z[0] - 2, z[1] - 2.5)),
    "E[sum(pos(z - [2, 2.5]))]": lambda z: pos(z[0] - 2) + pos(z[1] - 2.5),
    "E[sum(min(pos(z - [2, 2.5]), 1))]": lambda z: (
        np.clip(z[0] - 2, 0, 1) + np.clip(z[1] - 2.5, 0, 1)
    ),
}
(
    CORNER,
    THROUGH,
    BALL,
    UNION,
    STRIP,
    CALL,
    SPREAD,
    LARGER,
    OFFSET,
    GAUGE,
    UNEQUAL,
    CALLS,
    SPREADS,
) = LOSSES


@cache
def rays(boxed, gamma):
    return Rays(MODE, BOXED if boxed else np.hstack([FREE, THROUGH_THE_CORNER]), 2, gamma)


def both(facts, loss, gamma, guarantee):
    text, equal, at_most = SETS[facts]
    shape = f"monotone(z, mode = {MODE}, gamma = {gamma})"
    bound = value(f"random z[2] {{ {text}; {shape} }}\nevaluate sup({loss})", guarantee)
    return bound, rays(facts != "moments", gamma).worst(LOSSES[loss], equal, at_most)


@pytest.mark.parametrize(
    ("facts", "loss", "gamma"),
    [
        ("moments", CORNER, 1),
        ("mad", CORNER, 1),
        ("moments", BALL, 1),
        ("moments", UNION, 2),
        ("moments", SPREAD, 2),
        ("moments", LARGER, 1),
        ("moments", OFFSET, 2),
        ("moments", GAUGE, 1),
        ("mad off", CALLS, 2),
        ("mad off", SPREADS, 1),
    ],
)
def test_exact_rules(facts, loss, gamma):
    bound, primal = both(facts, loss, gamma, "exact")
    assert bound == pytest.approx(primal, rel=0.01)


def test_a_wall_through_the_mode_is_closed():
    bound = value(
        f"random z[2] {{ {SETS['mad'][0]}; unimodal(z, mode = {MODE}) }}\nevaluate sup({THROUGH})"
    )
    beside = Rays(MODE, BOXED + [[1e-9], [0]], 2)
    assert bound == pytest.approx(beside.worst(LOSSES[THROUGH], *SETS["mad"][1:]), rel=0.01)


@pytest.mark.parametrize(
    ("facts", "loss", "gamma", "most_excess"),
    [
        ("mad", CALL, 1, 0.005),
        ("mad off", CALL, 2, 0.01),
        ("mad", SPREAD, 2, 0.01),
        ("mad off", UNION, 1, 0.02),
        ("mad", UNION, 2, 0.02),
        ("box", UNION, 1, 0.1),
        ("box", SPREAD, 1, 0.1),
        ("moments", UNEQUAL, 1, 0.01),
        ("moments", CALLS, 2, 0.02),
        ("moments", SPREADS, 1, 0.3),
        ("moments", CORNER, 2, 0.3),
        ("moments", STRIP, 1, 0.5),
    ],
)
def test_safe_rules(facts, loss, gamma, most_excess):
    bound, primal = both(facts, loss, gamma, "conservative")
    assert primal * 0.997 <= bound <= primal * (1 + most_excess)


def test_weights_that_are_decisions_agree_with_fixed_ones():
    facts = f"random z[2] {{ {MOMENTS}; unimodal(z, mode = {MODE}) }}\n"
    chosen = droc.solve(source=facts + "var w[2] >= 0\nsum(w) == 1\nminimize CVaR(-w @ z, 0.1)")
    assert chosen.guarantee == "exact"

    def fixed(first):
        return value(f"param w[2]\n{facts}evaluate sup(CVaR(-w @ z, 0.1))", w=[first, 1 - first])

    best = chosen["w"][0]
    assert chosen.objective == pytest.approx(fixed(best), abs=1e-6)
    assert chosen.objective < min(fixed(best - 0.02), fixed(best + 0.02))


@pytest.mark.parametrize("goal", ["CVaR(-w @ z, 0.1)", "E[pos(4 - w @ z)]"])
def test_the_projection_agrees_with_the_general_rule(goal):
    def least(idle):
        facts = f"random z[2] {{ {MOMENTS}; unimodal(z, mode = {MODE}); {idle} }}"
        return value(f"{facts}\nvar w[2] >= 0\nsum(w) == 2\nminimize {goal}")

    assert least("") == pytest.approx(least("E[z[0]^2] <= 50"), abs=1e-6)


def test_symmetry_and_a_mode_give_the_known_cvar():
    """A uniform law mixed with an atom at the mode is the worst: 2/(3 sqrt(eps)) spreads."""
    source = """
        random z[2] {
          E[z] == [1, 2]; cov(z) << [[1, 0], [0, 3]]
          symmetric(z, center = [1, 2]); unimodal(z, mode = [1, 2], alpha = 1)
        }
        evaluate sup(CVaR(sum(z), 0.05))"""
    assert value(source) == pytest.approx(3 + 2 * 2 / (3 * np.sqrt(0.05)), rel=1e-6)


def test_symmetry_and_a_mode_bound_a_union():
    source = f"""
        random z[2] {{
          E[z] == {MODE}; cov(z) == {COVARIANCE}
          symmetric(z, center = {MODE}); unimodal(z, mode = {MODE})
        }}
        evaluate sup({UNION})"""
    free = Rays(MODE, FREE, 2)
    chance = free.mean(LOSSES[UNION])
    primal = most((chance + chance[::-1]) / 2, free.rows(two_moments(MODE, COVARIANCE)[2:]))
    assert value(source) == pytest.approx(primal, rel=0.01)


def test_a_mode_for_some_outcomes_only():
    facts = "E[z] == 3; std(z) == 1; E[u] == 0; std(u) == 2; unimodal(z, mode = 3)"
    alone = value(
        "random z { E[z] == 3; std(z) == 1; unimodal(z, mode = 3) }\nminimize E[pos(z - 4)]"
    )
    apart = droc.solve(source=f"random z, u {{ {facts} }}\nevaluate sup(E[pos(z - 4) + abs(u)])")
    assert apart.objective == pytest.approx(alone + 2, rel=1e-6)
    assert apart.guarantee == "exact"
    assert apart.verify()[0].verified
    joined = droc.solve(source=f"random z, u {{ {facts} }}\nevaluate sup(E[abs(z + u - 3)])")
    assert joined.objective == pytest.approx(3, rel=1e-6)
    assert "shape is not used" in joined.warnings[0]


def test_a_vector_of_constraints_with_whole_decisions():
    facts = """random z[3] {
        E[z] == [10, 20, 30]; std(z) <= [2, 5, 3]; unimodal(z, mode = [9, 20, 31])
    }\n"""
    rows = "E[pos(z - x)] <= 0.2\nminimize sum(x)"
    real = droc.solve(source=f"var x[3]\n{facts}{rows}")
    whole = droc.solve(source=f"var x[3] integer >= 0, <= 99\n{facts}{rows}")
    assert whole["x"] == pytest.approx(np.ceil(real["x"]))
    for k, x in enumerate(real["x"]):
        assert value(f"{facts}evaluate sup(E[pos(z[{k}] - {x})])") == pytest.approx(0.2, rel=1e-5)


def test_without_a_rule_the_shape_is_dropped_aloud():
    facts = f"{BOX}; E[z] == {MEAN}; P[abs(z - {MODE}) <= 1] >= 0.8"
    goal = "\nevaluate sup(E[pos(sum(z) - 4)])"
    shaped = droc.solve(source=f"random z[2] {{ {facts}; unimodal(z, mode = {MODE}) }}{goal}")
    assert shaped.objective == pytest.approx(value(f"random z[2] {{ {facts} }}{goal}"))
    assert "`unimodal(z, mode = [1, 2])` is not used" in shaped.warnings[0]


@pytest.mark.parametrize(
    "goal",
    [
        "P[z >= [3, 3]]",
        "P[norm(z - [1, 2]) >= 4]",
        "CVaR(max(abs(z - [1, 2]) * [1, 3]), 0.2)",
    ],
)
def test_rays_attain_the_bound_under_an_exact_covariance(goal):
    source = f"random z[2] {{ {MOMENTS}; unimodal(z, mode = {MODE}) }}\nevaluate sup({goal})"
    solution = droc.solve(source=source, exact=True)
    solution.verify()
    assert [case.verified for case in solution.worst_cases] == [True]


@pytest.mark.parametrize("spread_fact", ["cov(r) << diag(sd^2)", "std(r) <= sd"])
def test_a_remote_support_costs_nothing(spread_fact):
    def source(support):
        return f"""
            param sd = linspace(0.01, 0.03, 4)
            var x[4] >= 0
            random r[4] {{ E[r] == sd; {spread_fact}; unimodal(r, mode = 1.1*sd); {support} }}
            sum(x) == 1
            minimize CVaR(-x @ r, 0.05)"""

    bounded = droc.solve(source=source("r >= -1"))
    assert bounded.objective == pytest.approx(value(source("")), rel=1e-6)
    assert any("not used" in warning for warning in bounded.warnings)
