"""The audit refuses answers that break the model as written, and no others."""

from dataclasses import replace

import numpy as np
import pytest

import droc
from droc.api import model_of
from droc.backends.options import SolveOptions
from droc.certificate.check.audit import Auditor
from droc.certificate.check.functions import FUNCTIONS
from droc.certificate.check.relations import (
    slack_of,
)
from droc.certificate.check.residuals import Statements
from droc.certificate.check.script import Script
from droc.ir.program import Guarantee, Status
from droc.passes import pipeline
from droc.passes.pipeline import Answer, Outline, Point, lower
from droc.syntax import tree


def placed(model, decisions):
    values = np.eye(1, model.symbols.count)[0]
    for decision in model.decisions:
        values[decision.ids] = decisions[decision.name]
    return values


def verdict(source, objective=None, **decisions):
    """Of an answer that a solver might have given."""
    model = model_of(None, source, None)
    assembly = lower(model).assembly
    values = placed(model, decisions)
    outline = Outline("LP", Guarantee.EXACT, ())
    point = Point(assembly, np.pad(values, (0, assembly.ids.max() + 1))[assembly.ids])
    auditor = Auditor(model, 1e-6)
    found = auditor.point(Answer(Status.OPTIMAL, outline, None, objective, values, point=point))
    assert not auditor.warnings
    return found


# A model, a point that is right to a solver's accuracy, and one that is wrong.
POINTS = {
    "small row": ("var x\n1e-12*x <= 1e-12", 1 + 1e-8, 1.001),
    "large row": ("var x\n1e12*x == 1e12", 1 - 1e-8, 0.999),
    "fourth power": ("var x\n(x - 0.05)^4 <= 1e-16", 0.0501 + 1e-10, 0.05011),
    "cancellation": ("var x[2]\n[1, -1] @ x == 0\nsum(x) == 2e9", [1e9 + 1, 1e9], [2e9, 0]),
    "vanishing terms": ("var x[2]\nsum(x) == 1\nc: x[0] <= 0", [1e-9, 1], [1e-4, 1 - 1e-4]),
    "in small units": ("var x[2]\n[1e9, 1] @ x == 1\nc: x[0] <= 0", [1e-18, 1], [1e-9, 0]),
    "in large units": ("var x[2]\n[1e-9, 1] @ x == 1\nc: x[0] <= 0", [1, 1], [1e6, 0.999]),
    "far bound": ("var x[2] <= 1e9\nnorm(x) <= 1", [1 + 1e-8, 0], [1.01, 0]),
    "homogeneous cone": ("var x[2] <= 1e9\nx[0] >= 1\nx[0]^2 <= x[1]", [1, 1 - 1e-8], [1, 0.9]),
    "whole numbers": ("var x[2] integer\n[1e8, 1] @ x <= 1e8", [1, 0], [1, 1]),
    "decimals": ("var x[3] integer\n[0.1, 0.2, -0.3] @ x == 0", [1, 1, 1], [1, 1, 2]),
    "integrality": ("var x integer", 2, 2.001),
    "binary": ("var x binary", 1, 2),
    "domain": ("var x[2]\nsum(sqrt(x - 5)) >= 1", [5 - 1e-7, 7], [4.9, 7]),
    "domain of a power": ("var x\nlet y = (x - 5)^1.5\ny <= 1", 5 - 1e-7, 4.9),
    "logarithm": ("var x\nlog(x) >= -3", np.exp(-3) - 1e-10, 0),
    "small logarithm": ("var x\nlog(x) >= -20", np.exp(-20), np.exp(-20.1)),
    "chain": ("var x\n1 <= x <= 2 and x <= 1.5", 1.5, 1.6),
    "family": ("var x[3]\nx[i] <= i + 1 for i in range(3)", [1, 2, 3], [1, 2.1, 3]),
    "matrix": (
        "var x[2, 2] symmetric\nx << diag([1e-8, 1e8])",
        [[1e-8, 1e-8], [1e-8, 1e8]],
        [[1e-8, 1e-2], [1e-2, 1e8]],
    ),
    "scenarios": ("random z { z in rows([1, 3]) }\nvar x\nx >= z", 3 - 1e-8, 2.9),
    "weightless scenario": (
        "random z { z ~ empirical([1, 3, 9], weights = [0.5, 0.5, 0]) }\nvar x\nx >= sup(z)",
        3,
        2.9,
    ),
    "random family": (
        "random z[2] { z ~ empirical([[1, 2], [3, 0], [0, 0]]) }\nvar x[2]\nlet gap = z - x\n"
        "sum(gap) <= 9\ngap[i] <= 0 for i in range(2)",
        [3, 2],
        [3, 1.9],
    ),
    "mean": ("random z { z ~ empirical([1, 3]) }\nvar x\nE[(z*x)^2] <= 5e-12", 1e-6, 1.01e-6),
}


