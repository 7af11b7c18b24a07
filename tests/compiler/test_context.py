"""Lowering leaves the model alone, and the user's options reach every solve."""

import time
from dataclasses import replace

import numpy as np
import pytest

import droc
from droc import solving
from droc.algebra import build
from droc.api import model_of
from droc.atoms.functions import EXP, LOG
from droc.backends import driver
from droc.backends.options import SolveOptions
from droc.ir.derivation import Step, Theorem
from droc.ir.model import Model
from droc.ir.program import Guarantee
from droc.ir.source import Source
from droc.passes import statements
from droc.passes.context import Context
from droc.passes.pipeline import lower
from droc.reports.explanation import explain

BOX = "random z { 0 <= z <= 10; E[z] == 4; E[abs(z - 4)] <= 1 }\nvar x\n"
BALL = "random z { wasserstein(z, [1, 2, 4]) <= 0.5 }\nvar x\n"
QUANTILE = BALL + "P[z <= x] >= 0.8\nminimize x"
MODELS = {
    "mean": BOX + "minimize x + sup(E[3*pos(z - x)])",
    "quantile": QUANTILE,
    "ball": BALL + "minimize sup(E[abs(z - x)])",
    "mode": "random z { E[z] == 0; E[z^2] <= 1; unimodal(z, mode = 0) }\nevaluate sup(P[z >= 2])",
}


@pytest.fixture
def solves(monkeypatch):
    """The options of each solve."""
    seen, solve = [], driver.solve

    def recording(program, options, *rest):
        seen.append(options)
        return solve(program, options, *rest)

    monkeypatch.setattr(driver, "solve", recording)
    return seen


@pytest.mark.parametrize("name", MODELS)
def test_lowering_twice_changes_nothing(name):
    model = model_of(None, MODELS[name], None)
    before = model.symbols.count, len(model.symbols.atoms), list(model.warnings)
    first, second = lower(model), lower(model)
    assert (model.symbols.count, len(model.symbols.atoms), model.warnings) == before
    assert first.model.symbols.count == second.model.symbols.count > model.symbols.count
    assert first.outline() == second.outline()
    assert np.array_equal(first.program.A.toarray(), second.program.A.toarray())


def test_a_warning_of_the_compiler_reaches_the_solution_and_not_the_model(monkeypatch):
    objective_of = statements.objective_of

    def warning(ctx, goal):
        ctx.warn("beware")
        return objective_of(ctx, goal)

    monkeypatch.setattr(statements, "objective_of", warning)
    model = model_of(None, MODELS["mean"], None)
    solution = droc.Solution.of(solving.solve_model(model, SolveOptions()))
    assert (solution.warnings, model.warnings) == (["beware"], [])


def test_the_options_and_one_deadline_reach_every_solve(solves, monkeypatch):
    start, times = time.monotonic(), []

    def planner(*args):
        times.append(time.monotonic())
        return solving.plan_for(*args)

    monkeypatch.setattr(solving.solve_model, "__defaults__", (False, planner))
    droc.solve(source=QUANTILE, solver="ecos", time_limit=500, tolerance=1e-5)
    assert len(solves) > 1 and {own.solver for own in solves} == {"ecos"}
    assert all(own.tolerance <= 1e-5 for own in solves)
    # A rule may take a share of the time, but nothing runs beyond the model's own deadline.
    assert start + 500 <= solves[-1].deadline <= times[0] + 500
    assert all(own.deadline <= solves[-1].deadline + 1e-2 for own in solves)


def test_explain_counts_the_solves_made_while_compiling(solves):
    text = droc.compile(source=QUANTILE).explain()
    assert solves and f"solved:    {len(solves)} auxiliary program" in text


def test_a_step_of_the_front_end_is_explained_and_sets_the_guarantee():
    model = model_of(None, MODELS["mean"], None)
    model.steps.append(Step(Theorem("widen"), model.blocks[0].span, "why", Guarantee.CONSERVATIVE))
    lowered = lower(model)
    assert lowered.program.guarantee == "conservative"
    assert "widen [conservative]" in explain(lowered)


def test_a_cut_keeps_what_is_lowered():
    ctx = Context(Model(Source("test", "")))
    x, t = ctx.variable(1), ctx.variable(1)
    ctx.at_most_zero(build.elementwise(ctx.symbols, EXP, x) - t)
    ctx.at_most_zero(-x)
    first = ctx.solve(t)
    ctx.at_most_zero(1 - x)
    second = ctx.solve(t)
    assert (first.value, second.value) == pytest.approx((1, np.e), rel=1e-5)
    assert len(set(second.assembly.constraints) - set(first.assembly.constraints)) == 1


def test_the_domain_of_an_earlier_objective_is_forgotten():
    ctx = Context(Model(Source("test", "")))
    x = ctx.variable(1)
    ctx.at_most_zero(x - 1)
    ctx.at_most_zero(-x - 1)
    assert ctx.solve(1 - build.elementwise(ctx.symbols, LOG, x)).value == pytest.approx(1, rel=1e-5)
    assert ctx.solve(x).value == pytest.approx(-1)


def test_a_label_withdrawn_by_solving_is_an_error_under_exact(monkeypatch):
    source = "random z { 0 <= z <= 1e9; E[z] == 1 }\nevaluate sup(E[pos(z - 5e8)])"
    program, audited = droc.compile(source=source, exact=True), solving._audited

    def spoilt(model, plan, options):
        answer = audited(model, plan, options)
        return answer if moved(model) else replace(answer, objective=7.0)

    def moved(model):
        return model.blocks[0].root not in roots

    monkeypatch.setattr(solving, "_audited", spoilt)
    model = model_of(None, source, None)
    roots = [model.blocks[0].root, program._lowered.model.blocks[0].root]
    assert solving.solve_model(model, SolveOptions()).answer.outline.guarantee == "conservative"
    for solve in program.solve, lambda: solving.solve_model(model, SolveOptions(), exact=True):
        with pytest.raises(droc.DrocError, match="exact result was asked for.*bounds far"):
            solve()
