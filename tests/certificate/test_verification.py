"""Verification of whole models, against closed forms where there is one."""

import json
import pickle

import numpy as np
import pytest
from expectations import case_name, cases, outcome

import droc

DEMAND = "random z { z >= 0; E[z] == 100; std(z) <= 20 }\n"
WEIGHTS = "var x[n] >= 0\nsum(x) == 1\n"
Y = np.random.default_rng(1).normal(1, 2, (12, 6)).round(2)


def reports(source):
    data = {"Y": Y} if "Y" in source else {}
    solution = droc.solve(source="param Y[N, n]\n" * bool(data) + source, data=data)
    assert solution.status == "optimal"
    return solution.verify()


def only(source):
    (report,) = reports(source)
    return report


@pytest.mark.parametrize(
    "path", cases("core", "expectation", "probability", "scenarios")[::4], ids=case_name
)
def test_an_exact_case_verifies(path):
    solution = outcome(path)
    if isinstance(solution, droc.DrocError) or solution.status != "optimal":
        return
    for report in solution.verify():
        assert report.verified or solution.guarantee != "exact" and report.note, report
    json.dumps(solution.to_dict(), allow_nan=False)


MODELS = {
    "nested": DEMAND + "var x\nminimize x + 3*sup(E[pos(z - x + sup(E[pos(z - 110)]))])",
    "a let function": DEMAND
    + "let risk(X) = sup(CVaR(X, 0.1))\nvar x\nminimize risk(abs(z - x)) + risk(-z)/9",
    "a maximum of means": DEMAND + "var x\nminimize sup(max(E[pos(z - x)], E[2*pos(x - z)]))",
    "two random sides": DEMAND + "var x\nE[pos(z - x)] <= 0.05*E[z]\nminimize x",
    "two blocks": DEMAND
    + "random u { 0 <= u <= 5; E[u] == 2 }\nvar x\n"
    + "minimize sup(E[pos(z - x)] + CVaR(pos(x - 50*u), 0.3)/10)",
    "an outcome beside a mean": DEMAND
    + "random u { 0 <= u <= 5 }\nvar x\nE[pos(z - x)] + u <= 7\nminimize x",
    "an equality": "random z[2] { 0 <= z <= 1; sum(z) == 1 }\nvar x[2]\nz @ x == 3\n"
    "minimize sum_squares(x)",
    "a matrix": "random z[2] { -1 <= z <= 1 }\nvar t\nt*eye(2) >> [[z[0], z[1]], [z[1], 1]]\n"
    "minimize t",
    "recourse": "random d[2] { 0 <= d <= 10; E[d] == [3, 4] }\nvar s[2] >= 0\n"
    "var y[2] adapts(d) >= 0\ny >= d - s\nminimize sum(s) + sup(E[3*sum(y)])",
    "small units": "random z { z >= 0; E[z] == 1e-5; std(z) <= 2e-6 }\nvar x\n"
    "minimize E[5*x - 12*min(x, z)]",
    "an integer": DEMAND + "var x integer >= 0\nE[pos(z - x)] <= 3\nminimize x",
    "mass outside a child set": "random z[3] { -5 <= z <= 5; E[z] == 0; P[abs(z) <= 1] <= 0.2 }\n"
    "evaluate sup(E[z[0] + 1])",
    "conditions": "random z { 0 <= z <= 10; E[z] == 4; E[z | z >= 5] <= 7 }\n"
    "evaluate sup(E[pos(z - 6)])",
    "a cut disc": "random z[2] { norm(z) <= 2; z[0] >= -0.5; E[z] == [0.2, 0.1]\n"
    "cov(z) == [[0.5, 0.1], [0.1, 0.6]] }\nevaluate sup(E[max(z[0], z[1], 0.3)])",
    "many groups": "random z[30] { z >= 0; E[z] == linspace(5, 9, 30); std(z) == 2 }\n"
    "var x[30]\nminimize E[sum(x - 3*min(x, z))]",
    "partial symmetry": "random z, u { symmetric(z, center = 2); -3 <= z <= 9; 0 <= u <= 3\n"
    "E[u] == 1; E[abs(z - 2)] <= 1 }\nevaluate sup(E[pos(z + u - 4)])",
    "a shared unknown": "random z { var m >= 0, <= 2; regime 0.5 { E[z] == m; -9 <= z <= 9 }\n"
    "regime 0.5 { E[z] == -m; -4 <= z <= 3 } }\nevaluate sup(E[abs(z - 1)])",
    "a loop of regimes": "random z { regime 1/3 for k in range(3) { param m = 10*k\n"
    "E[z] == m; std(z) <= k + 1 } }\nevaluate sup(CVaR(z, 0.2))",
    "scenarios and a range": "random z, u { z ~ empirical([1, 2, 5]); 0 <= u <= 4; E[u] == 1 }\n"
    "evaluate sup(E[pos(z + u - 4)])",
    "two balls": "random r[n] { wasserstein(r, Y) <= 2; wasserstein(r, Y[:5]) <= 3 }\n"
    "evaluate sup(E[max(r)])",
    "a ball along a line": "random r[n] { wasserstein(r, Y, norm = 3) <= 0.3 }\n"
    + WEIGHTS
    + "minimize CVaR(-r @ x, 0.2)",
    "a large ball in a box": "let S = concat(Y, Y/2, reshape(sin(range(1056)), [176, 6]))\n"
    "random r[n] { wasserstein(r, S, norm = 1) <= 0.1; r >= -9 }\n"
    + WEIGHTS
    + "minimize CVaR(-r @ x, 0.1)",
    "a large unknown": "random z { 0 <= z <= 1e7; var m; E[z] == m; 3e6 <= m <= 4.5e6 }\n"
    "evaluate sup(P[z >= 6e6])",
    "an exact covariance": "random r[n] { E[r] == mean(Y, axis = 0); cov(r) == sample_cov(Y) }\n"
    + WEIGHTS
    + "minimize VaR(-r @ x, 0.1)",
    "thresholds": "let U(y) = exp(y)\nlet V(y) = max(y, 3*y)\n"
    "random r[n] { r in rows(Y); chi2(r) <= 0.05 }\n"
    + WEIGHTS
    + "shortfall(-r @ x, V) <= 5\nsharpe(r @ x) >= 0.01\nminimize CE(-r @ x, U)",
    "a jump at the edge": "random z { 0 <= z <= 100; E[z] == 60 }\nvar x\nP[z <= x] >= 0.9\n"
    "minimize x",
    "a moving disc": "random z[2] { E[z] == [1, 2]; cov(z) << diag([1, 2]) }\nvar c[2]\n"
    "P[sum_squares(z - c) <= 49] >= 0.9\nminimize c[0]",
    "no position": "random r { E[r] == 0.05; std(r) <= 1 }\nvar x >= 0\nminimize CVaR(-r*x, 0.1)",
    "rays": "random z { unimodal(z, mode = 5, alpha = 0.5); E[z] == 5.5; std(z) <= 2 }\n"
    "evaluate sup(CVaR(z, 0.1))",
    "a density": "random z[2] { z ~ sos_density(ellipsoid([1, 1], [[1, 0.3], [0, 2]]), degree = 4)"
    " }\nevaluate sup(E[pos(z[0] - z[1])])",
    "six dimensions": "random z[6] { z ~ sos_density(normal(0, 1), degree = 2) }\n"
    "evaluate sup(E[sum(z)^2])",
}


