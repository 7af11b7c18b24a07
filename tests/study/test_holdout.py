import numpy as np
import pytest
from pytest import approx

import droc
from droc.syntax import parser

MODEL = """
param Y[N, 2] = load("past.csv", columns = ["a", "b"])
param radius
var x[2] >= 0
var reserve
random z[2] { 0 <= z <= 10; wasserstein(z, Y, norm = 1) <= radius }
mix: x == [1, 2]
let risk = sup(CVaR(z @ x, 0.5))
tail: risk <= reserve
cap: z[0]*x[0] <= 10
minimize reserve + E[z[1]]
"""
LATER = np.array([[1, 2], [12, 1], [3, 3], [0, 9]])


@pytest.fixture
def model(tmp_path):
    (tmp_path / "past.csv").write_text("b,a\n1,2\n3,4\n")
    (tmp_path / "later.csv").write_text("b,note,a\n" + "".join(f"{b},x,{a}\n" for a, b in LATER))
    (tmp_path / "m.dro").write_text(MODEL)
    return tmp_path / "m.dro"


@pytest.mark.parametrize("from_file", [False, True])
def test_held_out_columns_match_numpy(model, from_file):
    samples = model.with_name("later.csv") if from_file else LATER
    table = droc.sweep(model, over={"radius": [0, -1, 0.5]}, holdout={"z": samples})
    assert [name for name in table[0] if name.startswith("holdout")] == [
        *("holdout.objective", "holdout.tail.slack", "holdout.cap.slack", "holdout.cap.broken")
    ]
    assert table[1]["holdout.objective"] is None
    for row in (table[0], table[2]):
        tail = np.sort(LATER @ [1, 2])[2:].mean()
        assert row["holdout.objective"] == approx(row["reserve"] + LATER[:, 1].mean())
        assert row["holdout.tail.slack"] == approx(row["reserve"] - tail)
        assert (row["holdout.cap.slack"], row["holdout.cap.broken"]) == approx((-2, 0.25))
    assert table[2]["reserve"] > table[0]["reserve"]


def test_samples_of_the_wrong_shape_are_refused_before_solving(model):
    with pytest.raises(droc.DrocError, match="one row for each sample"):
        droc.sweep(model, over={"radius": [0]}, holdout={"z": np.ones((4, 3))})


def test_the_model_is_parsed_once(model, monkeypatch):
    parses, parse = [], parser._statements
    monkeypatch.setattr(parser, "_statements", lambda lexer: parses.append(1) or parse(lexer))
    table = droc.sweep(model, over={"radius": [0, 0.5]}, holdout={"z": LATER})
    assert None not in table["holdout.objective"]
    assert len(parses) == 1


def test_a_solution_is_evaluated_by_its_own_text_after_another_model_is_read():
    source = "var x >= 1\nrandom z { 0 <= z <= 1 }\nminimize x + E[%d*z]"
    solutions = [droc.solve(source=source % factor) for factor in (2, 3)]
    assert [each.evaluate(z=[1]).objective for each in solutions] == approx([3, 4])


def test_a_held_out_file_is_not_told_to_take_options(model):
    later = model.with_name("two.csv")
    later.write_text("First\na,b\n1,2\n3,1\n\nSecond\na,b\n2,2\n0,1\n")
    with pytest.raises(droc.DrocError, match="several tables") as caught:
        droc.sweep(model, over={"radius": [0]}, holdout={"z": later})
    assert "takes no options" in caught.value.hint
