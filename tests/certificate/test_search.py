"""The search refutes planted bounds over every kind of set, and leaves right ones alone."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import droc
from droc.backends.options import SolveOptions
from droc.certificate.verification import verify

ROWS = "z in rows([1, 2, 4, 7]); "
SETS = {
    "moments": ("z >= 0; E[z] == 100; std(z) <= 20", "sup(E[pos(z - 115)])"),
    "a quantile": ("E[z] == 1; std(z) <= 2", "sup(VaR(z, 0.2))"),
    "a thin event": ("0 <= z <= 1e4; E[z] == 10", "sup(P[25 <= z <= 25.001])"),
    "a ball": ("wasserstein(z, [1, 2, 9], order = 2) <= 0.5", "sup(CVaR(z, 0.5))"),
    "symmetry": ("symmetric(z, center = 1); 0 <= z <= 5", "sup(E[pos(z - 1)])"),
    "a mode": ("unimodal(z, mode = 1); 0 <= z <= 5", "sup(P[z >= 3])"),
    "regimes": (
        "var w[2]; w <= 0.7; regime w[k] for k in range(2) { k <= z <= k + 2 }",
        "sup(E[z])",
    ),
    "kl": (ROWS + "kl(z) <= 0.1", "sup(EVaR(z, 0.7))"),
    "cressie_read": (ROWS + "cressie_read(z, theta = -1.5) <= 0.1", "sup(std(z))"),
    "ks": (ROWS + "ks(z) <= 0.1", "inf(E[z])"),
    "a norm": (ROWS + "norm(prob(z) - 0.25, 1) <= 0.2", "sup(mad_median(z))"),
    "an outcome": ("(z - 1)^2 <= 4", "sup(abs(z - 2))"),
}


def evaluated(facts, goal):
    return droc.solve(source=f"random z {{ {facts} }}\nevaluate {goal}")


def planted(solution, objective):
    answer = replace(solution._answer, objective=objective)
    return verify(solution.model, answer, SolveOptions()).reports[-1]


@pytest.mark.parametrize("name", SETS)
def test_a_bound_that_is_unsafe_by_a_hundredth_is_refuted(name):
    solution = evaluated(*SETS[name])
    right = solution.objective
    report = planted(solution, right * (0.99 if "sup" in SETS[name][1] else 1.01))
    assert not report.verified and "refuted" in report.note
    assert report.searched == pytest.approx(right, rel=0.01)
    assert abs(report.searched - report.bound) <= abs(right - report.bound) * 1.001


HAIRS = {
    "a mean at the edge": ("z >= 100; E[z] == 100", "sup(P[z > 100])"),
    "a sign that is forced": ("E[z] == 1; E[abs(z)] <= 1", "sup(P[z < 0])"),
    "no variance": ("E[z] == 1; E[z^2] <= 1", "sup(E[abs(z - 1)])"),
    "one edge in two spellings": ("0 <= z <= 1; P[z > 0.3] <= 0", "sup(P[3*z - 0.9 > 0])"),
    "a scenario with no mass": (ROWS + "kl(z, [0.5, 0.3, 0.2, 0]) <= 1", "sup(z)"),
}


@pytest.mark.parametrize("name", HAIRS)
def test_facts_missed_by_a_hair_buy_nothing(name):
    right = 4 * (name == "a scenario with no mass")
    report = planted(evaluated(*HAIRS[name]), right)
    assert "refuted" not in (report.note or "")
    assert report.searched is None or report.searched <= right + 1e-6


DEMAND = "random z { 0 <= z <= FAR; E[z] == 10; std(z) <= 2 }\n"
LOSS = "sup(E[pos(z - 11.5)])"
DISGUISES = {
    "a constant": DEMAND + f"evaluate 1e9 + {LOSS}",
    "a far bound": DEMAND.replace("FAR", "1e9") + f"evaluate {LOSS}",
    "a penalty": DEMAND + f"var s >= 0\nminimize 1e9*s + {LOSS}",
    "a constant inside": DEMAND + "evaluate sup(E[1e7 + pos(z - 11.5)])",
}


@pytest.mark.parametrize("name", DISGUISES)
def test_no_large_number_swallows_an_error(name):
    solution = droc.solve(source=DISGUISES[name].replace("FAR", "99"))
    assert planted(solution, solution.objective).verified
    assert not planted(solution, solution.objective + 0.01).verified


def test_small_units_do_not_swallow_an_error():
    source = "random z { 0 <= z <= 2e-9; E[z] == 1e-9 }\nvar x\nminimize x + 3*sup(E[pos(z - x)])"
    solution = droc.solve(source=source)
    assert solution.verify()[0].verified
    assert not planted(solution, 0.9 * solution.objective).verified


def test_every_row_of_a_large_family_is_searched():
    source = "random z[2] { norm(z) <= 1 }\nvar x[20]\nx >= z[0] + range(20)*z[1]\nminimize sum(x)"
    reports = droc.solve(source=source).verify()
    assert [r.searched for r in reports] == pytest.approx(np.hypot(1, range(20)), rel=0.01)
    assert all(report.verified for report in reports)


def test_the_search_imports_no_rule():
    seen = {
        node.module
        for file in (Path(verify.__code__.co_filename).parent / "search").glob("*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("droc")
    }
    assert {name.split(".")[1] for name in seen} == {"certificate", "ir", "syntax"}
    own = {name.split(".")[2] for name in seen if name.startswith("droc.certificate")}
    assert own == {"check", "search"}