@pytest.mark.parametrize(("source", "right", "wrong"), POINTS.values(), ids=POINTS)
def test_each_entry_is_judged_by_its_own_terms(source, right, wrong):
    assert verdict(source, x=right).passes
    assert not verdict(source, x=wrong).passes


@pytest.mark.parametrize("row", ["x <= 1e9*(1 - on)", "x + 1e9*on <= 1e9", "x <= 1e9 - 1e9*on"])
def test_a_big_m_earns_no_allowance(row):
    source = f"var x >= 0; var y >= 0; var on binary\nx + y == 10\n{row}"
    assert verdict(source, x=1e-9, y=10, on=1).passes
    assert "Line 3" in verdict(source, x=0.01, y=9.99, on=1).remark


def test_a_huge_m_that_is_switched_off_leaves_the_row_strict():
    source = "var x; var on binary\nx <= {} + 1e12*(1 - on)\nx >= -9"
    assert verdict(source.format(-3.1), x=-3.1, on=1).passes
    assert not verdict(source.format(-3.1), x=-3.0999, on=1).passes
    assert not verdict(source.format(0), x=0.01, on=1).passes


def test_a_penalty_does_not_hide_a_wrong_objective():
    source = "var x >= 0, <= 100\nminimize 2*x + 1e9*(100 - x)"
    assert verdict(source, 200 + 1e-5, x=100).passes
    assert "is 200 at these decisions, not 248" in verdict(source, 248, x=100).remark
    assert not verdict(source, 152, x=100).passes


@pytest.mark.parametrize(
    "source",
    [
        "var x\nminimize abs(x)",
        "var x\nc: x >= 0\nminimize x",
        "var x[2]\nx[0] <= x[1]\nx[1] <= 0\nmaximize sum(x)",
        "var x <= 3\nminimize pos(x - 5)",
        "var x[3]\nminimize sum_squares(x - [1, 2e3, 3])",
        "var x\nminimize (x - 7)^4",
        "var x[2]\nminimize norm([[1, 2], [3, 4]] @ x - [5, 6])",
        "var x[2, 2] symmetric\nx >> 0\nx[0, 0] == 1\nminimize x[1, 1]",
    ],
)
def test_an_optimum_of_zero_is_no_alarm(source):
    solution = droc.solve(source=source)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(0, abs=1e-6))


RAYS = {
    "row": ("var x[2]\n1e-12*x[0] <= 1\nmaximize sum(x)", [1e-13, 1], [1, 1]),
    "square": ("var x[2]\nx[0]^2 <= x[1]\nmaximize sum(x)", [1e-8, 1], [0.1, 1]),
    "domain": ("var x[2]\nlog(x[0]) >= 1\nmaximize x[1]", [0, 1], [-1, 1]),
    "objective": ("var x[2]\nminimize 1e-9*x[0]^2 - sum(x)", [0, 1], [1, 0]),
}


@pytest.mark.parametrize(("source", "right", "wrong"), RAYS.values(), ids=RAYS)
def test_a_ray_is_judged_too(source, right, wrong):
    model = model_of(None, source, None)
    auditor = Auditor(model, 1e-6)
    assert auditor.ray(placed(model, {"x": right})).passes
    assert not auditor.ray(placed(model, {"x": wrong})).passes
    assert droc.solve(source=source).status == "unbounded"


FAMILY = """param A = reshape(range(12), [3, 4])
var x[4]; var X[3, 4]
let f(v, k) = v[k] + sum(v[j]*j for j in range(4))
"""


