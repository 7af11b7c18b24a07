"""A worst case does not change with the units or the origin of an outcome, or with a far bound."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import droc

# Facts about u, a vector of two in natural units; a question; and its answer, from a closed form.
MODELS = {
    "markov": ("u >= 0; E[u] == 1", "sup(P[u[0] >= 4])", 1 / 4),
    "markov_one_sided": ("u >= 0; E[u] <= 1", "sup(P[u[0] + u[1] >= 5])", 2 / 5),
    "joint_mean": ("u >= 0; E[u[0] + 2*u[1]] <= 1", "sup(P[u[1] >= 2])", 1 / 4),
    "call_on_a_half_line": ("u >= 0; E[u] == 1", "sup(E[pos(u[0] - 2)])", 1),
    "kink": ("E[u] == 2", "sup(E[min(u[0], 4 - u[0])])", 2),
    "cantelli": ("E[u] == 0; std(u) <= 1", "sup(P[u[0] >= 2])", 1 / 5),
    "scarf": ("u >= -3; E[u] == 0; std(u) <= 1", "sup(E[pos(u[1])])", 1 / 2),
    "free_mean": ("E[u^2] <= 1", "sup(P[u[0] >= 2])", 1 / 4),
    "deviation": ("E[u] == 0; E[abs(u)] <= 1", "sup(E[pos(u[0])])", 1 / 2),
    "covariance": ("E[u] == 0; cov(u) == [[1, 0.5], [0.5, 1]]", "sup(CVaR(u[0], 0.5))", 1),
    "interval": ("P[abs(u[0]) <= 1] >= 0.9", "sup(P[u[0] >= 2])", 0.1),
    "diamond": ("-1 <= u[0] + u[1] <= 1; -1 <= u[0] - u[1] <= 1", "sup(abs(u[1]) - u[1])", 2),
    "triangle": (
        "u[0] + u[1] <= 1; u[0] - 2*u[1] <= 1; u[1] - 2*u[0] <= 1",
        "sup(u[0]^2 + 2*u[1]^2)",
        3,
    ),
    "simplex": ("u >= 0; sum(u) == 1", "sup(u[0]^4 + 2*u[1]^4)", 2),
    "ellipse": ("norm([[1, 0], [1, 1]] @ u) <= 1", "sup(u[1])", 2**0.5),
    "ellipse_by_squares": ("(u[0] + u[1])^2 + (u[0] - u[1])^2 <= 2", "sup(3*u[0] + 4*u[1])", 5),
    "unimodal": ("unimodal(z, mode = c); E[u] == 0; std(u) <= 1", "sup(E[u[0] + u[1]^2])", 1),
    "regimes": (
        "u >= 0; regime 0.5 { E[u] == 1 }; regime 0.5 { E[u] == 2 }",
        "sup(P[u[0] >= 6])",
        1 / 4,
    ),
    "scenarios": ("z in rows(Y); kl(z) <= 5; E[u[0]^2] <= 1", "sup(E[pos(u[0])])", 1 / 2),
    "scenario_tie": ("z in rows(Y); prob(z) <= 0.4", "sup(P[3*u[0] >= 0])", 0.8),
    "scenario_support": ("z in rows(Y); 7*u[0] <= 0", "sup(E[u[0] + u[1]])", 1),
    "mirrored": ("z in rows(Y); symmetric(z[1], center = c[1] + s[1]/2)", "sup(E[u[0]])", -1 / 2),
    "fixed_law": ("z ~ empirical(Y); E[u] == [1, 4]/3; E[u[0]^2] == 5/3", "sup(E[u[1]])", 4 / 3),
    "ball": ("wasserstein(u, U, order = 2) <= 0.1", "sup(P[u[0] >= 1])", 1 / 3 + 0.01),
    "ball_in_a_box": ("u >= -1; wasserstein(u, U, norm = 1) <= 0.5", "inf(E[u[0]])", -1 / 6),
}
EMPTY = {
    "means": "E[u] == 1; std(u) <= 2; E[u[0]] <= 0.999",
    "mean_outside": "u <= 1; E[u] >= 1.001; std(u) <= 2",
    "markov": "u >= 0; E[u] == 1; P[u[0] >= 3] >= 0.5",
    "rare": "u >= 0; E[u] == 1; P[u[0] >= 2] >= 2e-8; P[u[0] >= 1] <= 1e-8",
    "joint_means": "E[u[0] + u[1]] >= 1; E[u] <= 0.499",
    "spread": "E[u] == 0; std(u) <= 1; P[u[0] >= 2] >= 0.21",
    "scenarios": "z in rows(Y); E[u[0]] <= -0.5; P[u[0] >= 0] >= 0.6",
    "fixed_law": "z ~ empirical(Y); E[u[0]] == 0.3333",
    "ball": "wasserstein(u, U) <= 0.1; E[u[0]] >= 0.44",
    "regimes": "u >= 0; E[u] <= 1.49; regime 0.5 { E[u] == 1 }; regime 0.5 { E[u] == 2 }",
}
FAR = ["", "-1e9 <= u <= 1e9", "u <= 1e15", "abs(u) <= 1e12", "-1e9 <= E[u] <= 1e9"]


def solved(facts, question, scale, shift, far):
    centre = [size * by for size, by in zip(scale, shift, strict=True)]
    source = f"""
        param s = {list(scale)}
        param c = {centre}
        param U = [[-1, 0], [0, 1], [2, 3]]
        param Y = c + s*U
        random z[2] {{
          let u = (z - c)/s
          {facts}
          {far}
        }}
        let u = (z - c)/s
        evaluate {question}
    """
    return droc.solve(source=source)


scales = st.tuples(*[st.sampled_from([1e-6, 1e-3, 0.3, 1, 1e4, 1e9])] * 2)
shifts = st.tuples(*[st.sampled_from([0, 7, -1e3, 1e5])] * 2)
quick = settings(max_examples=2, phases=[Phase.generate], deadline=None, derandomize=True)


@pytest.mark.parametrize("name", MODELS)
@given(scale=scales, shift=shifts, far=st.sampled_from(FAR))
@quick
def test_the_worst_case_is_the_same_in_any_units(name, scale, shift, far):
    facts, question, value = MODELS[name]
    solution = solved(facts, question, scale, shift, far)
    assert (solution.status, solution.guarantee) == ("optimal", "exact")
    assert solution.objective == pytest.approx(value, abs=2e-5)


@pytest.mark.parametrize("name", EMPTY)
@given(scale=scales, shift=shifts, far=st.sampled_from(FAR))
@quick
def test_an_empty_set_is_empty_in_any_units(name, scale, shift, far):
    solution = solved(EMPTY[name], "sup(P[u[0] >= 2])", scale, shift, far)
    assert solution.status == "empty_ambiguity_set"
