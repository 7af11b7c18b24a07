import csv
import io
import json

import pytest
from pytest import approx

import droc


def read_csv(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_text_stays_text_and_negative_numbers_stay_numbers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["=1+1.csv", "+a.csv", "-a.csv", "@a.csv", "\t=a.csv", "a;=1.csv", "é\x1b[2J.csv"]
    for name in names:
        (tmp_path / name).write_text("-2.5\n")
    table = droc.sweep(source="param a\nvar x >= a\nminimize x", over={"a": names})
    table.to_csv("out.csv")
    rows = read_csv((tmp_path / "out.csv").read_text("utf-8-sig"))
    inert = ["'=1+1.csv", "'+a.csv", "'-a.csv", "'@a.csv", "' =a.csv", "a;'=1.csv"]
    assert [row["a"] for row in rows] == [*inert, "é\ufffd[2J.csv"]
    assert [float(row["objective"]) for row in rows] == approx([-2.5] * len(names))
    assert "\x1b" not in str(table)
    assert [row["parameters"]["a"] for row in json.loads(table.to_json())["rows"]] == names


def test_a_model_may_use_the_names_of_columns():
    source = "param status\nvar objective >= status\nminimize 2*objective"
    (row,) = droc.sweep(source=source, over={"status": [3]})
    assert (row["param.status"], row["status"]) == (3, "optimal")
    assert (row["var.objective"], row["objective"]) == approx((3, 6))


def test_matrices_and_recourse_become_columns():
    source = """
        param k
        random z { 0 <= z <= 1 }
        var X[2, 2] >= [[1, 2], [3, 4]]
        var y adapts(z)
        y == 5 + k*z
        minimize sum(X)
    """
    (row,) = read_csv(droc.sweep(source=source, over={"k": [7]}).to_csv())
    assert [float(row[name]) for name in ("X[1][0]", "y", "y.z")] == approx([3, 5, 7])


def test_a_wide_decision_is_named_but_not_shown():
    source = "param k\nvar x[40] >= k\nvar t >= 1\nminimize sum(x) + t"
    table = droc.sweep(source=source, over={"k": [1]})
    lines = str(table).splitlines()
    assert lines[0].split() == ["k", "status", "objective", "t"]
    assert lines[-1] == "not shown, but in CSV and JSON: x"
    assert "x[39]" in table.to_csv()
    with pytest.raises(KeyError, match="no column `y`"):
        table["y"]


def test_the_plot_has_a_line_for_each_other_value(scarf):
    pytest.importorskip("matplotlib")
    from droc.study.plotting import figure_of

    path, value = scarf
    table = droc.sweep(path, over={"spread": [30, 10, 20], "cost": [4, 6]})
    objective, order = figure_of(table).axes
    for line, cost in zip(objective.lines, [4, 6], strict=True):
        assert list(line.get_xdata()) == [10, 20, 30]
        assert line.get_ydata() == approx([value(cost, s) for s in (10, 20, 30)], rel=1e-6)
    assert [text.get_text() for text in objective.get_legend().texts] == ["cost = 4", "cost = 6"]
    assert (order.get_xlabel(), order.get_ylabel()) == ("spread", "order")


def test_a_file_name_in_a_plot_is_not_tex(tmp_path):
    pytest.importorskip("matplotlib")
    (tmp_path / "$\\a$.csv").write_text("1\n")
    over = {"a": [tmp_path / "$\\a$.csv", 2]}
    droc.sweep(source="param a\nvar x >= a\nminimize x", over=over).plot(tmp_path / "p.png")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
