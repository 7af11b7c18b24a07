"""Names, dates and gaps in files, and the options of `load` that choose and fill rows."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from droc.data import delimited
from droc.data.dates import readings
from droc.data.files import read_file
from droc.ir.errors import DataError

DAYS = ("2024-01-30", "2024-02-01")
GAPPED = "Date,a,b\n2024-03-01,4,.\n2024-02-02,,30\n2024-02-01,2,20\n2023-12-31,1,ND\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data.csv").write_text(text, "utf-8")
        return read_file(tmp_path / "data.csv", **options)

    return read


@pytest.mark.parametrize(
    ("text", "options", "rows", "columns"),
    [
        ("DAY,KO\n1.5,2\n0.5,4\n", {}, None, ("DAY", "KO")),
        ("Date,DAY,KO\n2024-01-30,1.5,2\n2024-02-01,0.5,4\n", {}, DAYS, ("DAY", "KO")),
        ("x,a,b\n20240130,1.5,2\n20240201,0.5,4\n", {}, DAYS, ("a", "b")),
        ("a,b,x\n1.5,2,20240130.0\n0.5,4,20240201.0\n", {}, DAYS, ("a", "b")),
        ("a,Date,b\n1.5,2024-01-30,2\n0.5,2024-02-01,4\n", {}, DAYS, ("a", "b")),
        ("20240130,1.5,2\n20240201,0.5,4\n", {}, DAYS, None),
        ("t,a,b\n202312,1.5,2\n202401,0.5,4\n", {}, ("2023-12", "2024-01"), ("a", "b")),
        ("Date,a,b\n45321,1.5,2\n45323,0.5,4\n", {}, DAYS, ("a", "b")),
        ("tenor,a,b\n3M,1.5,2\n1Y,0.5,4\n", {}, ("3M", "1Y"), ("a", "b")),
        ('"a" "b"\n"3" 1.5 2\n"7" 0.5 4\n', {}, ("3", "7"), ("a", "b")),
        ('"a","b"\n"1",1.5,2\n"2",0.5,4\n', {}, None, ("a", "b")),
        (",0,1\n0,1.5,2\n1,0.5,4\n", {}, None, None),
        ("a,b\nW/m2,degC\n1.5,2\n0.5,4\n", {}, None, ("a", "b")),
        ("a,b\nfurlongs,bushels\n1.5,2\n0.5,4\n", {"columns": ["a", "b"]}, None, ("a", "b")),
        ("time,a,b\nUTC,fathom,knot\n2024-01-30,1.5,2\n2024-02-01,0.5,4\n", {}, DAYS, ("a", "b")),
        ("site,a,b\n,,knot\nx,1.5,2\ny,0.5,4\n", {}, ("x", "y"), ("a", "b")),
        ("site,a,b\n,knot,-\nx,1.5,2\ny,0.5,4\n", {}, ("x", "y"), ("a", "b")),
        ("site,a,b\nUnits,bales,bales\nx,1.5,2\ny,0.5,4\n", {}, ("x", "y"), ("a", "b")),
        (
            "k,Date,a,b\nX,2024-01-30,1.5,2\nX,2024-02-01,0.5,4\n",
            {"columns": ["a", "b"]},
            DAYS,
            ("a", "b"),
        ),
    ],
)
def test_names_of_one_table(read, text, options, rows, columns):
    data = read(text, **options)
    assert data.values.tolist() == [[1.5, 2], [0.5, 4]] and data.axes == (rows, columns)


def test_one_column_as_r_writes_it(read):
    assert read('"x"\n"1" 0.5\n"2" 4\n').values.tolist() == [[0.5], [4]]


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("titled", [False, True])
def test_two_levels_as_pandas_writes_them(tmp_path, kind, swapped, titled):
    pytest.importorskip("pyarrow" if kind == "parquet" else "openpyxl")
    columns = pd.MultiIndex.from_product([["Close", "Open"], ["AA", "BB"]])
    frame = pd.DataFrame(np.arange(8).reshape(2, 4) + 0.5, pd.to_datetime(DAYS), columns)
    frame = frame.rename_axis(index="Date", columns=["Price", "Ticker"]) if titled else frame
    written = frame.swaplevel(axis=1).sort_index(axis=1) if swapped else frame
    getattr(written, "to_excel" if kind == "xlsx" else f"to_{kind}")(path := tmp_path / f"a.{kind}")
    data = read_file(path, columns=["Open"])
    assert data.values.tolist() == frame["Open"].values.tolist()
    assert data.axes == (DAYS, ("AA", "BB")) and len(set(read_file(path).axes[1])) == 4


@pytest.mark.parametrize(
    "form",
    [
        *[
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%d.%m.%y",
            "%m/%d/%y",
            "%d-%b-%y",
        ],
        *("%b %d, %Y", "%d %B %Y", "%a, %d %b %Y", "%Y-%m-%d 00:00:00-05:00", "%d%b%Y"),
        *("%Y-%m-%dT00:00:00.000Z", "%m/%d/%Y 12:00 AM"),
    ],
)
@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.lists(st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1)), max_size=4))
def test_spellings_of_dates(form, days):
    days = [*days, datetime.date(2024, 2, 29)]
    (dates,) = readings([day.strftime(form) for day in days]).values()
    assert dates.names == tuple(day.isoformat() for day in days)


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["Dec 2023", "January 2024"], ("2023-12", "2024-01")),
        (["Dec-68", "Jan-69"], ("1968-12", "1969-01")),
        (["2023Q4", "Q1 2024"], ("2023-Q4", "2024-Q1")),
        (["2024-01-01 01:00+02:00"], ("2023-12-31 23:00:00Z",)),
    ],
)
def test_periods_and_zones(labels, names):
    assert [dates.names for dates in readings(labels).values()] == [names]


@pytest.mark.parametrize(
    ("options", "expected", "notes"),
    [
        ({"missing": "drop"}, [[2, 20]], ["fall", "3 of 4 rows dropped"]),
        ({"missing": "previous"}, [[4, 30], [2, 30], [2, 20]], ["fall", "2 gaps filled"]),
        ({"missing": 0.0, "sort": "ascending", "last": "2024-02-01"}, [[1, 0], [2, 20]], ["1 gap"]),
        ({"missing": "previous", "first": "2024-03"}, [[4, 30]], ["1 gap"]),
        ({"columns": ["b"], "first": "2024", "last": "2024-02"}, [[30], [20]], ["fall"]),
        ({"columns": ["a"], "codes": [4, 2], "missing": "drop"}, [[1]], ["fall", "3 of 4"]),
    ],
)
def test_options(read, options, expected, notes):
    data = read(GAPPED, **options)
    assert data.values.tolist() == expected and len(data.axes[0]) == len(expected)
    assert all(words in note for words, note in zip(notes, data.notes, strict=True))


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (GAPPED, {}, 'missing = "drop"'),
        (GAPPED, {"first": "2025"}, "run from 2023-12-31 to 2024-03-01"),
        (GAPPED, {"first": "01/02/2024"}, "not one day"),
        (GAPPED, {"missing": "drop", "codes": [20]}, "no row is left"),
        ("a,b\n1,2\n3,oops\n", {"missing": "drop"}, '"oops" is not a number'),
        ("a,b\n1,2\n", {"sort": "ascending"}, "needs dates"),
        ("Date,a\n2024-01-01,1\n2024-02-30,2\n", {"last": "2024"}, '"2024-02-30"'),
        ("Date,a\n01/02/2024,1\n02/01/2024,2\n", {"sort": "ascending"}, 'dates = "mdy"'),
        ("No data: -999\na,b\n1,2\n3,-999\n", {}, 'row 4, column "b": -999 is a code'),
        ("k,a,x\np,1,20240130\nq,2,20240201\n", {}, '"x" holds dates'),
        ('x,a\n"20,240,130",0.5\n"20,240,201",2\n', {}, "row labels or data"),
        ("DAY,KO\n65,1\n63,2\n70,3\n", {}, "row labels or data"),
        ("tenor,a\n1M,1\n3M,2\n", {}, "row labels or data"),
    ],
)
def test_refusals(read, text, options, words):
    with pytest.raises(DataError) as caught:
        read(text, **options)
    assert words in str(caught.value)


def test_the_order_of_day_and_month_is_asked_for_only_where_it_matters(read):
    text = "Date,a\n01/03/2024,2\n01/02/2024,1\n"
    assert read(text, sort="ascending").values.tolist() == [[1], [2]]
    assert read(text, dates="dmy", first="2024-03").axes[0] == ("2024-03-01",)


def test_volumes(read):
    assert read("a,b\n1,62.7M\n2,850K\n3,1.5B\n").values[:, 1].tolist() == [62.7e6, 850e3, 1.5e9]


def test_gaps_in_files_that_are_not_text(tmp_path):
    rows = [[1, 2], [np.nan, 4], [5, -99.99]]
    savemat(tmp_path / "a.mat", {"Y": np.array(rows), "title": "text"})
    np.save(tmp_path / "a.npy", np.array(rows, dtype=np.float32))
    (tmp_path / "a.json").write_text(json.dumps(rows).replace("NaN", "null"))
    for name in ("a.mat", "a.npy", "a.json"):
        data = read_file(tmp_path / name, missing="previous", codes=[-99.99])
        assert data.values.tolist() == [[1, 2], [1, 4], [5, 4]]
        with pytest.raises(DataError, match=r"at \[1, 0\] is"):
            read_file(tmp_path / name)


@pytest.mark.parametrize("kind", ["mat", "parquet"])
def test_damaged_files(tmp_path, kind):
    pytest.importorskip("pyarrow")
    (tmp_path / f"a.{kind}").write_text("a,b\n1,2\n" * 50)
    with pytest.raises(DataError, match="not a readable"):
        read_file(tmp_path / f"a.{kind}")


@pytest.mark.parametrize("european", [False, True])
def test_a_long_file_with_gaps_is_not_split_into_cells(read, monkeypatch, european):
    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(300, 2)).round(4), columns=["a", "b"]
    )
    frame.index = pd.date_range("2020-01-01", periods=300)
    frame.iloc[[150, 200, 299], 1] = frame.iloc[200, 0] = np.nan
    style = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"} if european else {}
    split, counts = delimited.split_rows, []

    def counted(lines, *rest, **more):
        counts.append(len(lines))
        return split(lines, *rest, **more)

    monkeypatch.setattr(delimited, "split_rows", counted)
    data = read(frame.to_csv(**style), missing="previous")
    assert data.values.tolist() == frame.ffill().values.tolist()
    assert data.axes[0] == tuple(frame.index.strftime("%Y-%m-%d"))
    for first, row in (("2020", 152), ("2020-10", 301)):
        with pytest.raises(DataError, match=f'row {row}, column "b"'):
            read(frame.to_csv(**style), first=first)
    assert max(counts) < 10