@pytest.mark.parametrize(
    "family",
    [
        "A[i] @ x <= i for i in range(3)",
        "X[i, j] <= A[i, j]*x[-j] for i in range(3) for j in range(4)",
        "x[i] <= x[j] for j in range(4) for i in range(j)",
        "X[:, j] + x[j] <= A[:, j] for j in [3, 0]",
        "X[i, [0, 2]] <= 1 for i in range(3)",
        "x[[i, i + 1]] <= 1 for i in range(3)",
        "sum(x[0:i + 1]) <= i for i in range(4)",
        "norm(X[i] - row) <= 1 for row in A for i in range(2)",
        "sum(X[i, j]*A[i, j] for j in range(4)) <= 1 for i in range(3)",
        "sum(X[i, j]*A[i, j] for i in range(3)) <= 1 for j in range(4)",
        "sum(x[j] for j in range(i)) + x[0] <= 1 for i in range(4)",
        "sum(range(i + 1))*x[i] <= 1 for i in range(4)",
        "f(X[i], i) <= 1 for i in range(3)",
        "max(X[i] + v for i in range(3) for v in x) <= 1",
        "[x[0] for i in range(3)] <= 1",
    ],
)
def test_rounds_at_once_are_as_rounds_one_by_one(family):
    model = model_of(None, FAMILY + family, None)
    values = np.random.default_rng(1).normal(size=model.symbols.count)
    script, statements = Script(model, values), Statements(model)
    node, value = script.nodes[-1], script.interpreter.value
    expected = [
        -slack_of(value(m.left, m.names), m.relation, value(m.right, m.names)).ravel()
        for m in script.relations(node)[0]
    ]
    statements.move_to(values)
    found = [residual.value.ravel() for residual in statements.residuals(node).values()]
    assert np.sort(np.concatenate(found)) == pytest.approx(np.sort(np.concatenate(expected)))


def test_a_large_family_is_one_evaluation():
    model = model_of(None, "var x[10000]\nx[i] <= x[i + 1] for i in range(9999)", None)
    statements = Statements(model)
    statements.move_to(np.zeros(model.symbols.count))
    (node,) = (node for node in statements.nodes if isinstance(node, tree.Assertion))
    assert [r.value.shape for r in statements.residuals(node).values()] == [(9999,)]


@pytest.fixture
def lossy_compiler(monkeypatch):
    """Labelled constraints never reach the program."""
    require = pipeline.statements.require

    def lossy(ctx, requirement):
        return None if requirement.label else require(ctx, requirement)

    monkeypatch.setattr(pipeline.statements, "require", lossy)


LOST = "param top = 2\nvar x <= top\ncap: x <= 1\n"
DESCENT = "random z { E[z] == 0; std(z) <= 1 }\nP[z <= 9 - x] >= 0.9 using descent\n"


@pytest.mark.parametrize(
    "solve",
    [
        lambda: droc.solve(source=LOST + "maximize x"),
        lambda: droc.compile(source=LOST + "maximize x").solve(),
        lambda: droc.solve(source=LOST + DESCENT + "maximize x"),
    ],
    ids=["solve", "program", "method"],
)
def test_no_route_to_an_answer_escapes(lossy_compiler, solve):
    solution = solve()
    assert solution.status == "inaccurate"
    assert any("Line 3 does not hold" in warning for warning in solution.warnings)


def test_a_false_ray_is_not_called_unbounded(lossy_compiler):
    assert droc.solve(source="var x\ncap: x <= 1\nmaximize x").status == "solver_failed"


def test_a_statement_that_cannot_be_evaluated_is_named(monkeypatch):
    monkeypatch.setitem(FUNCTIONS, "abs", lambda x: x.reshape(7, 7))
    solution = droc.solve(source="var x\nabs(x) <= 1\nmaximize x")
    assert solution.status == "optimal"
    assert solution.warnings == ["line 2: this could not be audited (ValueError)"]


def test_the_returned_point_is_the_one_judged():
    judged = []

    class Recording(Auditor):
        def point(self, answer):
            judged.append(replace(answer))
            return super().point(answer)

    model = model_of(None, "var x[2] >= 0\nminimize norm(x + 1)", None)
    answer = lower(model).run(SolveOptions(), Recording(model, 1e-6))
    assert np.array_equal(answer.values, judged[-1].values)
    assert answer.objective == judged[-1].objective