@pytest.mark.parametrize("name", MODELS)
def test_the_gap_closes(name):
    found = reports(MODELS[name])
    assert found
    for report in found:
        assert report.verified, report
        assert report.attained == pytest.approx(report.bound, rel=1e-5, abs=1e-6)
        assert report.fact_violation <= 1e-6


def test_a_solution_survives_pickling():
    source = "random z { z ~ empirical([-1, 1]) }\nlet U(y) = pos(y + 5)^2\nvar x >= 1\n"
    solution = pickle.loads(pickle.dumps(droc.solve(source=source + "minimize CE(z + x, U)")))
    assert solution.verify()[0].attained == pytest.approx(np.sqrt((25 + 49) / 2) - 5)


def test_scarfs_two_points():
    report = only(DEMAND + "evaluate sup(E[pos(z - 115)])")
    assert (report.label, report.line, report["bound"]) == ("objective", 2, pytest.approx(5))
    found = report.to_dict()["distribution"]
    assert found["kind"] == "atoms"
    assert found["values"]["z"] == pytest.approx([90, 140], rel=1e-4)
    assert found["probabilities"] == pytest.approx([0.8, 0.2], rel=1e-4)


def test_each_entry_has_a_report_and_a_slack_one_has_its_own_bound():
    found = reports(
        DEMAND + "var x[2]\nservice: E[pos(z - x)] <= [5, 2]\n"
        "loose: sup(E[pos(i*z - x[0])]) <= 900 for i in range(3)\nminimize sum(x)"
    )
    assert [r.label for r in found] == ["service[0]", "service[1]", "loose[1]", "loose[2]"]
    assert [r.bound for r in found[:3]] == [5, 2, pytest.approx(5)]
    assert all(r.verified for r in found)


