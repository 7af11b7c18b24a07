"""Facts, decisions, mixtures and methods, against computations in monomials on an interval."""

import pickle
import sys

import numpy as np
import pytest
from expectations import CASES, value
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from scipy import linalg, optimize

import droc
from droc.examples import density_tables
from droc.ir.errors import LimitError, ModelError, NoRuleError

Z = Polynomial([0, 1])
UNIT = "random z { z ~ sos_density(uniform(0, 1), degree = 6) }\n"
SQUARE = "var x[2]\nrandom z[2] { z ~ sos_density(uniform(0, 1), degree = 4) }\n"


def matrix(f, low=0.0, high=1.0, order=4):
    """Of f on an interval, for the uniform reference on [0, 1]."""
    sums = [(f * (Z - 0.5) ** k).integ(lbnd=low)(high) for k in range(2 * order - 1)]
    return linalg.hankel(sums[:order], sums[order - 1 :])


def top(loss):
    return linalg.eigvalsh(loss, matrix(Z**0, order=len(loss)))[-1]


def least(function, low=-30.0, high=30.0):
    options = {"xatol": 1e-10}
    return optimize.minimize_scalar(function, bounds=(low, high), options=options).fun


def status(law, facts):
    source = f"random z {{ z ~ sos_density({law}); {facts} }}\nevaluate sup(E[z])"
    return droc.solve(source=source).status


@pytest.mark.parametrize(
    ("fact", "function", "least_multiplier"),
    [
        ("E[z^3] == 0.2", matrix(Z**3 - 0.2), -30),
        ("E[z^2] >= 0.1", matrix(0.1 - Z**2), 0),
        ("E[abs(z - 0.4)] <= 0.2", matrix(Z - 0.6, 0.4) + matrix(0.2 - Z, 0, 0.4), 0),
        ("E[pos(z - 0.5)] == 0.1", matrix(Z - 0.5, 0.5) - matrix(0.1 * Z**0), -30),
        ("E[z | z >= 0.5] <= 0.7", matrix(Z - 0.7, 0.5), 0),
        ("P[z >= 0.9 | z >= 0.5] <= 0.1", matrix(Z**0, 0.9) - 0.1 * matrix(Z**0, 0.5), 0),
    ],
)
def test_one_fact_agrees_with_a_search_over_its_multiplier(fact, function, least_multiplier):
    want = least(lambda y: top(matrix(Z**0, 0.8) - y * function), least_multiplier)
    source = UNIT.replace("}", f"; {fact} }}") + "evaluate sup(P[z >= 0.8])"
    assert value(source) == pytest.approx(want, abs=1e-6)


@pytest.mark.parametrize(
    ("objective", "loss"),
    [
        ("E[(x - z)^2]", lambda x: matrix((x - Z) ** 2)),
        ("E[(x*z - 1)^4]", lambda x: matrix((x * Z - 1) ** 4)),
        ("E[z*(x - z^2)^2]", lambda x: matrix(Z * (x - Z**2) ** 2)),
        ("E[(z - 0.01)*(x - 1)^2] + x", lambda x: matrix((Z - 0.01) * (x - 1) ** 2 + x)),
        ("E[x*z - (1 + z)*log(x)]", lambda x: matrix(x * Z - (1 + Z) * np.log(x))),
        ("E[pos(z - 0.5)*(x - z)^2]", lambda x: matrix((Z - 0.5) * (x - Z) ** 2, 0.5)),
        (
            "E[x*(pos(z - 0.5) - z^2) + z*x^2]",
            lambda x: matrix(x * (Z - 0.5), 0.5) + matrix(Z * x**2 - x * Z**2),
        ),
        ("E[norm([x*z - 1, x - z])^2]", lambda x: matrix((x * Z - 1) ** 2 + (x - Z) ** 2)),
        (
            "E[quad_form([x, 1 - x], [[1 + z, z], [z, 2]])]",
            lambda x: matrix((1 + Z) * x**2 + 2 * Z * x * (1 - x) + 2 * (1 - x) ** 2),
        ),
        ("E[quad_over_lin(z, x)] + x", lambda x: matrix(Z**2 / x + x)),
    ],
)
def test_one_decision_agrees_with_a_line_search(objective, loss):
    want = least(lambda x: top(loss(x)), 1e-3, 5)
    assert value(f"var x\n{UNIT}minimize {objective}") == pytest.approx(want, rel=2e-6)


