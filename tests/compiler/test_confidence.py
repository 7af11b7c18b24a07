import numpy as np
import pytest
from pytest import approx
from scipy.stats import chi2, kstest

import droc

Q = np.array([0.1, 0.2, 0.4, 0.2, 0.1])
PHI = {
    "kl(z, q)": lambda t: t * np.log(t) - t + 1,
    "burg(z, q)": lambda t: t - 1 - np.log(t),
    "chi2(z, q)": lambda t: (t - 1) ** 2 / t,
    "pearson(z, q)": lambda t: (t - 1) ** 2,
    "hellinger(z, q)": lambda t: (np.sqrt(t) - 1) ** 2,
    "chi(z, q, 2)": lambda t: (t - 1) ** 2,
    "cressie_read(z, q, theta = 12)": lambda t: (t**12 - 12 * t + 11) / 132,
}


def worst_mean(fact, values=(1, 2, 4, 5, 9)):
    source = f"param q\nparam Y\nrandom z {{\n z in rows(Y)\n {fact}\n}}\nevaluate sup(E[z])"
    return droc.solve(source=source, data={"q": Q, "Y": list(values)})


@pytest.mark.parametrize("ball", PHI)
def test_a_divergence_ball_holds_the_true_distribution_as_often_as_promised(ball):
    solution = worst_mean(f"{ball} <= confidence(0.9, samples = 20000)")
    (report,) = solution.verify()
    assert report.verified and report.searched == approx(solution.objective, rel=1e-4)
    # The worst distribution lies on the ball's edge, and so shows its radius.
    found = report.to_dict()["distribution"]
    order = np.argsort(np.ravel(found["values"]["z"]))
    radius = Q @ PHI[ball](np.array(found["probabilities"])[order] / Q)
    observed = np.random.default_rng(0).multinomial(20000, Q, 20000) / 20000
    distances = (observed * PHI[ball](Q / observed)).sum(axis=1)
    assert (distances <= radius).mean() == approx(0.9, abs=0.01)


def test_a_ks_ball_holds_the_true_distribution_as_often_as_promised():
    # The worst case moves the radius, a mass, from the scenarios at 0 to the one at 1.
    solution = worst_mean("ks(z) <= confidence(0.8)", [0] * 11 + [1])
    assert solution.verify()[0].verified
    draws = np.random.default_rng(0).uniform(size=(20000, 12))
    gaps = np.sort(draws) - np.arange(12) / 12
    statistics = np.maximum(gaps, 1 / 12 - gaps).max(axis=1)
    assert statistics[0] == approx(kstest(draws[0], "uniform").statistic)
    assert (statistics <= solution.objective - 1 / 12).mean() == approx(0.8, abs=0.01)


@pytest.mark.parametrize(
    ("fact", "radius"),
    [
        ("kl(z, q) <= confidence(0.95)", chi2.ppf(0.95, 4) / 10),
        ("confidence(level = 0.9, dof = 2, samples = 50) >= kl(z, q)", chi2.ppf(0.9, 2) / 100),
        ("kl(q = q, z = z) <= confidence(0.9, 50) / 2", chi2.ppf(0.9, 4) / 200),
        ("kl(z, q) <= confidence(p, 50) for p in [0.9, 0.5]", chi2.ppf(0.5, 4) / 100),
        ("let confidence(p) = p / 10; kl(z, q) <= confidence(0.9)", 0.09),
        ("param confidence = 0.9; kl(z, q) <= confidence(confidence)", chi2.ppf(0.9, 4) / 10),
    ],
)
def test_it_stands_for_its_number(fact, radius):
    solution = worst_mean(fact)
    assert solution.objective == approx(worst_mean(f"kl(z, q) <= {radius}").objective, rel=1e-6)
    assert solution.verify()[0].verified


def test_the_radius_has_a_price():
    written = worst_mean(f"ball: kl(z, q) <= {chi2.ppf(0.9, 4) / 100}").dual("ball")
    assert worst_mean("ball: kl(z, q) <= confidence(0.9, 50)").dual("ball") == approx(written, 1e-3)


@pytest.mark.parametrize(
    ("fact", "words"),
    [
        ("variation(z) <= confidence(0.9)", "droc tune"),
        ("chi(z, theta = 3) <= confidence(0.9)", "droc tune"),
        ("kuiper(z) <= confidence(0.9)", "droc tune"),
        ("E[z] <= confidence(0.9)", "one distance"),
        ("kl(z) + burg(z) <= confidence(0.9)", "one distance"),
        ("let radius = confidence(0.9)", "one distance"),
        ("kl(z) <= confidence(95)", "between 0 and 1"),
        ("kl(z) <= confidence(0.9, samples = 0)", "1 or more"),
        ("kl(z) <= confidence(0.9, dof = 0)", "1 or more"),
        ("ks(z) <= confidence(0.9, dof = 2)", "no degrees of freedom"),
    ],
)
def test_what_has_no_radius_is_refused(fact, words):
    with pytest.raises(droc.DrocError, match=words) as caught:
        worst_mean(fact)
    assert caught.value.line == 5