def test_a_chance_constraint_is_reported_as_a_probability():
    tight, slack = reports(
        DEMAND + "var x\nP[z > x] <= 0.1\ninf(P[z <= x + 40]) >= 0.5\nminimize x"
    )
    assert (tight.bound, tight.attained) == (0.1, pytest.approx(0.1))
    assert slack.attained == pytest.approx(1 - 1 / (1 + 5**2))


def test_an_atom_lies_inside_an_open_event():
    report = only(DEMAND + "evaluate sup(P[z > 140])")
    assert report.verified and report.distribution.values["z"].max() > 140


def test_mass_that_escapes_is_said_to():
    report = only("random z { z >= 0; E[z] == 1 }\nevaluate sup(E[pos(z - 5)])")
    assert report.verified and "escapes to infinity" in report.note
    attained = only("random z { wasserstein(z, [1, 2, 9]) <= 1 }\nevaluate sup(E[pos(z - 5)])")
    assert attained.verified and attained.note is None


def test_a_conservative_rule_reports_what_is_attained():
    report = only(DEMAND + "var x\nP[abs(z - 100) <= x] >= 0.9 using bonferroni\nminimize x")
    assert not report.verified and "conservative" in report.note
    assert report.bound == 0.9 and report.attained == pytest.approx(1 - 1 / 19, rel=1e-5)


def test_samples_follow_the_distribution():
    sets = {
        "atoms": "z >= 0; E[z] == 2; std(z) == 1",
        "rays": "unimodal(z, mode = 1.5); E[z] == 2; std(z) == 1",
        "density": "z ~ sos_density(exponential(1), degree = 6); E[z] == 2; std(z) == 1",
        "mixture": "regime 0.5 { E[z] == 2.6; std(z) == 0.8 }\n"
        "regime 0.5 { E[z] == 1.4; std(z) == 0.8 }",
    }
    for kind, facts in sets.items():
        report = only(f"random z {{ {facts} }}\nevaluate sup(P[z >= 3.5])")
        assert report.verified and report.distribution.kind == kind
        z = report.distribution.sample(40_000, seed=3)["z"]
        assert z.shape == (40_000,)
        assert (z.mean(), z.std()) == pytest.approx((2, 1), abs=0.04)
        assert (z >= 3.5).mean() == pytest.approx(report.attained, abs=0.01)
        assert np.array_equal(*(report.distribution.sample(9, 5)["z"] for _ in range(2)))
    with pytest.raises(droc.DrocError, match="whole number"):
        report.distribution.sample(-1, 0)


def test_a_density_can_be_evaluated():
    found = only("random z { z ~ sos_density(uniform(0, 2), degree = 2) }\nevaluate sup(E[z])")
    z = np.array([-1, 0, 1, 2.0])
    expected = (1 + np.sqrt(3) * (z - 1)) ** 2 / 4 * (z >= 0)
    assert found.distribution.density(z=z) == pytest.approx(expected)


def test_a_table_in_a_let_is_not_read_again(tmp_path):
    (tmp_path / "y.csv").write_text("1,2\n3,5\n")
    (tmp_path / "m.dro").write_text(
        'let Y = load("y.csv")\nrandom z[2] { z in rows(Y) }\nevaluate sup(E[sum(z)])'
    )
    solution = droc.solve(tmp_path / "m.dro")
    (tmp_path / "y.csv").unlink()
    assert solution.verify()[0].attained == pytest.approx(8)


def test_a_long_chain_of_names():
    chain = "".join(f"let a{k + 1} = a{k} + 1\n" for k in range(500))
    solution = droc.solve(source=DEMAND + "let a0 = z\n" + chain + "evaluate sup(E[a500])")
    assert solution.verify()[0].attained == pytest.approx(600)
    assert solution.evaluate(z=[1, 3]).objective == pytest.approx(502)
