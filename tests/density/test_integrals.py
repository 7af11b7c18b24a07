"""The matrices, against closed forms and against monomials on rules of the tests' own."""

from functools import cache
from itertools import product
from math import asin, exp, factorial, gamma, pi, prod, sqrt

import numpy as np
import pytest
from expectations import value
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special, stats

import droc
from droc.ambiguity.density import limits
from droc.ir.errors import LimitError


def bound(reference, size, degree, objective):
    law = f"z ~ sos_density({reference}, degree = {degree})"
    return value(f"random z[{size}] {{ {law} }}\nevaluate {objective}")


def ball_moment(a):
    if any(k % 2 for k in a):
        return 0.0
    top = prod(gamma((k + 1) / 2) / sqrt(pi) for k in a)
    return top * gamma(len(a) / 2 + 1) / gamma((len(a) + sum(a)) / 2 + 1)


def independent(law):
    moment = cache(law.moment)
    return lambda a: prod(map(moment, a)), lambda z: law.pdf(z).prod(axis=1)


# The moments of each reference, and its density in three dimensions.
REFERENCES = {
    "uniform(-1, 2)": independent(stats.uniform(-1, 3)),
    "arcsine(-1, 1)": (
        lambda a: prod(0 if k % 2 else special.comb(k, k // 2) / 2**k for k in a),
        independent(stats.arcsine(-1, 2))[1],
    ),
    "normal(0.2, 0.5)": independent(stats.norm(0.2, 0.5)),
    "exponential(3)": (
        lambda a: prod(factorial(k) / 3**k for k in a),
        independent(stats.expon(scale=1 / 3))[1],
    ),
    "lognormal(-1, 0.4)": (
        lambda a: prod(exp(-k + (0.4 * k) ** 2 / 2) for k in a),
        independent(stats.lognorm(0.4, scale=exp(-1)))[1],
    ),
    "simplex()": (
        lambda a: factorial(len(a)) * prod(map(factorial, a)) / factorial(len(a) + sum(a)),
        lambda z: 6.0,
    ),
    "ellipsoid(0, 1)": (ball_moment, lambda z: 3 / (4 * pi)),
}


def monomials(size, degree):
    return np.array([a for a in product(range(degree + 1), repeat=size) if sum(a) <= degree])


def moment_matrix(moment, powers, shift=0):
    known = {}
    sums = [[tuple((a + b + shift).tolist()) for b in powers] for a in powers]
    for each in {each for row in sums for each in row}:
        known[each] = moment(each)
    return np.array([[known[each] for each in row] for row in sums])


@pytest.mark.parametrize("reference", REFERENCES)
def test_a_polynomial_agrees_with_exact_moments(reference):
    moment, powers = REFERENCES[reference][0], monomials(4, 2)
    terms = {(1, 0, 2, 0): 3, (0, 1, 0, 1): -2, (0, 0, 0, 3): 1, (0, 1, 0, 0): 0.5}
    loss = sum(c * moment_matrix(moment, powers, np.array(a)) for a, c in terms.items())
    spectrum = linalg.eigvalsh(loss, moment_matrix(moment, powers))
    text = "E[3*z[0]*z[2]^2 - 2*z[1]*z[3] + z[3]^3 + z[1]/2]"
    assert bound(reference, 4, 4, f"sup({text})") == pytest.approx(spectrum[-1], rel=1e-8)
    assert bound(reference, 4, 4, f"inf({text})") == pytest.approx(spectrum[0], rel=1e-8)


@pytest.mark.parametrize("reference", REFERENCES)
def test_a_tetrahedron_agrees_with_collapsed_coordinates(reference):
    corners = np.array([[0.1, 0.1, 0.15], [0.6, 0.15, 0.1], [0.2, 0.55, 0.2], [0.15, 0.2, 0.6]])
    nodes, weights = special.roots_sh_legendre(24)
    a, b, c = (each.ravel() for each in np.meshgrid(nodes, nodes, nodes, indexing="ij"))
    edges = corners[1:] - corners[0]
    z = corners[0] + np.column_stack([a, (1 - a) * b, (1 - a) * (1 - b) * c]) @ edges
    w = (
        np.kron(np.kron(weights, weights), weights)
        * (1 - a) ** 2
        * (1 - b)
        * abs(linalg.det(edges))
    )
    moment, density = REFERENCES[reference]
    powers = monomials(3, 2)
    at = (z[:, None] ** powers).prod(axis=2)
    want = linalg.eigvalsh(at.T * w * density(z) @ at, moment_matrix(moment, powers))[-1]
    shares = linalg.inv(np.vstack([corners.T, np.ones(4)]))
    event = f"{shares[:, :3].tolist()} @ z + {shares[:, 3].tolist()} >= 0"
    assert bound(reference, 3, 4, f"sup(P[{event}])") == pytest.approx(want, rel=1e-7)


CAP = pi * 0.38**2 * (3 - 0.38) / 3


@pytest.mark.parametrize(
    ("reference", "size", "functional", "want"),
    [
        ("uniform(0, 1)", 4, "P[sum(z) <= 1.3]", (1.3**4 - 4 * 0.3**4) / 24),
        ("uniform(0, 1)", 30, "P[max(z) >= 0.99]", 1 - 0.99**30),
        ("uniform(-1, 1)", 3, "P[norm(z, 1) <= 1]", 1 / 6),
        ("uniform(0, 1)", 2, "P[z[0] <= 0.3 or not (z[1] <= 0.6 or z[0] >= 0.8)]", 0.5),
        ("uniform(0, 1)", 2, "P[z[0] == z[1]] + P[pos(z[0] - 0.25) <= 0]", 0.25),
        ("uniform(0, 1)", 2, "P[pos(z[0] - 0.25) < 0] + P[z[1] > 2]", 0.0),
        ("uniform(0, 1)", 3, "E[max(z)] + E[abs(z[0] - z[1])]", 3 / 4 + 1 / 3),
        ("uniform(-2, 2)", 1, "E[huber(z[0], 1)] + E[pos(z[0]^2 - 1)]", 7 / 12 + 2 / 3),
        ("exponential(2)", 3, "P[sum(z) >= 3.5]", stats.gamma(3).sf(7)),
        ("exponential([1, 3])", 2, "P[z[0] <= z[1]] + E[min(z)]", 0.5),
        ("normal(0, 1)", 3, "P[z + z[[1, 2, 0]] >= 0]", 1 / 8 + 3 * asin(0.5) / (4 * pi)),
        ("normal(1, 2)", 12, "E[pos(sum(z) - 12)^2]", 24.0),
        ("normal(0, 1)", 2, "E[norm(z)^2] + E[pos(z[0] - 1)]", 2.0833154705876864),
        ("lognormal([0, 0.3], [0.4, 0.3])", 2, "P[z[0] <= z[1]]", stats.norm.cdf(0.6)),
        ("arcsine(-1, 1)", 2, "P[z[0] <= z[1] and z[1] <= 0.5]", 2 / 9),
        ("simplex()", 3, "P[z <= 0.4]", 1 - 3 * 0.6**3 + 3 * 0.2**3),
        ("simplex()", 9, "P[sum(z) <= 0.8] + E[pos(z[7] - 0.5)]", 0.8**9 + 0.5**10 / 10),
        ("ellipsoid(0, 1)", 3, "P[abs(z[:1]) <= 0.62 and z[1] + z[2] >= 0]", 0.5 - CAP * 0.75 / pi),
        ("ellipsoid(0, 1)", 3, "P[abs(z) <= 0.75]", 1 - 6 * 0.25**2 * 2.75 / 4),
        ("ellipsoid([1, 2], [[3, 0], [4, 4]])", 2, "P[z >= [1, 2]]", 3 / 8),
    ],
)
def test_the_reference_itself_agrees_with_a_closed_form(reference, size, functional, want):
    assert bound(reference, size, 0, f"sup({functional})") == pytest.approx(want, abs=1e-9)


@pytest.mark.parametrize(
    ("reference", "nodes"),
    [
        ("uniform(-1, 1)", special.roots_legendre),
        ("arcsine(-1, 1)", special.roots_chebyt),
        ("normal(0, 1)", special.roots_hermitenorm),
        ("exponential(1)", special.roots_laguerre),
        ("simplex()", special.roots_sh_legendre),
    ],
)
def test_at_degree_200_the_means_end_at_gauss_nodes(reference, nodes):
    ends = [bound(reference, 1, 200, f"{side}(E[z[0]])") for side in ("inf", "sup")]
    assert ends == pytest.approx(nodes(101)[0][[0, -1]], rel=1e-8)


def test_a_wide_lognormal_agrees_with_long_arithmetic():
    import mpmath

    with mpmath.workdps(150):
        gram, shifted = (
            mpmath.matrix(
                [[mpmath.exp(mpmath.mpf(i + j + k) ** 2 / 2) for j in range(11)] for i in range(11)]
            )
            for k in (0, 1)
        )
        inverse = mpmath.cholesky(gram) ** -1
        want = float(min(mpmath.eigsy(inverse * shifted * inverse.T, eigvals_only=True)))
    assert bound("lognormal(0, 1)", 1, 20, "inf(E[z[0]])") == pytest.approx(want, rel=1e-8)


@pytest.mark.parametrize(
    ("reference", "turned", "plain"),
    [
        ("normal(0, 1)", "sum(z)/sqrt(6)", "z[0]"),
        ("ellipsoid(0, 1)", "(3*z[2] - 4*z[5])/5", "z[0]"),
        ("simplex()", "1 - sum(z)", "z[0]"),
        ("simplex()", "z[4]", "z[0]"),
    ],
)
def test_a_turned_region_sits_rightly_beside_plain_terms(reference, turned, plain):
    first, second = (
        bound(reference, 6, 4, f"sup(E[3*pos({s} - 0.3) - ({s})^2 - ({s})])")
        for s in (turned, plain)
    )
    assert first == pytest.approx(second, rel=1e-9)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(
    st.sampled_from(list(REFERENCES)),
    st.lists(st.lists(st.integers(-3, 3), min_size=3, max_size=3), min_size=1, max_size=3),
)
def test_an_event_and_its_complement_fill_the_support(reference, faces):
    event = " and ".join(f"{face[:2]} @ z <= {face[2]}/4" for face in faces)
    source = f"random z[2] {{ z ~ sos_density({reference}, degree = 6) }}\nevaluate "
    most = value(source + f"sup(P[{event}] + E[z[0]])")
    assert 1 - value(source + f"inf(P[not ({event})] - E[z[0]])") == pytest.approx(most, abs=1e-8)


def test_a_rule_that_does_not_converge_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "NODES", 300)
    with pytest.raises(LimitError, match="cannot be integrated") as caught:
        droc.solve(
            source="random z[2] { z ~ sos_density(lognormal(0, 1), degree = 2) }\n"
            "evaluate sup(P[sum(z) >= 3])"
        )
    assert caught.value.line == 2
