"""A rule with a wrong sign or factor must not verify, on the main path or in a shortcut."""

import inspect
import sys

import pytest

import droc
from droc.ambiguity.symmetry import mirrored_pairs
from droc.ambiguity.wasserstein import duality, shared_multipliers
from droc.atoms import risk
from droc.passes.chance import table
from droc.passes.duality import projection
from droc.passes.elimination import folding

SPREAD = "random r[2] { E[r] == [1, 2]; cov(r) << [[1, 0], [0, 4]] }\n"
BALL = "random r[2] { wasserstein(r, [[1, 2], [0, 3], [2, -1]], norm = 1) <= 0.3; FACT }\n"
PORTFOLIO = "var x[2] >= 0\nsum(x) == 1\n"
RISK = PORTFOLIO + "minimize sup(CVaR(-r @ x, 0.2))"
LIMIT = "var x[2] >= 0\nCVaR(1 - r @ x/2, 0.2) <= 2\nx <= 9\nmaximize sum(x)"
BOX = "random z[2] { -1 <= z <= 3 }\nvar x[2]\nx >= -1\n(z + [4, 5]) @ x <= 6\nmaximize sum(x)"
SIGNED = "random z { -1 <= z <= 3 }\nvar x >= 0\n(z + 4)*x <= 6\nmaximize x"
CHANCE = SPREAD + "var x[2] >= 0\nP[r @ x <= 9] >= 0.9\nmaximize sum(x)"
RESCALED = "[(event, g, %s * tail) for event, g, tail in chances]))"

MUTATIONS = {
    "projection, objective": (
        projection.bound_along,
        "level + curve",
        "level + curve/2",
        SPREAD + RISK,
    ),
    "projection, loose": (
        projection.bound_along,
        "level + curve",
        "level + 2*curve",
        SPREAD + LIMIT,
    ),
    "projection, unsafe": (
        projection.bound_along,
        "level + curve",
        "level + 0.9*curve",
        SPREAD + LIMIT,
    ),
    "projection, inside a sum": (
        projection.bound_along,
        "level + curve",
        "level + 0.99*curve",
        SPREAD + RISK + "*2 + x[0]",
    ),
    "shared multipliers": (
        shared_multipliers._mean_of_largest,
        "tops[row] - values",
        "tops[row] - values + 0.1",
        BALL.replace("FACT", "") + RISK,
    ),
    "folding, sign": (folding.fold, "(size * reach)", "(-size * reach)", SIGNED),
    "folding, loose": (folding.fold, "(size * reach)", "(size * 1.1 * reach)", BOX),
    "Wasserstein": (
        duality._terms,
        "(ball.radius / unit)",
        "(2 * ball.radius / unit)",
        BALL.replace("FACT", "sum(r) <= 50") + RISK,
    ),
    "CVaR": (risk._cvar, "loss - t", "-loss - t", SPREAD + RISK),
    "mirror": (
        mirrored_pairs.mirrored,
        "2 * symmetry.centre - symbols",
        "2 * symmetry.centre + symbols",
        "random z { symmetric(z, center = 1); 0 <= z <= 5 }\nevaluate sup(E[pos(z - 1)])",
    ),
    "chance, unsafe": (table.require_all, "chances))", RESCALED % 1.2, CHANCE),
    "chance, loose": (table.require_all, "chances))", RESCALED % 0.8, CHANCE),
}


def mutate(monkeypatch, function, old, new):
    source = inspect.getsource(function)
    assert old in source
    module, made = sys.modules[function.__module__], {}
    exec(source.replace(old, new, 1), vars(module), made)
    monkeypatch.setattr(function, "__code__", made[function.__name__].__code__)


@pytest.mark.parametrize("name", MUTATIONS)
def test_a_wrong_rule_fails(monkeypatch, name):
    function, old, new, source = MUTATIONS[name]
    right = droc.solve(source=source)
    assert right.verify() and all(report.verified for report in right.verify())
    mutate(monkeypatch, function, old, new)
    wrong = droc.solve(source=source)
    assert (wrong.status, wrong.guarantee) == ("optimal", "exact")
    assert wrong.objective != pytest.approx(right.objective, rel=1e-4)
    failed = [report for report in wrong.verify() if not report.verified]
    assert failed and failed[0].note
