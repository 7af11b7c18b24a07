"""A function from another package, against closed forms."""

import pickle
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

import droc
from droc.frontend.vocabulary import vocabulary
from droc.ir.errors import NoRuleError
from droc.ir.plugins import plugins

RANGE = "random z { 1 <= z <= 3; 1.5 <= E[z] <= 2 }\n"
TWO = "random z { z in rows([-1, 2]); variation(z, [0.5, 0.5]) <= 0.2 }\n"


def softramp(x):
    return np.logaddexp(0, x)


CLOSED_FORMS = {
    "objective": ("var x\nminimize softramp(x) - x/4", np.log(4 / 3) + np.log(3) / 4),
    "constraint": ("var x\nsoftramp(x = 2*x) <= 3\nmaximize x", np.log(np.expm1(3)) / 2),
    "family": (
        "var x[3]\nsoftramp(x[i]) <= i + 1 for i in range(3)\nmaximize sum(x)",
        np.log(np.expm1([1, 2, 3])).sum(),
    ),
    "along an axis": (
        "var x[2, 3]\nsum(x, axis = 1) == [1, 3]\nminimize sum(negentropy(x, axis = 1))",
        -np.log(3),
    ),
    "of a decision and an outcome": (
        TWO + "var x\nsup(E[softramp(x + z)]) <= 0.4*softramp(0) + 0.6*softramp(3)\nmaximize x",
        1.0,
    ),
    "of a mean": (RANGE + "evaluate sup(softramp(E[z]))", softramp(2)),
    "by Jensen's inequality": (RANGE + "evaluate inf(E[softramp(z)])", softramp(1.5)),
    "in a fact": ("random z { E[softramp(z)] <= 2 }\nevaluate sup(E[z])", np.log(np.expm1(2))),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_it_solves_and_verifies(name):
    source, value = CLOSED_FORMS[name]
    solution = droc.solve(source=source)
    assert (solution.status, solution.guarantee) == ("optimal", "exact")
    assert solution.objective == pytest.approx(value, abs=1e-5)
    assert not solution.warnings
    reports = solution.verify()
    assert all(report.verified for report in reports) and bool(reports) == ("random" in source)


def changed(monkeypatch, **fields):
    module = import_module("droc_extras.functions")
    monkeypatch.setattr(module, "SOFTRAMP", replace(module.SOFTRAMP, **fields))


def test_the_audit_catches_a_wrong_conic_form(monkeypatch):
    right = import_module("droc_extras.functions").SOFTRAMP.conic_form
    changed(monkeypatch, conic_form=lambda new, t, x: right(new, t + 0.5, x))
    assert droc.solve(source=CLOSED_FORMS["constraint"][0]).status != "optimal"


def test_the_worst_case_does_not_pass_through_a_function_that_is_not_monotone():
    with pytest.raises(NoRuleError, match="function of functionals"):
        droc.solve(source=RANGE + "evaluate sup(negentropy(E[z]/10))")


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"name": "other"}, "of that name"),
        ({"conic_form": None}, "conic_form"),
        ({"arguments": ("x", "y")}, "one trend for each"),
        ({"is_piecewise": True}, "built-in atoms only"),
    ],
)
def test_a_faulty_atom_is_named(monkeypatch, fields, fault):
    changed(monkeypatch, **fields)
    with pytest.raises(droc.DrocError, match=f"`softramp`.*{fault}"):
        droc.solve(source="var x\nminimize softramp(x)")


def test_it_is_checked_like_a_built_in_function():
    for call, fault in {
        "-softramp(x)": "not convex",
        "softramp(x, 2)": "at most 1",
        "softramps(x)": "softramp`",
    }.items():
        with pytest.raises(droc.DrocError) as caught:
            droc.solve(source=f"var x\nminimize {call}")
        assert fault in f"{caught.value} {caught.value.hint}"
    assert vocabulary()["negentropy"] == ("negentropy(x[, axis])", "The sum of x log(x).")


def test_a_program_pickles_and_explains():
    source, value = CLOSED_FORMS["of a decision and an outcome"]
    program = pickle.loads(pickle.dumps(droc.compile(source=source)))
    assert program.solve().objective == pytest.approx(value, abs=1e-5)
    assert "softramp" in program.explain()


def test_known_names_load_no_plug_in(monkeypatch):
    monkeypatch.delattr(import_module("droc_extras.functions"), "SOFTRAMP")
    droc.compile(source=RANGE + "var x[2]\nsup(VaR(z, 0.1)) <= x[i] for i in range(2)")
    with pytest.raises(droc.DrocError, match="failed to load"):
        plugins("droc.atoms")
