"""Each kind of fact rejects a distribution that breaks it, and the parts agree with references."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import droc
from droc.api import model_of
from droc.certificate.check import facts as checker
from droc.certificate.check.densities import Density
from droc.certificate.check.distances import wasserstein
from droc.certificate.check.distributions import Discrete, Mixture, Rays
from droc.certificate.check.facts import largest_miss
from droc.certificate.check.functions import FUNCTIONS
from droc.certificate.check.script import Script
from droc.ir.sets import Reference
from droc.passes.geometry.regions import Region
from droc.passes.recovery.rank_one import decompose

Z = {"z": np.array(0)}
quick = settings(derandomize=True, deadline=None, max_examples=15)


def atoms(points, weights=None, rows=None, **unknowns):
    weights = np.full(len(points), 1 / len(points)) if weights is None else np.array(weights)
    rows = {(0,): np.array(rows)} if rows else {}
    unknowns = {name: np.array(value) for name, value in unknowns.items()}
    return Discrete(Z, weights, np.array(points, float)[:, None], rows, unknowns=unknowns)


def rays(ends, mode, alpha=1.0, gamma=1):
    return Rays(Z, atoms(ends).probabilities, atoms(ends).points, np.array([mode]), alpha, gamma)


def density(at, degree, high=1.0):
    reference = Reference("uniform", (np.zeros(1), np.full(1, high)))
    return Density.of(Z, np.zeros(1), reference, degree, lambda z: at(z[:, 0]), np.zeros(1, int))


def miss(facts, law):
    model = model_of(None, f"random z {{ {facts} }}\nevaluate sup(E[z])", None)
    return largest_miss(Script(model, np.zeros(model.symbols.count)), 0, law).size


SQUARE = density(lambda z: 3 * z**2, 2)
EVEN, UNEVEN = atoms([1, 2], rows=[0, 1]), atoms([1, 2], [0.3, 0.7], [0, 1])
HALVES = Mixture.of(np.full(2, 0.5), [atoms([1]), atoms([3])])
FACTS = [
    ("z >= 0", atoms([0, 1]), atoms([-1e-3, 1])),
    ("E[z] == 1e6; std(z) <= 1", atoms([1e6 - 1, 1e6 + 1]), atoms([1e6 - 0.9, 1e6 + 1])),
    ("E[z] == 0; std(z) <= 1e-6", atoms([-1e-6, 1e-6]), atoms([-1.01e-6, 1.01e-6])),
    ("P[z > 1] >= 0.5", atoms([0, 1 + 1e-9]), atoms([0, 1])),
    ("E[z | z >= 1] <= 2", atoms([-9, 1, 3]), atoms([-9, 1, 3.1])),
    ("var m <= 1; E[z] == m", atoms([1], m=1.0), atoms([2], m=2.0)),
    ("symmetric(z, center = 1)", atoms([0, 1, 2]), atoms([-1, 2, 2])),
    ("unimodal(z, mode = 1)", rays([0, 5], 1), atoms([0, 5])),
    ("unimodal(z, mode = 1); z <= 4", rays([0, 4], 1), rays([0, 4], 1, alpha=2)),
    ("monotone(z, mode = 0, gamma = 2)", rays([3], 0, gamma=2), rays([3], 0)),
    ("wasserstein(z, [0, 2], order = 2) <= 1", atoms([1]), atoms([0, 3.5])),
    ("z in rows([1, 2])", UNEVEN, atoms([1, 2.1], rows=[0, 1])),
    ("z ~ empirical([1, 2])", EVEN, UNEVEN),
    ("z in rows([1, 2]); kl(z) <= 0.08", EVEN, UNEVEN),
    ("z in rows([1, 2]); ks(z) <= 0.19", EVEN, UNEVEN),
    ("regime 0.5 { z <= 1 }; regime 0.5 { z >= 3 }", HALVES, atoms([1, 3])),
    (
        "regime 0.5 { z <= 3 }; regime 0.5 { E[z] == 3 }",
        HALVES,
        Mixture.of(np.full(2, 0.5), HALVES.parts[::-1]),
    ),
    ("z ~ sos_density(uniform(0, 1), degree = 2)", SQUARE, density(lambda z: 4 * z**2, 2)),
    ("z ~ sos_density(uniform(0, 1), degree = 2)", SQUARE, density(lambda z: 5 * z**4, 2)),
    ("z ~ sos_density(uniform(0, 1), degree = 2)", SQUARE, density(lambda z: 4 * z - 1, 2)),
    ("z ~ sos_density(uniform(0, 1), degree = 2)", SQUARE, density(np.ones_like, 0, 2.0)),
]


@pytest.mark.parametrize(("facts", "good", "bad"), FACTS, ids=[row[0] for row in FACTS])
def test_a_fact_can_fail(facts, good, bad):
    assert miss(facts, good) < 1e-9
    assert miss(facts, bad) > 1e-5


@quick
@given(st.floats(0.2, 30), st.integers(1, 9), st.floats(0.05, 0.9))
def test_a_ray_is_integrated_through_kinks_and_jumps(alpha, gamma, cut):
    def integrand(points):
        z = points[:, 0]
        return np.array([np.maximum(z - cut, 0), z > cut]), [z > cut]

    nodes, law = rays([1], 0, alpha, gamma).nodes(integrand), stats.beta(alpha, gamma)
    expected = integrate.quad(law.sf, cut, 1)[0], law.sf(cut)
    assert nodes.values @ nodes.weights == pytest.approx(expected, abs=1e-9)


def test_a_density_is_integrated_over_a_half_plane():
    reference = Reference("normal", (np.array([1.0, 0]), np.array([1.0, 2])))
    flat = Density.of(Z, np.zeros(2), reference, 0, lambda z: np.ones(len(z)), np.arange(2))
    nodes = flat.nodes(lambda z: ((z.sum(axis=1) > 3)[None], [z.sum(axis=1) > 3]))
    assert nodes.values[0] @ nodes.weights == pytest.approx(stats.norm.sf(2 / 5**0.5), abs=1e-9)


@quick
@given(st.integers(0, 999), st.sampled_from([1, 2, np.inf]), st.sampled_from([1, 2]))
def test_the_wasserstein_distance_is_the_best_assignment(seed, norm, order):
    a, b = np.random.default_rng(seed).normal(size=(2, 20, 3))
    costs = np.linalg.norm(a[:, None] - b, norm, axis=2) ** order
    expected = costs[optimize.linear_sum_assignment(costs)].mean() ** (1 / order)
    even = np.full(20, 0.05)
    assert wasserstein(a, even, b, even, norm, order) == pytest.approx(expected, rel=1e-7)


@quick
@given(st.integers(0, 999), st.booleans())
def test_a_moment_matrix_comes_apart_inside_its_region(seed, in_triangle):
    inside = np.random.default_rng(seed).dirichlet(np.full(3, 0.3), 6)[:, :2]
    vectors = np.column_stack([inside, np.ones(6)])
    sides = np.array([[1.0, 0, 0], [0, 1, 0], [-1, -1, 1]])[: 3 * in_triangle]
    disc = np.diag([-1.0, -1, 1])[None][: not in_triangle]
    matrix, region = vectors.T @ vectors / 6, Region(np.arange(2), sides, sides[:0], disc, [])
    found = decompose(matrix, region, 1e-12, search=True)
    assert found.T @ found == pytest.approx(matrix, abs=1e-6)
    assert (found @ sides.T >= -1e-6).all()
    assert (np.einsum("ki,fij,kj->kf", found, disc, found) >= -1e-6).all()


def test_the_checks_import_nothing_of_the_compiler():
    files = list(Path(inspect.getfile(Script)).parent.rglob("*.py"))
    allowed = "certificate.check", "ir.", "syntax", "data.", "backends."
    for file in files:
        for module in re.findall(r"(?:from|import) droc\.([\w.]+)", file.read_text("utf-8")):
            assert module.startswith(allowed), file.name
    seen = {file.stem for file in files}
    assert {"interpreter", "quadrature", "risk_measures", "distances"} <= seen


@pytest.mark.parametrize("goal", ["sup(E[z])", "sup(z)"])
def test_a_fact_without_a_check_is_never_verified(monkeypatch, goal):
    source = f"random z {{ symmetric(z, center = 1); 0 <= z <= 2 }}\nevaluate {goal}"
    monkeypatch.setattr(checker, "_own_checks", dict)
    (report,) = droc.solve(source=source).verify()
    assert not report.verified and "`symmetric` cannot be checked" in report.note


def test_a_function_without_a_value_is_never_verified(monkeypatch):
    monkeypatch.delitem(FUNCTIONS, "pos")
    (report,) = droc.solve(source="random z { 0 <= z <= 2 }\nevaluate sup(E[pos(z - 1)])").verify()
    assert not report.verified and "`pos` cannot be checked" in report.note
