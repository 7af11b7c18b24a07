"""Each exact rule against a primal linear program, and all rules against the level asked for."""

import numpy as np
import pytest
from chance.primal import most, near, plane
from expectations import value
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.special import betainc

import droc

FAR = np.geomspace(8, 3000, 60)
LINE = np.concatenate([-FAR, np.linspace(-8, 8, 1601), FAR])


def quantile(facts, tail, guarantee="exact"):
    return value(f"random z {{ {facts} }}\nevaluate sup(VaR(z, {tail}))", guarantee)


def with_edge(points, limit):
    return np.append(points, limit + 1e-9)


def ray_share(ends, mode, limit, alpha, gamma=1):
    """The share of each ray from the mode that lies above the limit."""
    with np.errstate(divide="ignore"):
        short = betainc(alpha, gamma, np.clip((limit - mode) / (ends - mode), 0, 1))
    return (
        np.where(ends > limit, 1 - short, 0) if limit >= mode else np.where(ends < limit, short, 1)
    )


@pytest.mark.parametrize("tail", [0.05, 0.4, 0.8])
def test_support_and_convex_moments(tail):
    limit = quantile("-1 <= z <= 30; E[z] == 0; E[pos(z - 1)] <= 0.3; E[z^4] <= 9", tail)
    z = with_edge(LINE[(LINE >= -1) & (LINE <= 30)], limit)
    chance = most(z > limit, [(z, 0)], [(np.maximum(z - 1, 0), 0.3), (z**4, 9)])
    assert chance == pytest.approx(tail, rel=1e-3)


def test_an_exact_variance_on_an_interval_is_not_pooled():
    facts = "0 <= z <= 10; E[z] == 2; std(z) == 3"
    # The worst case has atoms at 0, at the limit t and at 10, with P[z = 0] = (8t - 7)/(10t).
    assert quantile(facts, 0.7) == pytest.approx(1.4, rel=1e-6)
    by_cvar = f"var t\nrandom z {{ {facts} }}\nminimize t\nP[z <= t] >= 0.3 using cvar"
    assert value(by_cvar, "conservative") > 2


@pytest.mark.parametrize("tail", [0.03, 0.3, 0.45])
def test_symmetry(tail):
    limit = quantile("symmetric(z, center = 0); E[abs(z)] <= 0.5; E[z^2] <= 1", tail)
    w = with_edge(LINE[LINE >= 0], limit)
    assert most((w > limit) / 2, at_most=[(w, 0.5), (w**2, 1)]) == pytest.approx(tail, rel=1e-3)


@pytest.mark.parametrize("facts", ["std(z) <= 1", "E[abs(z - 3)] <= 1", "0 <= z <= 9"])
def test_symmetry_with_a_large_tail_needs_only_the_centre(facts):
    assert quantile(f"symmetric(z, center = 3); {facts}", 0.5) == pytest.approx(3)


@pytest.mark.parametrize(
    ("mode", "alpha", "gamma", "tail", "support"),
    [
        (0, 1, 1, 0.1, ""),
        (0, 3.5, 1, 0.6, ""),
        (-0.5, 0.7, 1, 0.05, ""),
        (-0.5, 2, 1, 0.2, "z >= -8"),
        (1.2, 1, 1, 0.6, ""),  # the mode itself fails
        (-0.4, 1, 3, 0.1, ""),
    ],
)
def test_a_mode_and_a_variance(mode, alpha, gamma, tail, support):
    order = f"alpha = {alpha}" if gamma == 1 else f"gamma = {gamma}"
    shape = f"{'unimodal' if gamma == 1 else 'monotone'}(z, mode = {mode}, {order})"
    limit = quantile(f"{shape}; E[z] == 0; variance(z) <= 1; {support}", tail)
    ends = with_edge(LINE[LINE >= -8] if support else LINE, limit)
    first = alpha / (alpha + gamma)
    second = first * (alpha + 1) / (alpha + gamma + 1)
    chance = most(
        ray_share(ends, mode, limit, alpha, gamma),
        [(first * (ends - mode), -mode)],
        [(second * (ends - mode) ** 2, 1 + mode**2)],
    )
    assert chance == pytest.approx(tail, rel=1e-3)


