"""Constant matrices in mixed units and with rounded entries, and the spread of data."""

import numpy as np
import pytest
from expectations import value
from hypothesis import given, settings
from hypothesis import strategies as st

import droc
from droc.algebra.matrices import inverse, is_semidefinite, least_eigenvalue, square_root
from droc.algebra.rounding import mended

RANDOM = np.random.default_rng(3)
RETURNS = 0.01 + RANDOM.normal(size=(12, 30)) * RANDOM.uniform(0.02, 0.08, 30)
COVARIANCE, MEAN = np.cov(RETURNS, rowvar=False), RETURNS.mean(axis=0)
PORTFOLIO = "param S[n, n]; param mu[n]; var x[n] >= 0, <= 0.2; sum(x) == 1\n"
RISK = "\nminimize sup(CVaR(-r @ x, 0.05))"
USES = {
    "bound": "random r[n] { E[r] == mu; cov(r) << S }" + RISK,
    "equal": "random r[n] { E[r] == mu; S == cov(r) }" + RISK,
    "second moment": "random r[n] { E[r] == mu; E[outer(r)] << S + outer(mu) }" + RISK,
    "scaled": "param g = 1.37; let T = g*S; random r[n] { E[r] == mu; cov(r) << T }" + RISK,
    "quad_form": "let risk(Q) = quad_form(x, Q/3); minimize 100*risk(S) - mu @ x",
    "concave": "maximize mu @ x + quad_form(x, -100*S)",
    "sqrtm": "minimize 4*norm(sqrtm(S/7) @ x) - mu @ x",
}
ROUNDINGS = {
    "6 decimals": lambda S: S.round(6),
    "10 decimals": lambda S: S.round(10),
    "5 digits": np.vectorize(lambda entry: float(f"{entry:.5g}")),
    "single": lambda S: S.astype(np.float32).astype(float),
}
NEARLY = "[[0.333, 0.667, 0.333], [0.667, 1.333, 0.667], [0.333, 0.667, 0.333]]"
INDEFINITE = "param S = [[1, 2], [2, 1]]\n"
seeded = settings(max_examples=20, derandomize=True, deadline=None)


@pytest.mark.parametrize("use", USES)
def test_a_rounded_covariance_gives_the_unrounded_value(use):
    model = PORTFOLIO + USES[use]
    wanted = value(model, S=COVARIANCE, mu=MEAN)
    for rounded in ROUNDINGS.values():
        assert value(model, S=rounded(COVARIANCE), mu=MEAN) == pytest.approx(wanted, abs=5e-6)


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_mending_restores_the_rank(rounding):
    found = mended(ROUNDINGS[rounding](COVARIANCE))
    assert np.linalg.matrix_rank(found) == 11
    assert np.abs(found - COVARIANCE).max() < 1e-6


@pytest.mark.parametrize(
    "model",
    [
        f"param S = {NEARLY}; random z[3] {{ E[z] == 0; cov(z) == S }}",
        f"let S = {NEARLY}; random z[3] {{ E[z] == 0; cov(z) == S }}",
        f"random z[3] {{ param S = {NEARLY}; E[z] == 0; cov(z) << S }}",
        f"param B = eye(3); random z[3] {{ E[z] == 0; cov(z) << B @ {NEARLY} @ B.T }}",
        f"param S = [{NEARLY}, eye(3)]; random z[3] {{ E[z] == 0; cov(z) << S[0] }}",
    ],
)
def test_verification_sees_the_mended_matrix(model):
    solution = droc.solve(source=model + "\nevaluate sup(E[abs(sum(z))])")
    assert solution.objective == pytest.approx(4 / np.sqrt(3), abs=2e-3)
    assert [report.verified for report in solution.verify()] == [True]


def test_a_noticeable_change_is_reported():
    model = "param S = [[0.11, 0.24], [0.24, 0.5]]; var x[2]; x == 1; minimize quad_form(x, S)"
    solution = droc.solve(source=model)
    assert solution.objective == pytest.approx(1.09, abs=0.02)
    assert ["`S`" in warning for warning in solution.warnings] == [True]


@pytest.mark.parametrize(
    ("model", "wanted"),
    [
        ("param A = [[1, 1.01], [1.01, 1.01]]; var t; A >> t*eye(2); maximize t", -0.00501238),
        ("param A = [[1, 1.01], [1.01, 1.01]]; evaluate inv(A)[0, 0]", -100),
        ("param A = [[1, 0.333], [0.334, 1]]; evaluate sqrtm(A @ A.T)[0, 0]*0 + A[0, 1]", 0.333),
    ],
)
def test_other_matrices_stay_as_written(model, wanted):
    assert value(model) == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize(
    "use",
    [
        "var x[2]; minimize quad_form(x, S)",
        "evaluate sqrtm(S)[0, 0]",
        "random z[2] { E[z] == 0; cov(z) << S }; evaluate sup(E[abs(z[0])])",
        "random z[2] { S == E[outer(z)] }; evaluate sup(E[z[0]])",
        "random z[2] { quad_form(z, S) <= 1 }; evaluate sup(z[0])",
    ],
)
def test_an_indefinite_matrix_is_named(use):
    with pytest.raises(droc.DrocError, match=r"`S` is not positive semidefinite.* is -1\b"):
        droc.solve(source=INDEFINITE + use)


