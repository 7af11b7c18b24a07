"""Facts that disagree only in their last digits give the value of the facts that they stand for."""

import numpy as np
import pytest

import droc
from droc.passes.standardise.rounded_facts import last_digit_error

FORMS = "evaluate sup(E[{}])", "var x >= 0\nminimize x\nE[{}] <= x"
SIMPLEX = "z >= 0; sum(z) == 1; E[z] == "


def solved(facts, form, loss, shape=""):
    return droc.solve(source=f"random z{shape} {{ {facts} }}\n{form.format(loss)}")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("shape", "facts", "loss", "value"),
    [
        (
            "",
            "symmetric(z, center = 0.25); E[z] == 0.249999999999998; std(z) <= 1",
            "pos(z - 0.25)",
            0.5,
        ),
        ("", "symmetric(z, center = 1/3); E[z] <= 0.3333333333; std(z) <= 1", "abs(z - 1/3)", 1),
        ("", "z >= 0.25; E[z] == 0.249999999999998", "abs(z - 1.25)", 1),
        ("", "z >= 1/3; E[z] == 0.33333333", "z >= 1/3", 1),
        ("", "E[z] == 0.6666666667; E[z^2] <= 0.4444444444", "abs(z - 1)", 1 / 3),
        ("", "E[z] == 0.333333333333334; E[z^2] == 0.111111111111111", "abs(z - 1)", 2 / 3),
        ("[3]", SIMPLEX + "0.3333333333", "abs(z[0] - 1/3)", 4 / 9),
        ("[3]", SIMPLEX + "[0.6666667, 0.1666667, 0.1666667]", "abs(z[0] - 2/3)", 4 / 9),
    ],
)
def test_rounded_facts_agree(shape, facts, loss, value, form):
    result = solved(facts, form.replace("E[", "P[") if ">=" in loss else form, loss, shape)
    assert (result.status, result.warnings) == ("optimal", [])
    assert result.objective == pytest.approx(value, rel=2e-6)


@pytest.mark.parametrize(
    "facts",
    [
        "z >= 1; E[z] == 0.999999999",
        "z >= 1234567.3; E[z] == 1234567",
        "symmetric(z, center = 1/3); E[z] == 0.3333; std(z) <= 1",
        "E[z] == 0.6666666667; E[z^2] <= 0.444444441",
    ],
)
def test_more_than_rounding_is_still_empty(facts):
    assert solved(facts, FORMS[0], "abs(z)").status == "empty_ambiguity_set"


def test_only_long_numbers_count_as_rounded():
    errors = last_digit_error(np.array([0, 0.25, 0.333333, -0.3333333, 1234.56789, 12345678.0]))
    assert errors == pytest.approx([0, 0, 0, 5e-8, 5e-6, 1.2345678e-6], rel=1e-3, abs=1e-13)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("facts", "loss", "value"),
    [
        ("symmetric(z, center = 0); E[z] == 1e-17; E[abs(z)] <= 1", "abs(z)", 1),
        (
            "symmetric(z, center = 0); P[z >= 1] == 0.2; P[z <= -1] == 0.20000001; E[z^2] <= 1",
            "abs(z)",
            1,
        ),
        ("unimodal(z, mode = 0); -1 <= z <= 1; E[abs(z)] >= 0.50000005", "abs(z)", 0.5),
        ("z in rows([1, 2, 4]); E[z] == 2; E[z^2] >= 6 + 3e-10", "z^3", 22),
        (
            "regime 0.5 { E[z] == 1; std(z) <= 1 }; regime 0.5 { z == 0 }; E[z] == 0.50000002",
            "z^2",
            1,
        ),
    ],
)
def test_a_barely_empty_set_frees_no_constraint_and_no_objective(facts, loss, value, form):
    result = solved(facts, form, loss)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=2e-6)


@pytest.mark.parametrize("mean", [-1e-9, -1e-3])
def test_a_small_drift_is_still_unbounded(mean):
    text = f"var x >= 0\nrandom z {{ E[z] == {mean}; E[abs(z)] == 1 }}\nminimize E[x*z]"
    assert droc.solve(source=text).status == "unbounded"


def portfolio(moments, mean, relation):
    text = f"""param M; param mu; var w[len(mu)] >= 0; sum(w) == 1
        random r[len(mu)] {{ E[r] == mu; E[outer(r)] {relation} M }}
        minimize CVaR(-r @ w, 0.1)"""
    return droc.solve(source=text, data={"M": moments, "mu": mean})


@pytest.mark.parametrize("relation", ["<<", "=="])
@pytest.mark.parametrize(("assets", "decimals"), [(6, 6), (6, 9), (12, 6), (12, 8)])
def test_rounded_raw_second_moments_of_few_samples(assets, decimals, relation):
    random = np.random.default_rng(assets)
    returns = random.normal(0.01, 0.02, (6, assets)) + random.normal(0, 0.05, (6, 1))
    moments, mean = returns.T @ returns / 6, returns.mean(axis=0)
    text = """param Y; param mu; var w[len(mu)] >= 0; sum(w) == 1
        minimize 3*norm(Y @ w) - mu @ w"""
    closed = droc.solve(source=text, data={"Y": (returns - mean) / np.sqrt(6), "mu": mean})
    result = portfolio(moments.round(decimals), mean.round(decimals), relation)
    assert (result.status, result.guarantee) == ("optimal", "exact")
    assert result.objective == pytest.approx(closed.objective, abs=200 * 10.0**-decimals + 1e-7)


def test_second_moments_clearly_below_the_square_of_the_mean_are_empty():
    moments = np.array([[0.012345, 0.002345], [0.002345, 0.012345]])
    assert portfolio(moments, np.array([0.101234, -0.051234]), "<<").status == "empty_ambiguity_set"
