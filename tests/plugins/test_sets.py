"""Another package adds a kind of ambiguity set, which the compiler has never heard of."""

import numpy as np
import pytest
from scipy.optimize import linprog

import droc
from droc.ir.errors import DrocError, ModelError, NoRuleError
from droc.ir.plugins import plugins
from droc.passes import registry

SAMPLES = np.arange(1.0, 5.0)
BOX = "0 <= z <= 10"
MOMENTS = "E[z] == 2.5\nE[(z - 2.5)^2] <= 2"


def model(facts, goal):
    return f"param Y = [1, 2, 3, 4]\nrandom z {{\ncontaminated(z, Y) <= 0.1\n{facts}\n}}\n{goal}"


def worst_on_a_grid(loss):
    """The primal program under MOMENTS, in the weights of the contaminating distribution."""
    grid = np.linspace(-20, 25, 4501)

    def mean(f):
        return 0.9 * f(SAMPLES).mean() + 0.1 * f(grid)

    variance, rows = [mean(lambda z: (z - 2.5) ** 2)], [mean(lambda z: z), np.ones(len(grid))]
    return -linprog(-mean(loss), variance, [2], rows, [2.5, 1]).fun


@pytest.mark.parametrize(
    ("goal", "expected"),
    [
        ("evaluate sup(E[z])", 0.9 * 2.5 + 0.1 * 10),
        ("evaluate sup(P[z >= 3.5])", 0.9 / 4 + 0.1),
        ("evaluate sup(CVaR(z, 0.2))", (10 + 4) / 2),
        ("var x\nminimize sup(E[abs(z - x)])", 0.9 * 1 + 0.1 * 7),
    ],
)
def test_it_solves_to_the_closed_form(goal, expected):
    assert droc.solve(source=model(BOX, goal)).objective == pytest.approx(expected, abs=1e-6)


def test_no_shortcut_for_a_mean_and_a_variance_ignores_it():
    found = droc.solve(source=model(MOMENTS, "evaluate sup(E[pos(z - 2.5)])"))
    expected = worst_on_a_grid(lambda z: np.maximum(z - 2.5, 0))
    assert expected < np.sqrt(2) / 2 - 0.1  # Scarf's bound, which holds without the new fact
    assert (found.objective, found.guarantee) == (pytest.approx(expected, abs=1e-4), "exact")


def test_no_chance_rule_ignores_it():
    found = droc.solve(source=model(MOMENTS, "var x\nminimize x\nP[z <= x] >= 0.8"))
    # The sample 4 alone has more mass than the tail, and all beyond it has less.
    assert found.objective >= 4 - 1e-6
    assert found.guarantee != "exact" or found.objective == pytest.approx(4, abs=1e-4)


def test_an_almost_sure_constraint_is_not_called_exact():
    found = droc.solve(source=model(BOX, "var x\nminimize x\nz <= x"))
    assert (found.objective, found.guarantee) == (pytest.approx(10), "conservative")


def test_its_rule_is_explained():
    text = droc.compile(source=model(BOX, "evaluate sup(E[z])")).explain()
    assert "mix the samples with the worst distribution" in text


def test_its_hooks_verify_the_worst_case():
    (report,) = droc.solve(source=model(BOX, "evaluate sup(E[z])")).verify()
    assert report.verified


def test_without_a_check_nothing_is_verified(monkeypatch):
    monkeypatch.delitem(plugins("droc.fact_checks"), "contaminated")
    (report,) = droc.solve(source=model(BOX, "evaluate sup(E[z])")).verify()
    assert not report.verified
    assert "cannot be checked" in report.note


@pytest.mark.parametrize(
    ("facts", "error", "message"),
    [
        ("symmetric(z, 2.5)", NoRuleError, "no rule joins"),
        ("z in rows(Y)", NoRuleError, "no rule joins"),
        ("regime 0.5 { z >= 0 }\nregime 0.5 { z <= 9 }", NoRuleError, "of a whole mixture"),
        ("0 <= z <= 3", NoRuleError, "a sample lies outside the support"),
        ("contaminated(z, Y) >= 0.1", ModelError, "stands only as"),
        ("contaminated(z) <= 0.1", ModelError, "needs the argument `Y`"),
    ],
)
def test_what_it_does_not_accept_is_refused(facts, error, message):
    with pytest.raises(error, match=message):
        droc.solve(source=model(facts, "evaluate sup(E[z])"))


def test_an_entry_point_of_the_wrong_type_is_named(monkeypatch):
    monkeypatch.setitem(plugins("droc.structures"), "contaminated", len)
    with pytest.raises(DrocError, match="the plug-in `contaminated` is not"):
        droc.compile(source=model(BOX, "evaluate sup(E[z])"))


def test_its_word_is_not_reserved():
    text = "let contaminated(a) = 2*a\nrandom z { contaminated(z) <= 6 }\nevaluate sup(E[z])"
    assert droc.solve(source=text).objective == pytest.approx(3)


def test_known_words_start_no_search(monkeypatch):
    monkeypatch.setattr(registry, "plugins", lambda group: pytest.fail(f"searched {group}"))
    facts = "z in rows([1, 2])\nkl(z) <= 0\nabs(z) <= 5\nE[z] <= 9\nP[z >= 2] <= 1"
    found = droc.solve(source=f"random z {{\n{facts}\n}}\nevaluate sup(E[z])")
    assert found.objective == pytest.approx(1.5)


def test_the_expansion_of_a_tiny_divergence_is_explained():
    text = "random z {{\nz in rows([1, 2])\nkl(z) <= {}\n}}\nevaluate sup(E[z])"
    assert "quadratic expansion" in droc.compile(source=text.format(1e-9)).explain()
    assert "quadratic expansion" not in droc.compile(source=text.format(0.1)).explain()