@pytest.mark.parametrize("tail", [0.05, 0.4])
@pytest.mark.parametrize(("fact", "power"), [("variance(z)", 2), ("E[abs(z)]", 1)])
def test_symmetric_and_unimodal(tail, fact, power):
    shapes = "symmetric(z, center = 0); unimodal(z, mode = 0, alpha = 1.5)"
    limit, ends = quantile(f"{shapes}; {fact} <= 1", tail), np.geomspace(1e-3, 100, 2000)
    spread = 1.5 / (1.5 + power) * ends**power
    chance = most(ray_share(ends, 0, limit, 1.5) / 2, at_most=[(spread, 1)])
    assert chance == pytest.approx(tail, rel=1e-3)


def test_a_mode_that_need_not_be_safe_is_not_called_exact():
    facts = "unimodal(z, mode = [1.2, 0], alpha = 1); E[z] == 0; cov(z) << eye(2)"
    source = f"var x[2]\nrandom z[2] {{ {facts} }}\nsum(x) == 1\nminimize VaR(z @ x, 0.6)"
    assert "at the mode" in droc.solve(source=source).warnings[0]


@pytest.mark.parametrize("width", [3.3, 8])
def test_a_band_off_the_mean(width):
    head = "var x\nrandom z { E[z] == 0; std(z) <= 1 }\nmaximize x"
    low = value(f"{head}\nP[x <= z <= x + 2*{width}] >= 0.9")
    z = np.append(LINE, near([low, low + 2 * width], 1e-9))
    chance = most((z < low) | (z > low + 2 * width), [(z, 0)], [(z**2, 1)])
    assert chance == pytest.approx(0.1, rel=1e-3)


def test_joint_rows_on_an_orthant():
    source = """
        var x[3]
        random z[2] { z >= 1; E[z] == [2, 4] }
        minimize x[0] + 2*x[1] + x[2]
        P[z <= x[:2] and sum(z) >= -x[2]] >= 0.9
    """
    # Markov's bounds add up, and the last row must hold at the corner.
    assert value(source) == pytest.approx(3 + (1 + 6**0.5) ** 2 / 0.1 - 2, rel=1e-6)


def test_joint_rows_under_a_norm():
    source = """
        var x[2]
        random z[2] { E[z] == 0; E[norm(z, inf)] <= 1 }
        minimize x[0] + 3*x[1]
        P[z[0] <= x[0] and z[1] - z[0] <= x[1]] >= 0.8
    """
    solution = droc.solve(source=source)
    a, b = solution["x"]
    steps = near([0, a, -a, b / 2, -b / 2, a + b, b - a, 50, -50])
    z = plane(steps, steps)
    fails = (z[0] > a) | (z[1] - z[0] > b)
    assert solution.guarantee == "exact"
    assert most(fails, [(z[0], 0), (z[1], 0)], [(np.abs(z).max(axis=0), 1)]) == pytest.approx(
        0.2, 1e-4
    )


@pytest.mark.parametrize(
    ("facts", "tail", "expected"),
    [
        ("z ~ empirical([4, 1, 3, 2, 5])", 0.2, 4),
        ("z ~ empirical([4, 1, 3, 2, 5])", 0.19, 5),
        ("z in rows([4, 1, 3, 2, 5]); variation(z) <= 0.4", 0.4, 4),
        ("z in rows([4, 1, 3, 2, 5]); variation(z) <= 0.4", 0.39, 5),
        ("wasserstein(z, [1, 2, 3, 4, 5]) <= 0.1", 0.04, 7.5),
        ("wasserstein(z, [1, 2, 3, 4, 5]) <= 0.1", 0.3, 5),
        ("0 <= z <= 1e5; P[z <= 30000] >= 0.9", 0.1, 30000),
        ("regime 0.5 { 0 <= z <= 1 }; regime 0.5 { z >= 0; E[z] == 2 }", 0.1, 10),
    ],
)
def test_quantiles_beyond_moments(facts, tail, expected):
    assert quantile(facts, tail) == pytest.approx(expected, rel=1e-7)


