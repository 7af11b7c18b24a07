"""`Program.with_data` and `Program.to_cvxpy`."""

import numpy as np
import pytest
from rebuilding import assert_same

import droc

BALL = """
param Y[N, n] = load("y.csv"); param radius = 0.1; param cap = 10*radius
var x[n] >= 0, <= cap
random r[n] { wasserstein(r, Y) <= radius }
sum(x) == 1
minimize CVaR(r @ x, 0.5)
"""


def test_new_data_give_the_program_of_a_new_compilation(tmp_path):
    model, table = tmp_path / "m.dro", tmp_path / "y.csv"
    model.write_text(BALL)
    table.write_text("a,b\n1,2\n3,1\n0,5\n")
    first, wider = droc.compile(model), droc.compile(model, data={"radius": 0.3})
    later = np.arange(12.0).reshape(4, 3)
    both = droc.compile(model, data={"radius": 0.3, "Y": later})
    table.write_text("a,b\n7,2\n3,8\n")
    renewed = droc.compile(model)
    model.unlink()
    assert_same(first.with_data({"radius": 0.3}), wider)
    assert_same(first.with_data({"radius": 0.3}).with_data({"Y": later}), both)
    assert_same(first.with_data({"Y": table}), renewed)
    assert_same(first.with_data({}), first)
    with pytest.raises(droc.DrocError, match="no parameter `radios`"):
        first.with_data({"radios": 1})
    first.export(tmp_path / "p.npz")
    with pytest.raises(droc.DrocError, match="loaded program"):
        droc.load(tmp_path / "p.npz").with_data({})


@pytest.mark.parametrize(
    ("text", "value", "name", "decision"),
    [
        ("var x[2, 2] <= [[1, 2], [3, 4]]; maximize sum(x) + 1", 11, "x", [[1, 2], [3, 4]]),
        ("var x[2]; norm(x) <= 5; maximize [3, 4] @ x", 25, "x", [3, 4]),
        ("var x[2]; minimize sum((x - [1, 2])^2) + sum(x)", 2.5, "x", [0.5, 1.5]),
        ("var x[2]; sum(x) == 0; minimize sum(exp(x))", 2, "x", [0, 0]),
        ("var x; minimize x^3.3 - 3.3*x", -2.3, "x", 1),
        (
            "var X[2, 2] symmetric >> 0; diag(X) == [1, 4]; maximize X[0, 1]",
            2,
            "X",
            [[1, 2], [2, 4]],
        ),
        ("var k integer; var t <= 1; k + t <= 3.5; maximize k + 2*t", 4, "k", 2),
        ("random z { 0 <= z <= 1 }; var y adapts(z); y == 2*z + 1; minimize y", 3, "y.z", 2),
        ("random z { E[z] == 0; std(z) <= 1 }; evaluate sup(P[z >= 1])", 0.5, None, None),
    ],
)
def test_cvxpy_finds_the_models_value_and_decisions(text, value, name, decision):
    cp = pytest.importorskip("cvxpy")
    program = droc.compile(source=text)
    problem = program.to_cvxpy()
    assert isinstance(problem.objective, cp.Maximize) == ("maximize" in text)
    solver = "HIGHS" if len(program.integer) else "CLARABEL"
    assert problem.solve(solver=solver) == pytest.approx(value, abs=1e-5)
    if name:
        assert problem.var_dict[name].value == pytest.approx(np.array(decision), abs=1e-3)


def test_cvxpy_is_not_given_a_vacuous_program():
    pytest.importorskip("cvxpy")
    program = droc.compile(source="var x; random z { z >= 1; E[z] == 0 }; minimize E[z*x]")
    with pytest.raises(droc.DrocError, match="no distribution"):
        program.to_cvxpy()