@pytest.mark.parametrize(("centre", "unit"), [(0, 1), (1e5, 1e4), (1e-5, 1e-6), (1e6, 1)])
def test_spread_follows_the_units(centre, unit):
    want = least(lambda t: top(matrix((Z - t) ** 2)))
    law = f"random z {{ z ~ sos_density(uniform({centre}, {centre + unit}), degree = 6) }}\n"
    assert value(law + "evaluate sup(variance(z))") / unit**2 == pytest.approx(want, rel=1e-5)
    assert value(law + "evaluate sup(std(z))") / unit == pytest.approx(want**0.5, rel=1e-5)


def test_a_normal_portfolio_has_the_reference_s_weights():
    # Every direction of a normal law sees the same densities, so only its deviation matters.
    sigma = np.array([1.0, 2.0, 3.0])
    one = value("random z { z ~ sos_density(normal(0, 1), degree = 4) }\nevaluate sup(std(z))")
    solution = droc.solve(
        source="var x[3]\nsum(x) == 1\n"
        "random z[3] { z ~ sos_density(normal(5, [1, 2, 3]), degree = 4) }\nminimize std(x @ z)"
    )
    assert solution.objective == pytest.approx(one / np.sqrt((sigma**-2).sum()), rel=1e-6)
    assert solution["x"] == pytest.approx(sigma**-2 / (sigma**-2).sum(), abs=1e-3)


def test_each_row_of_a_vector_faces_its_own_density():
    got = value(f"var x[2]\n{UNIT}E[(x - [z, z^2])^2] <= 0.4\nmaximize sum(x)")
    ends = [
        optimize.brentq(lambda x, f=f: top(matrix((x - f) ** 2)) - 0.4, 0.5, 2) for f in (Z, Z**2)
    ]
    assert got == pytest.approx(sum(ends), abs=1e-6)


def test_a_regime_with_a_density_stands_beside_one_with_moments():
    got = value(
        "random z {\n regime 0.3 { z ~ sos_density(uniform(0, 1), degree = 6) }\n"
        " regime 0.7 { E[z] == 0; E[z^2] <= 1 }\n}\nevaluate sup(P[z >= 0.8])"
    )
    assert got == pytest.approx(0.3 * top(matrix(Z**0, 0.8)) + 0.7 / 1.64, abs=1e-6)


def test_components_follow_the_order_of_the_fact():
    law = "concat(u, z) ~ sos_density(uniform([0, 10], [1, 20]), degree = 6)"
    assert value(f"random z, u {{ {law} }}\nevaluate sup(E[z])") == pytest.approx(
        10 + 10 * top(matrix(Z))
    )


@pytest.mark.parametrize(("axes", "free"), [("range(2)", False), ("range(1)", True)])
def test_a_fine_histogram_of_the_reference_forces_independence(axes, free):
    bins = f"P[k/8 <= z[i] <= (k + 1)/8] == 1/8 for k in range(8) for i in {axes}"
    solution = droc.solve(
        source=f"random z[2] {{ z ~ sos_density(uniform(0, 1), degree = 6); {bins} }}\n"
        "evaluate sup(E[z[0]*z[1]])"
    )
    assert solution.objective == pytest.approx((top(matrix(Z)) if free else 0.5) / 2, abs=1e-6)
    assert any("independent" in warning for warning in solution.warnings)


