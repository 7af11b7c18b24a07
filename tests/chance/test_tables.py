"""How the rules are chosen, and what reaches the solves that are made while compiling."""

import subprocess
import sys
from dataclasses import replace

import pytest
from expectations import value

import droc
from droc.backends import driver
from droc.backends.options import SolveOptions
from droc.ir.sets import Structure
from droc.passes.chance import quantile, table
from droc.passes.rule import Declined
from droc.passes.scope import Scope

# The quantile is 0.5, and is found by a search. The worst-case CVaR is 5.5/6.
BALL = "var t; random z { wasserstein(z, [0, 1]) <= 0.05 }; minimize t; P[z <= t] >= 0.4"
MOMENTS = "E[z] == 0; cov(z) << eye(2)"


def test_the_options_reach_every_step_of_a_search(monkeypatch):
    seen, solve = [], driver.solve

    def watched(program, options, *audit):
        seen.append(options)
        return solve(program, options, *audit)

    monkeypatch.setattr(driver, "solve", watched)
    solution = droc.solve(source=BALL, solver="clarabel", tolerance=2e-6, time_limit=1000)
    assert solution.objective == pytest.approx(0.5) and len(seen) > 5
    assert {(options.solver, options.tolerance) for options in seen} == {("clarabel", 2e-6)}
    assert all(0 < options.seconds_left < 1000 for options in seen)


def test_a_search_that_runs_out_of_time_ends_safely(monkeypatch):
    started = SolveOptions.started

    def with_no_time_for_a_part(self, share=1.0):
        return started(self, share if share == 1 else 0.0)

    monkeypatch.setattr(SolveOptions, "started", with_no_time_for_a_part)
    solution = droc.solve(source=BALL, time_limit=1000)
    assert (solution.status, solution.guarantee) == ("optimal", "conservative")
    assert solution.objective == pytest.approx(5.5 / 6)
    assert any("the time limit ended the search" in warning for warning in solution.warnings)


class Unknown(Structure):
    kind, name, rank = "unknown", "a fact of another package", 99


@pytest.mark.parametrize(
    ("facts", "event"),
    [
        (MOMENTS, "x @ z <= 1"),
        (MOMENTS, "abs(x @ z) <= 1"),
        (MOMENTS, "sum((z - x)^2) <= 99"),
        (MOMENTS + "; z >= -99", "x @ z <= 1"),
        (MOMENTS + "; symmetric(z, center = 0)", "x @ z <= 1"),
        (MOMENTS + "; unimodal(z, mode = 0)", "x @ z <= 1"),
        (MOMENTS + "; unimodal(z, mode = 0.1)", "x @ z <= 1"),
        ("E[z] == 0; abs(z) <= 1", "x @ z <= 1"),
        ("E[z] == 0; E[abs(z)] <= 1", "z <= 99 - x"),
        ("E[abs(z)] <= 1; symmetric(z, center = 0)", "x @ z <= 1"),
    ],
)
def test_no_rule_is_exact_with_an_unknown_structure(monkeypatch, facts, event):
    verdicts, first_match = [], table.first_match

    def also_with_unknown(ctx, rules, batch):
        scope = replace(batch.scope, structures=(*batch.scope.structures, Unknown()))
        verdicts.append(first_match(ctx, rules, replace(batch, scope=scope)))
        return first_match(ctx, rules, batch)

    monkeypatch.setattr(table, "first_match", also_with_unknown)
    source = f"var x[2] >= 0; random z[2] {{ {facts} }}; maximize sum(x); P[{event}] >= 0.9"
    assert droc.compile(source=source).guarantee == "exact"
    (verdict,) = verdicts
    assert isinstance(verdict, Declined) and Unknown.name in verdict.reason


@pytest.mark.parametrize("facts", ["E[z] == 0; abs(z) <= 1", "z ~ empirical([0, 1, 2])"])
def test_no_quantile_is_exact_with_an_unknown_structure(monkeypatch, facts):
    found, worst_quantiles = [], quantile.worst_quantiles

    def also_with_unknown(ctx, y, tails, scope):
        plain = worst_quantiles(ctx, y, tails, scope)
        structures = scope.regime.structures
        structures.append(unknown := Unknown())
        unknown.ids, unknown.span = scope.ids, scope.regime.span
        found.append(worst_quantiles(ctx, y, tails, Scope.of(scope.block)))
        structures.pop()
        return plain

    monkeypatch.setattr(quantile, "worst_quantiles", also_with_unknown)
    source = f"var t; random z {{ {facts} }}; minimize t; P[z < t] >= 0.6"
    assert droc.compile(source=source).guarantee == "exact"
    assert isinstance(found[0], Declined) or found[0].doubt


def test_a_new_word_can_follow_using(monkeypatch):
    def halved(ctx, rows):
        table.USING["cvar"](ctx, replace(rows, tails=rows.tails / 2))

    monkeypatch.setitem(table.USING, "halved", halved)
    source = "var t; random z { E[z] == 0; std(z) <= 1 }; minimize t; P[z <= t] >= 0.8 using halved"
    assert value(source) == pytest.approx(3)


def test_only_a_chance_constraint_imports_the_rules():
    source = "random z { E[z] == 0; std(z) <= 1 }; evaluate sup(P[z >= 3])"
    script = f"import sys, droc; droc.solve(source={source!r}); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "droc.passes.pipeline" in modules and "droc.passes.chance.table" not in modules
