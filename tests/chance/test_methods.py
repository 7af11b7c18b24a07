"""`using`, levels, strictness, families, and what is refused."""

import numpy as np
import pytest
from expectations import CASES, value

import droc

CHEBYSHEV = "var x\nrandom z { E[z] == 10; std(z) <= 2 }\nminimize x\n"
BOUNDED = "var x >= 0\nrandom z { E[z] == 10; 0 <= z <= 30 }\nminimize x\n"
DATA = "random z { z ~ empirical([1, 2, 3, 4, 5, 6, 7, 8, 9, 10]) }\nminimize x\n"
DESCENT = CASES / "probability" / "joint_product_mix_descent.dro"


def test_descent_improves_on_its_start():
    start = droc.solve(CASES / "probability" / "joint_product_mix_cvar.dro")
    found = droc.solve(DESCENT)
    assert start.objective == pytest.approx(222.289, abs=1e-3)
    assert found.objective == pytest.approx(227.92, abs=0.02)
    assert found.guarantee == "heuristic"


def test_descent_has_no_single_program():
    with pytest.raises(droc.DrocError, match="no single program"):
        droc.compile(DESCENT)


def test_descent_closes_the_gap_of_cvar_on_scenarios():
    assert value(f"var x integer\n{DATA}P[z <= x] >= 0.8 using descent", "heuristic") == 8


def test_descent_goes_on_where_cvar_is_infeasible():
    source = f"var x <= 8.5\n{DATA}P[z <= x] >= 0.8 using "
    assert droc.solve(source=source + "cvar").status == "infeasible"
    assert 8 - 1e-6 <= value(source + "descent", "heuristic") <= 8.5


def test_using_is_obeyed_where_an_exact_form_exists():
    source = """
        var x[2]
        random z[2] { E[z] == 0; E[abs(z)] <= [1, 4] }
        minimize sum(x)
        P[z <= x] >= 0.9"""
    assert value(source) == pytest.approx(45)
    assert value(source + " using bonferroni", "conservative") == pytest.approx(50)
    assert value(source + " using cvar", "conservative") == pytest.approx(50)
    assert value(f"var x\n{DATA}P[z <= x] >= 0.8 using cvar", "conservative") == pytest.approx(9.5)


def test_using_ends_with_its_statement():
    source = f"var x\n{DATA}P[z <= x] >= 0.8 using cvar".replace(
        "minimize x", "minimize x + VaR(z, 0.2)"
    )
    assert value(source, "conservative") == pytest.approx(9.5 + 8)


@pytest.mark.parametrize(
    ("facts", "event", "reason"),
    [
        ("E[z] == 0; E[abs(z)] <= 1", "z*x <= 1", "decisions multiply random variables"),
        ("E[z] == 1; E[abs(z - 1)] <= 1; z >= 0", "z <= 9 - x", "not cones about one point"),
        ("E[z] == 0; abs(z) <= 1", "z <= 9 - x", "NP-hard"),
        ("symmetric(z, center = 0); E[abs(z)] <= 1", "z <= 20 - x", "symmetric"),
        ("wasserstein(z, [[0, 1]]) <= 0.1", "z @ x <= 1", "Wasserstein"),
    ],
)
def test_the_warning_says_why_no_form_is_exact(facts, event, reason):
    source = f"var x[2] >= 0\nrandom z[2] {{ {facts} }}\nmaximize sum(x)\nP[{event}] >= 0.9"
    (warning,) = droc.compile(source=source).warnings
    assert warning.startswith("line 4: conservative") and reason in warning


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (BOUNDED + "P[z <= x] >= 1", 30),
        (BOUNDED + "P[z > x] <= 0", 30),
        (BOUNDED + "P[z <= x] >= 0", 0),
        (CHEBYSHEV + "P[z >= x] <= 0.1", 16),
        (CHEBYSHEV + "inf(P[z <= x]) >= 0.9", 16),
        (CHEBYSHEV + "P[z <= x and x >= 17 and z <= inf] >= 0.9", 17),
        (CHEBYSHEV + "P[z > x or z < 20 - x] <= 0.25", 14),
        (CHEBYSHEV + "P[max(z, 20 - z) <= x] >= 0.75", 14),
        (CHEBYSHEV + "P[z <= x or 2*z - 11 <= x] >= 0.9", 16),
        (CHEBYSHEV + "P[z <= sqrt(x)] >= 0.9", 256),
        (CHEBYSHEV + "P[(z - x)^2 <= 49] >= 0.9", 9),
        (CHEBYSHEV + "P[exp(z/10) <= x] >= 0.9", np.exp(1.6)),
        (CHEBYSHEV + "VaR(z - x, [0.1, 0.5]) <= [0, -5]", 17),
        (BOUNDED.replace("x >= 0", "x integer") + "P[z >= x] <= 0.1", 31),
        (BOUNDED.replace("x >= 0", "x integer") + "P[z >= x] <= 0.5", 20),
        (f"var x integer\n{DATA}P[z > x] <= 0.2", 8),
        (f"var x integer\n{DATA}P[z >= x] <= 0.2", 9),
    ],
)
def test_ways_to_write_a_constraint(source, expected):
    solution = droc.solve(source=source)
    assert (solution.guarantee, solution.warnings) == ("exact", [])
    assert solution.objective == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_a_strict_event_stays_off_the_quantile():
    assert 8 < value(f"var x\n{DATA}P[z < x] >= 0.8") < 8 + 1e-5


@pytest.mark.parametrize(
    "source",
    [BOUNDED + "P[z*x < 60] >= 0.9", CHEBYSHEV + "P[z*x > 0] >= 0.9"],
    ids=["mass held on the edge", "a row that can vanish"],
)
def test_a_strict_event_warns_where_ties_matter(source):
    assert "strict" in droc.compile(source=source).warnings[0]


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("P[z <= x] >= 95", "between 0 and 1"),
        ("P[z <= x] <= -0.1", "between 0 and 1"),
        ("P[z <= x] >= 1 - x/100", "constant level"),
        ("P[z <= x or z >= 40] >= 0.9", "union"),
        ("P[x <= z <= x + 1] <= 0.1", "union"),
        ("VaR(z, 0.1) + VaR(z, 0.2) <= x using descent", "stands alone"),
    ],
)
def test_refusals_name_the_line_and_the_cause(statement, words):
    with pytest.raises(droc.DrocError, match=words) as caught:
        droc.solve(source=CHEBYSHEV + statement)
    assert caught.value.line == 4


def test_a_family_is_one_batch_of_second_order_cones():
    rows = np.random.default_rng(0).random((40, 3))
    source = """
        param A[K, 3]
        var x[3] >= 0
        random z[3] { E[z] == 1; cov(z) << 0.01*eye(3) }
        maximize sum(x)
        P[A[i] @ (z*x) <= 10] >= 0.9 for i in range(K)
    """
    program = droc.compile(source=source, data={"A": rows})
    assert [(cone.kind, cone.count) for cone in program.K][1:] == [("second_order", 40)]
    loads = rows * program.solve()["x"]
    assert (loads.sum(axis=1) + 0.3 * np.linalg.norm(loads, axis=1)).max() == pytest.approx(10)


def test_members_of_one_statement_get_their_own_rules():
    source = """
        var x[2]
        random z { E[z] == 10; std(z) <= 2 }
        random u { u ~ empirical([1, 2, 20]) }
        minimize sum(x)
        VaR([z, u] - x, [0.1, 0.4]) <= 0
    """
    assert value(source) == pytest.approx(16 + 2)