def test_a_coarse_histogram_leaves_room():
    bins = "P[k/6 <= z <= (k + 1)/6] == 1/6 for k in range(6)"
    solution = droc.solve(source=UNIT.replace("}", f"; {bins} }}") + "evaluate sup(P[z >= 0.95])")
    assert solution.objective > 0.051 and not solution.warnings


@pytest.mark.parametrize(
    ("law", "facts", "want"),
    [
        # The largest mean is the Gauss node 0.8872983.
        ("uniform(0, 1), degree = 4", "E[z] >= 0.8873", "empty_ambiguity_set"),
        ("uniform(0, 1), degree = 4", "E[z] >= 0.88729", "optimal"),
        ("uniform(0, 1), degree = 30", "P[z >= 0.5] == 1", "empty_ambiguity_set"),
        ("normal(0, 1), degree = 30", "E[pos(z - 2)] <= 0", "empty_ambiguity_set"),
        ("arcsine(0.1, 0.7), degree = 4", "P[z >= 0.1] == 1", "optimal"),
        ("uniform(0, 1), degree = 4", "E[(z - 0.5)^2] <= 0", "empty_ambiguity_set"),
        ("uniform(0, 1), degree = 8", "marginals(z); E[z] == 0.51", "empty_ambiguity_set"),
    ],
)
def test_empty_sets_are_told_from_thin_ones(law, facts, want):
    assert status(law, facts) == want


@settings(derandomize=True, deadline=None, max_examples=12)
@given(
    st.sampled_from(
        [
            ("uniform(-1, 1)", "abs(z) <= 1", 0),
            ("arcsine(-1, 1)", "abs(z) <= 1", 0),
            ("ellipsoid(0, 1)", "norm(z) <= 1", 0),
            ("simplex()", "z >= 0; sum(z) <= 1", 1 / 3),
            ("exponential(2)", "z >= 0", 0.5),
            ("lognormal(-0.125, 0.5)", "z >= 0", 1),
        ]
    ),
    st.tuples(st.integers(1, 4), st.integers(-2, 3)),
    st.integers(1, 8),
    st.sampled_from(["P[{} >= {}]", "E[pos({} - {})]"]),
)
def test_the_bound_rises_with_the_degree_to_that_without_a_density(reference, slopes, level, form):
    law, support, mean = reference
    objective = form.format(f"{list(slopes)} @ z", level / 4)
    laws = [f"z ~ sos_density({law}, degree = {degree})" for degree in (0, 2, 4, 6)]
    bounds = [
        value(f"random z[2] {{ {each}; E[z] == {mean} }}\nevaluate sup({objective})")
        for each in (*laws, support)
    ]
    assert np.diff(bounds).min() >= -2e-6


@pytest.mark.parametrize("hidden", [False, True], ids=["as installed", "without CVXOPT"])
def test_the_portfolio_at_degree_40(hidden, monkeypatch):
    if hidden:
        monkeypatch.setitem(sys.modules, "cvxopt", None)
    source = (CASES / "density/shortfall_degree_30.dro").read_text("utf-8")
    solution = droc.solve(source=source.replace("degree = 30", "degree = 40"))
    assert solution.objective == pytest.approx(0.6410851, abs=2e-7)
    assert not (hidden and solution.solver == "cvxopt")


def test_the_eigenvalue_is_also_a_conic_program():
    source = UNIT + "evaluate inf(2 - 3*(E[z^3 - z] + P[z <= 0.2]))"
    want = 2 - 3 * top(matrix(Z**3 - Z) + matrix(Z**0, 0, 0.2))
    direct, conic = droc.solve(source=source), droc.compile(source=source).solve()
    assert direct.solver == "eigenvalue" != conic.solver
    assert direct.problem_class == conic.problem_class == "SDP"
    assert [direct.objective, conic.objective] == pytest.approx([want, want], abs=1e-7)
    assert droc.solve(source=source, solver="scs").solver == "scs"


