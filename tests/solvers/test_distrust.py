"""A solver that lies is caught, and another answers."""

from dataclasses import replace

import numpy as np
import pytest
from solvers.programs import EVERY_CONE, LINEAR, SIGN, SOLVED, planted, program, scarf

from droc.backends import registry
from droc.backends.audit import Verdict
from droc.backends.driver import solve
from droc.backends.interface import Answer
from droc.backends.layout import layout_of
from droc.backends.membership import into_dual, repair
from droc.backends.options import SolveOptions
from droc.ir.cones import Kind
from droc.ir.errors import BackendError
from droc.ir.program import Status


def crash(answer):
    raise ArithmeticError("no pivot")


LIES = {
    "a wrong point": lambda a: replace(a, x=a.x + 0.05 * (1 + abs(a.x))),
    "wrong duals": lambda a: replace(a, y=1.05 * a.y),
    "the origin": lambda a: replace(a, x=0 * a.x, y=0 * a.y),
    "not a number": lambda a: replace(a, x=np.nan * a.x),
    "the wrong length": lambda a: replace(a, x=a.x[1:]),
    "infeasible": lambda a: replace(a, status=Status.INFEASIBLE),
    "unbounded": lambda a: replace(a, status=Status.UNBOUNDED),
    "a crash": crash,
}


def corrupt(monkeypatch, name, lie):
    kind = type(registry.load(name))
    honest = kind.solve
    monkeypatch.setattr(kind, "solve", lambda *arguments: lie(honest(*arguments)))


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
@pytest.mark.parametrize("lie", LIES)
def test_a_lie_is_caught_at_any_size(lie, size, monkeypatch):
    corrupt(monkeypatch, "clarabel", LIES[lie])
    made, value = scarf(size, size / 5)
    named = solve(made, SolveOptions("clarabel"))
    assert named.status in (Status.SOLVER_FAILED, Status.INACCURATE)
    result = solve(made)
    assert (result.status, result.solver) == (Status.OPTIMAL, "ecos")
    assert result.value == pytest.approx(value, rel=1e-6, abs=0)
    assert result.notes[0].startswith("clarabel ended")
    assert result.notes[-1] == "ecos answered."


def test_a_point_that_is_a_little_off_is_inaccurate(monkeypatch):
    corrupt(monkeypatch, "clarabel", lambda a: replace(a, y=1.0001 * a.y))
    result = solve(LINEAR, SolveOptions("clarabel"))
    assert result.status is Status.INACCURATE
    assert result.value == pytest.approx(12.5)
    assert solve(LINEAR, SolveOptions("clarabel", tolerance=1e-3)).status is Status.OPTIMAL


def test_a_constant_in_the_objective_hides_no_error(monkeypatch):
    corrupt(monkeypatch, "clarabel", lambda a: replace(a, x=np.array([a.x[0], 1.01 * a.x[1]])))
    made = replace(scarf(1, 0.2)[0], offset=1e9)
    assert solve(made, SolveOptions("clarabel")).status is not Status.OPTIMAL


def test_a_failed_audit_leads_to_another_solve():
    verdicts = iter([Verdict(1e9, "Line 3 fails."), Verdict(0.0)])
    result = solve(LINEAR, audit=lambda x, value: next(verdicts))
    assert (result.status, result.value) == (Status.OPTIMAL, pytest.approx(12.5))
    assert "Line 3 fails" in result.notes[0]


def test_a_point_that_never_passes_the_audit_is_inaccurate():
    result = solve(LINEAR, audit=lambda x, value: Verdict(np.inf, "Line 3 fails."))
    assert (result.status, result.notes[-1]) == (Status.INACCURATE, "Line 3 fails.")


@pytest.mark.parametrize(("name", "key"), [("clarabel", "tol_gap_abs"), ("ecos", "abstol")])
def test_an_absolute_gap_is_in_the_units_of_the_model(name, key, monkeypatch):
    kind, gaps = type(registry.load(name)), []
    honest = kind.solve

    def watched(self, made, options):
        answer = honest(self, made, options)
        gaps.append(options.options[key] / (made.c @ answer.x + made.offset))
        return answer

    monkeypatch.setattr(kind, "solve", watched)
    made, value = scarf(1e9, 2e8)
    solve(made, SolveOptions(name, options={key: 5}))
    assert gaps[0] == pytest.approx(5 / value, rel=1e-3, abs=0)


def test_safer_settings_come_before_another_solver(monkeypatch):
    kind = type(registry.load("clarabel"))
    honest = kind.solve

    def timid(self, made, options):
        return honest(self, made, options) if options.options else Answer(Status.SOLVER_FAILED)

    monkeypatch.setattr(kind, "solve", timid)
    result = solve(LINEAR)
    assert (result.status, result.solver) == (Status.OPTIMAL, "clarabel")
    assert "max_step_fraction" in result.notes[-1]


def test_integers_that_only_hold_as_fractions_are_caught(monkeypatch):
    made = program([-1], (SIGN, [-1, 2.6]), integer=[0])
    corrupt(monkeypatch, "highs", lambda a: replace(a, x=np.array([2.6])))
    assert solve(made, SolveOptions("highs")).x.tolist() == [2]
    assert solve(made).x.tolist() == [2]


def test_an_interrupt_is_not_taken_for_a_failure(monkeypatch):
    def interrupt(answer):
        raise KeyboardInterrupt

    corrupt(monkeypatch, "clarabel", interrupt)
    with pytest.raises(KeyboardInterrupt):
        solve(LINEAR)


def test_numbers_must_be_finite():
    with pytest.raises(BackendError, match="not a number"):
        solve(replace(SOLVED["rotated"][0], c=np.array([1, np.nan])))


@pytest.mark.parametrize("cone", [k for k in EVERY_CONE if k.kind is not Kind.ZERO])
def test_repairs_land_in_the_cone_and_its_dual(cone):
    rng = np.random.default_rng(0)
    many = cone.times(200)
    layout, (s, y) = layout_of([many]), rng.normal(size=(2, many.rows))
    slacks = (s + repair(layout, s)).reshape(200, -1)
    duals = into_dual(layout, y).reshape(200, -1)
    assert (slacks @ duals.T).min() > -1e-12
    made, _ = planted(rng, [cone], 1)
    on_the_edge = made.b - made.A @ solve(made).x
    assert abs(repair(layout_of([cone]), on_the_edge)).max() < 1e-6
