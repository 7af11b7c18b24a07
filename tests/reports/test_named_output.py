"""Names in the terminal, JSON, pandas, files and the report, where they stay text."""

import csv
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from reports.test_page import Parsed

import droc
from droc.cli import main
from droc.reports import page
from droc.reports.losses import Losses, gains
from droc.reports.named import parts

ODD = ["=1+1", "<script>$\\frac{$", "\x1b[2J", "日本"]
COPY = "param c[n]\nvar x[n] >= c\nvar y[2, n] >= c\nvar t >= 7\nminimize sum(x) + sum(y) + t"
RETURNS = pd.DataFrame(
    {"bonds": [1.0, 2, -3, 1], "stocks": [4.0, -1, -5, 2]}, pd.date_range("2024-01-01", periods=4)
)
REWEIGHTED = """param Y[N, n]
var x[n] == 0.5
random r[n] { r in rows(Y[1:]); variation(r) <= 0.2 }
minimize """


def solved(names):
    return droc.solve(source=COPY, data={"c": pd.Series(np.arange(len(names)), names)})


def test_json_and_pandas():
    solution = solved(["a", "b"])
    assert solution.to_dict()["names"] == {"x": [["a", "b"]], "y": [None, ["a", "b"]]}
    assert solution.to_pandas("x").round(6).to_dict() == {"a": 0, "b": 1}
    assert solution.to_pandas("y").round(6).to_dict("list") == {"a": [0, 0], "b": [1, 1]}
    assert solution.to_pandas("t").round(6).to_dict() == {"t": 7}


def test_a_recourse_rule_by_name():
    solution = droc.solve(
        source='param n = names("a", "b")\nrandom d[n] { 0 <= d <= 1 }\nvar y[n] adapts(d)\n'
        'y == 1 + 2*d["b"]'
    )
    assert solution.to_pandas("y").round(5).loc["a"].to_dict() == {
        "constant": 1,
        "d[a]": 0,
        "d[b]": 2,
    }
    assert "per unit of d:" in str(solution)


def test_a_long_table_folds_its_zeros():
    c = pd.Series(0.0, [f"fund {k}" for k in range(40)])
    c["fund 7"] = 2.5
    text = str(droc.solve(source="param c[n]\nvar x[n] == c", data={"c": c}))
    assert text.endswith("x:\n  fund 7  2.5\n  and 39 more at 0")


def test_names_stay_text_on_the_terminal_and_in_the_report():
    solution = solved(ODD)
    assert "\x1b" not in str(solution) and ODD[1] in str(solution)
    found = Parsed(page.page(solution))
    assert (
        ODD[1] in found.text and not found.all("script") and {ODD[1], "日本"} <= found.plot_labels()
    )


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"c": [1, 2, 3, 4]}, ODD).to_csv("c.csv")
    (tmp_path / "m.dro").write_text('param c[n] = load("c.csv")\nparam k = 9\nvar x[n] == c, <= k')
    return lambda *more: main(["solve", "m.dro", *more])


def test_decisions_are_written(command, tmp_path):
    assert [command("-o", f"x.{kind}") for kind in ("csv", "xlsx", "json")] == [0, 0, 0]
    rows = list(csv.DictReader((tmp_path / "x.csv").read_text("utf-8-sig").splitlines()))
    assert rows[0]["name"] == "'=1+1" and float(rows[3]["value"]) == pytest.approx(4)
    cell = openpyxl.load_workbook("x.xlsx").active["B2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert json.loads((tmp_path / "x.json").read_text())["names"] == {"x": [ODD]}


def test_no_file_is_lost(command, tmp_path):
    before = (tmp_path / "c.csv").read_bytes()
    (tmp_path / "x.csv").write_text("earlier")
    assert command("-o", "c.csv") == command("-o", "x.mps") == 1
    assert command("-o", "x.csv", "--set", "k=0") == 3
    assert (tmp_path / "c.csv").read_bytes() == before
    assert (tmp_path / "x.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("objective", "shift"), [("sup(E[-r @ x] + 10)", 10), ("sup(CVaR(-r @ x, 0.9))", 0)]
)
def test_the_loss_and_the_scenarios_that_gain(objective, shift):
    solution = droc.solve(source=REWEIGHTED + objective, data={"Y": RETURNS})
    (report,) = solution.verify()
    loss = Losses(solution.model, list(parts(solution.variables, {}))).of(report)
    np.testing.assert_allclose(loss.data.points[:, 0], np.array([-0.5, 4, -1.5]) + shift, 1e-5)
    (gain,) = gains(solution.model, report.distribution, loss, 5)
    assert gain.name == "2024-01-03" and gain.after == pytest.approx(1 / 3 + 0.1, 1e-4)
    found = Parsed(page.page(solution))
    assert "2024-01-03" in found.text
    assert {"bonds", "data", "worst case", f"bound {report.bound:.4g}"} <= found.plot_labels()
