import numpy as np
import pytest
from pytest import approx

import droc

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
