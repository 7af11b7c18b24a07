import itertools
import json
import subprocess
import sys

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import droc
from droc.study.grid import parse_values

FLOOR = "param a = 1\nparam b = 0\nvar x >= a, <= 10\nminimize x + b/a"


def test_a_grid_follows_the_closed_form_in_order(scarf):
    path, value = scarf
    table = droc.sweep(path, over={"cost": [4, 6], "spread": np.array([5, 10, 30])})
    grid = list(itertools.product([4, 6], [5, 10, 30]))
    assert [(row["cost"], row["spread"]) for row in table] == grid
    assert table["objective"] == approx([value(*point) for point in grid], rel=1e-6)
    assert table[-1]["order"] == approx(100, rel=1e-4)
    assert len(table[1:3]) == 2


def test_failed_points_keep_their_rows_and_lose_no_others():
    table = droc.sweep(source=FLOOR, over={"a": [0, 2, 11, 4]}, data={"b": 4})
    assert table["status"] == ["error", "optimal", "infeasible", "optimal"]
    assert table["objective"] == [None, approx(4), None, approx(5)]
    assert table[0]["message"].startswith("line 4: ")
    assert all(row.keys() == table[1].keys() for row in table)
    assert "error at a=0: line 4" in str(table)


def test_a_failed_point_is_not_diagnosed(monkeypatch):
    asked = []
    monkeypatch.setattr(droc.Solution, "diagnosis", property(asked.append))
    assert droc.sweep(source=FLOOR, over={"a": [11]})["status"] == ["infeasible"]
    assert not asked


def test_the_text_and_each_file_are_read_once(tmp_path, monkeypatch):
    from droc import api
    from droc.study import files

    calls = []

    def counted(function):
        return lambda *args, **options: calls.append(str(args[0])) or function(*args, **options)

    monkeypatch.setattr(api, "read_model", counted(api.read_model))
    monkeypatch.setattr(files, "read_file", counted(files.read_file))
    for name, text in {"a": "p,q\n1,2\n3,4\n", "b": "5\n", "c": "7\n", "d": "9\n"}.items():
        (tmp_path / f"{name}.csv").write_text(text)
    (tmp_path / "m.dro").write_text(
        'param k\nparam b\nparam c\nlet a = load("a.csv", columns = ["q"])\n'
        "var x >= k*sum(a) + b + c\nminimize x"
    )
    over = {"k": [1, 2], "c": [tmp_path / "c.csv", tmp_path / "d.csv"]}
    table = droc.sweep(tmp_path / "m.dro", over=over, data={"b": tmp_path / "b.csv"})
    assert table["objective"] == approx([18, 20, 24, 26])
    assert len(calls) == len(set(calls)) == 5


def test_arrays_as_values_and_decisions_that_change_size():
    source = "param lo[n]\nvar x[n] >= lo\nminimize sum(x)"
    table = droc.sweep(source=source, over={"lo": [[1, 2], [3, 4, 5]]})
    assert table[1]["x"] == approx([3, 4, 5])
    frame = table.to_pandas()
    assert list(frame["lo[1]"]) == [2, 4]
    assert np.isnan(frame["x[2]"][0]) and frame["x[2]"][1] == approx(5)
    rows = droc.sweep(source=source, over={"lo": pandas.DataFrame({"p": [1, 2], "q": [3, 4]})})
    assert rows["objective"] == approx([4, 6])


def test_solver_options_reach_each_point(scarf):
    table = droc.sweep(scarf[0], over={"cost": [4]}, solver="ecos")
    assert json.loads(table.to_json())["rows"][0]["solver"] == "ecos"
    table = droc.sweep(scarf[0], over={"cost": [4]}, solver="ecos", options={"nonsense": 1})
    assert "no option `nonsense`" in table[0]["message"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"over": {"aa": [1]}}, "no parameter `aa`"),
        ({"over": {"x": [1]}}, "no parameter `x`"),
        ({"over": {}}, "one or more parameters"),
        ({"over": {"a": 1}}, "must be a list"),
        ({"over": {"a": "0:1:3"}}, "must be a list"),
        ({"over": {"a": []}}, "no values"),
        ({"over": {"a": [1, float("nan")]}}, "NaN"),
        ({"over": {"a": itertools.count()}}, "limit on the points"),
        ({"over": {"a": range(1000), "b": range(1000)}}, "limit on the points"),
        ({"over": {"a": [0]}}, "has no value"),
        ({"data": {"a": 1}}, "both given one value and swept"),
        ({"data": {"b": "missing.csv"}}, "does not exist"),
        ({"holdout": {"z": [1]}}, "no random variable `z`"),
        ({"solver": "clarable"}, "no solver"),
        ({"jobs": 0}, "1 or more"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:0"}, "only one of"),
        ({"executor": object()}, "concurrent.futures.Executor"),
    ],
)
def test_a_fault_of_the_whole_sweep_is_raised(arguments, words):
    with pytest.raises(droc.DrocError, match=words):
        droc.sweep(source=FLOOR, **{"over": {"a": [1]}} | arguments)


def test_an_interrupt_carries_the_finished_rows(monkeypatch):
    from droc.study import study

    solve, count = study.solve_model, itertools.count()

    def impatient(*args):
        if next(count) == 2:
            raise KeyboardInterrupt
        return solve(*args)

    monkeypatch.setattr(study, "solve_model", impatient)
    with pytest.raises(KeyboardInterrupt) as caught:
        droc.sweep(source=FLOOR, over={"a": [1, 2, 3, 4]})
    assert caught.value.table["objective"] == approx([1, 2])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:0.4:5", [0, 0.1, 0.2, 0.3, 0.4]),
        ("10%:-10%:3", [0.1, 0, -0.1]),
        ("1e-3:1:4:log", [0.001, 0.01, 0.1, 1]),
        ("0,1,1/4", [0, 1, 0.25]),
        ("0.05,0.1", [0.05, 0.1]),
        ("10,0.5,0", [10, 0.5, 0]),
        ("3", [3]),
        ("[1,2]", [1, 2]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
        ("a.csv, C:/b.xlsx", ["a.csv", "C:/b.xlsx"]),
    ],
)
def test_values_on_the_command_line(text, values):
    assert np.array(parse_values("a", text)).tolist() == values


@pytest.mark.parametrize(
    "text",
    [
        *("0:1", "0:1:0.1", "0:1:1", "0::3", "0:1:3:lin", "0:1:3:log", "0:1:1e9", "0,05"),
        *("1,000", "a", "1,,2", "[]:1:2", "1],[2"),
    ],
)
def test_bad_values_on_the_command_line(text):
    with pytest.raises(droc.DrocError):
        parse_values("a", text)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("0129:,.[]-e%/ log", min_size=1, max_size=12))
def test_any_text_gives_values_or_a_clear_error(text):
    try:
        values = parse_values("a", text)
    except droc.DrocError as error:
        assert error.message
    else:
        assert all(isinstance(value, str) or np.isfinite(value).all() for value in values)


def test_importing_droc_loads_none_of_the_machinery():
    code = "import sys, droc.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"droc.study.table", "tqdm", "matplotlib", "distributed", "pandas"}