def test_steps_agree_with_reweighted_monomials():
    weight = Z**0
    for _ in range(3):
        values, vectors = linalg.eigh(matrix(weight, 0.8, order=3), matrix(weight, order=3))
        weight = weight * Polynomial(vectors[:, -1])(Z - 0.5) ** 2
    source = UNIT.replace("6", "4, steps = 3") + "evaluate sup(P[z >= 0.8])"
    assert value(source, "heuristic") == pytest.approx(values[-1], abs=1e-8)
    with pytest.raises(NoRuleError, match="no single conic program"):
        droc.compile(source=source)


@pytest.mark.parametrize(
    ("source", "kind", "reason"),
    [
        (SQUARE + "P[z[0] <= x[0]] >= 0.9\nminimize x[0]", NoRuleError, "moves with"),
        (SQUARE + "minimize CVaR(x @ z, 0.1)", NoRuleError, "moves with"),
        (SQUARE + "minimize E[pos(z[0] - x[0])^2]", NoRuleError, "moves with"),
        (SQUARE + "minimize E[(x[0] - z[0])^3]", NoRuleError, "joins decisions"),
        (SQUARE + "minimize E[(z[0] - 0.5)*x[0]^2]", NoRuleError, "negative under others"),
        (SQUARE + "minimize E[(z[0] - 0.5)*(x[0] - z[1])^2]", NoRuleError, "convex"),
        (SQUARE + "maximize E[(x[0] - z[1])^2]", NoRuleError, "convex"),
        (SQUARE + "maximize E[z[0]*x[0]^2]", ModelError, "not convex"),
        (SQUARE + "minimize E[x[0]*exp(z[0])]", NoRuleError, "not a polynomial"),
        (SQUARE + "minimize P[z[0]*z[1] <= 0.5]", NoRuleError, "curved"),
        (SQUARE.replace("4", "4, steps = 2") + "minimize E[x @ z]", ModelError, "`evaluate` only"),
        (UNIT.replace("6", "4, steps = 2") + "evaluate sup(z)", NoRuleError, "one worst case"),
        (UNIT.replace("z {", "z, u {") + "evaluate sup(E[z*u])", NoRuleError, "all of `u`"),
        (
            UNIT.replace("}", "; regime 1 { E[z] <= 1 } }") + "evaluate sup(E[z])",
            NoRuleError,
            "whole mixture",
        ),
        (UNIT.replace("6", "1000") + "evaluate sup(E[z])", LimitError, "degree of a density"),
        (UNIT.replace("6", "6, steps = 999") + "evaluate sup(E[z])", LimitError, "all its steps"),
        (UNIT.replace("z {", "z[150] {") + "evaluate sup(E[z[0]])", LimitError, "basis"),
        (SQUARE.replace("4", "70") + "minimize E[x @ z]", LimitError, "matrix inequality"),
        (UNIT.replace("z {", "z[12] {") + "evaluate sup(P[sum(z) <= 5])", LimitError, "integrated"),
        (UNIT + "evaluate sup(E[z^900])", LimitError, "degree of a polynomial"),
    ],
)
def test_refusals_give_their_reason(source, kind, reason):
    with pytest.raises(kind, match=reason) as caught:
        droc.solve(source=source)
    assert caught.value.line is not None


def test_the_script_prints_the_first_rows_of_the_tables(capsys):
    density_tables.main(["--table", "3", "--table", "4", "--max-r", "1", "--max-steps", "2"])
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["1", "0.39428", "0.47117"] in rows and ["inf", "0.69231"] in rows
    assert ["1", "0.14323", "0.02255", "0.00170", "0.00170", "0.00170"] in rows


def test_a_verified_solution_pickles():
    source = "random z { z ~ sos_density(uniform(0, 1), degree = 4) }\nevaluate sup(E[z])"
    solution = droc.solve(source=source)
    solution.verify()
    assert pickle.loads(pickle.dumps(solution)).objective == pytest.approx((1 + 0.6**0.5) / 2)