def test_a_factor_of_either_sign_stretches_a_quantile():
    head = "var x\nrandom z { z ~ empirical([-9, -2, 1, 4, 50]) }\nP[z*x <= 8] >= 0.8"
    assert value(f"{head}\nmaximize x") == pytest.approx(2)
    assert value(f"{head}\nminimize x") == pytest.approx(-4)


MEAN, SPREAD = "E[z] == mu", "cov(z) << [[0.25, 0.05], [0.05, 0.49]]"
SETS = [
    f"{MEAN}; {SPREAD}",
    f"{MEAN}; z >= 0; std(z) == 0.5",
    f"{MEAN}; E[abs(z - mu)] <= 0.2",
    f"{MEAN}; 1.8 <= z <= 7",
    "var m[2]; norm(m - mu) <= 0.1; E[z] == m; E[norm(z - mu)] <= 0.4",
    "symmetric(z, center = mu); E[abs(z - mu)] <= 0.2; z >= 0",
    f"{MEAN}; unimodal(z, mode = mu - 0.2); {SPREAD}",
    f"{MEAN}; monotone(z, mode = mu, gamma = 2); {SPREAD}",
    "0 <= z <= 6; P[abs(z - mu) <= 1] >= 0.9",
    "wasserstein(z, [[2, 3], [1.5, 3.5], [2.6, 2.2]]) <= 0.02",
    "z in rows([[2, 3], [1.5, 3.5], [2.6, 2.2], [2.1, 3.9]]); kl(z) <= 0.02",
    f"regime 0.8 {{ {MEAN}; {SPREAD} }}; regime 0.2 {{ abs(z - mu) <= 2 }}",
]
MODELS = [
    ("z @ x <= 100 + room", "maximize 4*x[0] + 6*x[1]"),
    ("z @ x + sum_squares(x) <= 100 + room", "maximize 4*x[0] + 6*x[1]"),
    ("z[0] + 2*z[1] <= sum(x) + room", "minimize x[0] + 2*x[1]"),
    ("z <= x + room", "minimize x[0] + 2*x[1]"),
    ("z*x <= [30, 50] + room", "maximize x[0] + x[1]"),
]


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    st.sampled_from(SETS),
    st.sampled_from(MODELS),
    st.sampled_from([0.7, 0.85, 0.97]),
    st.sampled_from(["", "", "using cvar", "using bonferroni"]),
)
@example(SETS[0], MODELS[4], 0.85, "using descent")
@example(SETS[9], MODELS[0], 0.7, "using descent")
def test_the_decisions_meet_the_level(facts, model, level, using):
    (event, goal), block = model, f"param mu = [2, 3]\nparam room\nrandom z[2] {{ {facts} }}"
    source = f"{block}\nvar x[2] >= 0\n{goal}\nP[{event}] >= {level} {using}"
    solution = droc.solve(source=source, data={"room": 0})

    def worst(room):
        bound = f"{block}\nparam x[2]\nevaluate inf(P[{event}])"
        return value(bound, None, x=solution["x"], room=room)

    assert worst(1e-5) >= level - 1e-5, source
    if solution.guarantee == "exact":
        assert worst(-1e-2) < level, source


@pytest.mark.parametrize("relation", ["<<", "=="])
@pytest.mark.parametrize("shape", ["", "unimodal(r, mode = 1.1*sd)", "symmetric(r, center = sd)"])
def test_a_support_out_of_reach_is_left_out(shape, relation):
    def source(support):
        return f"""
            param sd = linspace(0.01, 0.03, 20)
            var x[20] >= 0
            random r[20] {{ E[r] == sd; cov(r) {relation} diag(sd^2); {shape}
                {support} }}
            sum(x) == 1
            minimize VaR(-x @ r, 0.05)"""

    bounded = droc.solve(source=source("-1 <= r <= 1"), exact=True)
    assert bounded.problem_class != "SDP"
    assert bounded.objective == pytest.approx(value(source("")), rel=1e-6)


@pytest.mark.parametrize(("top", "expected"), [(2.5, 2.5), (3.1, 3), (3.3, 3)])
def test_a_support_within_reach_is_kept(top, expected):
    source = f"random z {{ z <= {top}; E[z] == 0; std(z) <= 1 }}\nevaluate sup(VaR(z, 0.1))"
    assert value(source) == pytest.approx(expected, rel=1e-6)