def test_an_indefinite_form_of_outcomes_is_no_error():
    model = INDEFINITE + "random z[2] { norm(z) <= 1 }; evaluate inf(E[quad_form(z, S)])"
    assert value(model) == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize(
    "matrix",
    [
        [[1, 0.9, 0.6], [0.9, 1, 0.9], [0.6, 0.9, 1]],
        [[10, 11], [11, 10]],
        [[1, 1.1], [1.1, 1]],
        [[1e-4, 2e-4], [2e-4, 1e-4]],
        [[1, 1.00003], [1.00003, 1]],
        [[0, 1e-10], [1e-10, 0]],
        [[0, 1e-6], [1e-6, 1e12]],
    ],
)
def test_what_rounding_does_not_explain_stays_indefinite(matrix):
    assert not is_semidefinite(mended(np.array(matrix, dtype=float)))


def test_the_inverse_of_a_rounded_singular_matrix_is_refused():
    with pytest.raises(droc.DrocError, match="singular up to the rounding"):
        value("param S[n, n]; evaluate inv(S)[0, 0]", S=COVARIANCE.round(8))


def test_asymmetry_beside_a_large_component_is_seen():
    with pytest.raises(droc.DrocError, match="must be symmetric"):
        value("var t; t*eye(3) >> [[1e12, 0, 0], [0, 1, 2], [0, 3, 1]]; minimize t")


def test_large_constants_do_not_make_an_equation_symmetric():
    model = "var X[2, 2]; X == [[0, 1e14], [1e14, 0]]; minimize X[1, 0]/1e14"
    assert value(model) == pytest.approx(1)


def test_slopes_in_small_units_still_leave_the_line():
    facts = "var x == 1e13; random z[2] { E[z] == 0; cov(z) << eye(2) }\n"
    lowered = droc.compile(source=facts + "minimize E[max(z[0], -z[0], 1e-13*x*z[1])]")
    assert lowered.problem_class == "SDP"


@seeded
@given(st.integers(0, 1000), st.lists(st.integers(-9, 9), min_size=4, max_size=4))
def test_units_change_nothing(seed, exponents):
    unit = 10.0 ** np.array(exponents)
    scale = np.outer(unit, unit)
    correlation = np.corrcoef(np.random.default_rng(seed).normal(size=(4, 9)))
    correlation = (correlation + correlation.T) / 2
    root = square_root(correlation * scale)
    assert np.array_equal(root, root.T)
    assert is_semidefinite(root)
    assert root @ root / scale == pytest.approx(correlation, abs=1e-12)
    assert inverse(correlation * scale) * scale == pytest.approx(np.linalg.inv(correlation))
    assert inverse(np.outer(correlation[0] * unit, correlation[1] * unit)) is None


def test_the_least_eigenvalue_is_found_beside_a_large_component():
    matrix = np.array([[1e-4, 2e-4, 1.0], [2e-4, 1e-4, 1.0], [1.0, 1.0, 1e18]])
    assert least_eigenvalue(matrix) == pytest.approx(-1e-4, rel=1e-5)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        ("std(Y)", "sample_std"),
        ("variance(2*x)", "sample_var"),
        ("cov(Y)", "sample_cov"),
        ("mad_median(X = Y)", "sample_std"),
    ],
)
def test_the_spread_of_something_certain_is_an_error(call, advice):
    with pytest.raises(droc.DrocError, match=advice):
        value(f"param Y = [1, 2, 4]; var x; minimize sum({call})")


def test_a_weight_of_zero_leaves_a_spread_of_zero():
    model = "param w = 0; random z { 0 <= z <= 1 }; let loss = w*z; evaluate sup(std(loss) + E[z])"
    assert value(model) == pytest.approx(1, abs=1e-5)


def test_sample_spreads():
    Y = RETURNS[:, :3]
    assert value("param Y; evaluate sample_var(Y)", Y=Y) == pytest.approx(Y.var(ddof=1))
    model = "param Y; param sample_std = sample_std(Y, axis = 0); evaluate sample_std[1]"
    assert value(model, Y=Y) == pytest.approx(Y[:, 1].std(ddof=1))
    with pytest.raises(droc.DrocError, match="two or more"):
        value("evaluate sum(sample_std([[1, 2]], axis = 0))")


@pytest.mark.parametrize(
    ("model", "wanted"),
    [
        ("var x; minimize x^-2; x >= -3; x <= -1", 1 / 9),
        ("var x[2] >= [-3, 1], <= [-1, 2]; minimize sum(x^-4)", 1 / 81 + 1 / 16),
        ("random z { -2 <= z <= -1; E[z] == -1.5 }; evaluate inf(E[z^-2])", 1 / 2.25),
    ],
)
def test_an_even_negative_power_takes_either_sign(model, wanted):
    assert value(model) == pytest.approx(wanted, abs=1e-6)
