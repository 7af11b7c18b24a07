"""Workbooks, NumPy files and JSON."""

import datetime
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from droc.data.files import load_file
from droc.ir.errors import DataError, LimitError


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_a_sheet_is_read_as_a_table(tmp_path):
    rows = [
        ["Returns"],
        [],
        [None, "When", "a", "b"],
        [None, datetime.date(2024, 1, 31), 1.234, "2,5"],
        [None, datetime.datetime(2024, 2, 29, 12), 1e-7, "5%"],
        [None, "Total", "=SUM(C4:C5)", 2.55],
    ]
    path = workbook(tmp_path, Notes=[["Read me"]], Data=rows)
    assert load_file(path).tolist() == [[1.234, 2.5], [1e-7, 0.05]]


def test_choosing_a_sheet(tmp_path):
    path = workbook(tmp_path, Costs=[[1, 2]], Prices=[[3, 4]])
    assert load_file(path, sheet="prices").tolist() == load_file(path, sheet=1).tolist() == [[3, 4]]
    with pytest.raises(DataError, match='several sheets: 0 "Costs", 1 "Prices"'):
        load_file(path)


def test_a_formula_gives_its_saved_value(tmp_path):
    path, saved = workbook(tmp_path, S=[[1, "=A1*2"]]), tmp_path / "saved.xlsx"
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(saved, "w") as target:
        for name in source.namelist():
            content = source.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            target.writestr(name, content.replace(b"<v></v>", b"<v>2</v>"))
    assert load_file(saved).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([["a", "b"], [1, 2], ["=A2", "=B2"]], "row 3.*\n.*formula"),
        ([["a"], [1], [], [2]], "row 3.*empty"),
        ([["a", "b"], [True, 2]], "row 2"),
        ([["a", "b"], [1.5, "1,234"]], "may be 1234 or 1.234"),
    ],
)
def test_faulty_sheets(tmp_path, rows, words):
    with pytest.raises(DataError, match=words):
        load_file(workbook(tmp_path, S=rows))


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    path = workbook(tmp_path, S=[[1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(DataError, match=r"droc\[xlsx\]"):
        load_file(path)


def test_numpy_files_keep_their_shape(tmp_path):
    cube = np.asfortranarray(np.arange(24, dtype=">i2").reshape(2, 3, 4))
    np.save(tmp_path / "a.npy", cube)
    np.savez_compressed(tmp_path / "a.npz", cube=cube, rho=0.5)
    assert load_file(tmp_path / "a.npy").tolist() == cube.tolist()
    assert load_file(tmp_path / "a.npz", table="cube").tolist() == cube.tolist()
    assert load_file(tmp_path / "a.npz", table=1).tolist() == 0.5
    with pytest.raises(DataError, match='several tables: 0 "cube", 1 "rho"'):
        load_file(tmp_path / "a.npz")
    for options in ({"table": 0}, {"columns": ["a"]}, {"decimal": "."}, {"sheet": 0}):
        with pytest.raises(DataError, match="does not apply"):
            load_file(tmp_path / "a.npy", **options)


def test_fields_are_columns(tmp_path):
    np.save(tmp_path / "a.npy", np.array([("x", 1, 2)], dtype="U1,i4,f4"))
    assert load_file(tmp_path / "a.npy").tolist() == [[1, 2]]
    assert load_file(tmp_path / "a.npy", columns=["f2"]).tolist() == [[2]]


def test_pickles_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], dtype=object))
    with pytest.raises(DataError, match="pickled"):
        load_file(tmp_path / "a.npy")


def test_a_huge_header_is_refused_before_allocating(tmp_path):
    with open(tmp_path / "a.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "a.npy", "a.npy")
    for name in ("a.npy", "a.npz"):
        with pytest.raises(LimitError, match="entries"):
            load_file(tmp_path / name)


@pytest.mark.parametrize("orient", ["records", "columns", "split"])
def test_json_from_pandas(tmp_path, orient):
    frame = pd.DataFrame({"name": ["x", "y"], "a": [1, 3], "b": [2.5, 4]})
    frame.to_json(tmp_path / "a.json", orient=orient)
    assert load_file(tmp_path / "a.json", columns=["B", "a"]).tolist() == [[2.5, 1], [4, 3]]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("0.5", {}, 0.5),
        ("\ufeff[[[1, 2]]]", {}, [[[1, 2]]]),
        ('{"Y": [1, 2]}', {}, [1, 2]),
        ('{"Y": [1, 2], "rho": 3}', {"table": "rho"}, 3),
        ('{"a": [1, 2], "b": [3, 4]}', {"columns": ["b", "a"]}, [[3, 1], [4, 2]]),
        ('[{"Month": 1, "a": 2, "b": 3}, {"b": 6, "a": 5, "Month": 2}]', {}, [[2, 3], [5, 6]]),
        ('{"rows": [{"a": 1, "b": 2}]}', {"columns": ["b"]}, [[2]]),
    ],
)
def test_json(tmp_path, text, options, expected):
    (tmp_path / "a.json").write_bytes(text.encode())
    assert load_file(tmp_path / "a.json", **options).tolist() == expected


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("[1,\n2,]", {}, "line 2"),
        ("[1, null]", {}, r"at \[1\] is missing"),
        ("[1, NaN]", {}, "NaN"),
        ('{"a": 1, "a": 2}', {}, "twice"),
        ('{"a": [1], "b": [2]}', {}, "several tables"),
        ('{"a": [1], "b": [2, 3]}', {"columns": ["a", "b"]}, "has 2 rows"),
        ('[{"a": 1, "b": 2}, {"a": 3}]', {}, 'column "b" at position 1 is missing'),
        ("[1]", {"table": 0}, "does not apply"),
        pytest.param("[" * 100_000, {}, "too deeply", id="deep"),
    ],
)
def test_faulty_json(tmp_path, text, options, words):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(DataError, match=words):
        load_file(tmp_path / "a.json", **options)


def test_files_that_cannot_be_opened(tmp_path):
    (tmp_path / "returns.csv").write_text("1")
    with pytest.raises(DataError, match="did you mean `returns.csv`"):
        load_file(tmp_path / "return.csv")
    with pytest.raises(DataError, match="folder"):
        load_file(tmp_path)
    with pytest.raises(DataError, match=r"\.pkl files cannot be read"):
        load_file(tmp_path / "a.pkl")
