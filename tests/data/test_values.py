"""Python objects and `--set` values."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from droc.data.objects import as_array
from droc.data.settings import parse_setting
from droc.ir.errors import DataError, LimitError

ROWS = [[1, 0], [3, 4]]
COLUMNS = {"a": [1, 3], "b": [0.0, 4.0]}
DAYS = pd.date_range("2024-01-01", periods=2)


@pytest.mark.parametrize(
    "value",
    [
        ROWS,
        ((True, np.False_), range(3, 5)),
        [np.array([1, 0]), [Fraction(3), Decimal(4)]],
        np.array(ROWS, dtype=np.float32),
        np.array(ROWS, dtype=object),
        np.array(ROWS).view(np.matrix),
        np.ma.array(ROWS, mask=False),
        sparse.csr_matrix(ROWS),
        sparse.dok_array(np.array(ROWS)),
        pd.DataFrame(ROWS),
        pd.DataFrame(ROWS, dtype="Int64"),
        pd.DataFrame(COLUMNS, index=DAYS),
        pd.DataFrame({"when": DAYS, **COLUMNS}),
        pd.DataFrame({"when": DAYS.tz_localize("UTC"), **COLUMNS}),
        pd.DataFrame({"when": DAYS.to_period("M"), **COLUMNS}),
        pd.DataFrame({"name": pd.Categorical(["x", "y"]), **COLUMNS}),
        pd.DataFrame({"Month": [202401, 202402], **COLUMNS}),
        pd.DataFrame({"Unnamed: 0": [0, 1], **COLUMNS}),
        [pd.Series([1, 0]), pd.Series([3, 4], index=["shape", "toarray"])],
    ],
)
def test_objects(value):
    array = as_array(value, "Y")
    assert type(array) is np.ndarray and array.dtype == np.float64
    assert array.tolist() == ROWS


def test_the_callers_array_is_neither_copied_nor_open_to_change():
    mine = np.ones(3)
    array = as_array(mine, "Y")
    assert np.shares_memory(array, mine) and mine.flags.writeable and not array.flags.writeable


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ([[1, 2], [3]], "`Y` at [1] has length 1"),
        ([[1, 2], 3], "`Y` at [1] is one number"),
        ([[1, "2"]], '`Y` at [0, 1] is the text "2"'),
        (np.array(["1"]), "`Y` at [0] is the text"),
        ("returns.csv", "`Y` is the text"),
        ([1, None], "`Y` at [1] is missing"),
        ([1j], "complex"),
        (np.array([1j]), "complex"),
        ({1, 2}, "of type set"),
        (np.array([[1, np.nan]]), "`Y` at [0, 1] is NaN"),
        (10**400, "`Y` is infinite"),
        ([[]], "`Y` is empty"),
        (pd.DataFrame(), "`Y` is empty"),
        ([np.ma.array([1, 2], mask=[0, 1])], "`Y` at [0, 1] is masked"),
        ([1, np.ma.masked], "`Y` at [1] is masked"),
        (pd.Series(DAYS), "dates"),
        (pd.Series([1, None], dtype="Int64"), "`Y` at [1]"),
        (pd.DataFrame({"a": ["1.5"], "b": [2]}), 'column "a" at position 0 is the text'),
        (pd.DataFrame({"a": [1, "x"], "b": [2, 3]}), 'column "a" at position 1'),
        (pd.DataFrame({"a": [np.nan], "b": [2]}), 'column "a" at position 0 is NaN'),
    ],
    ids=lambda value: type(value).__name__,
)
def test_faulty_objects(value, words):
    with pytest.raises(DataError) as caught:
        as_array(value, "Y")
    assert words in caught.value.message


def test_huge_objects_are_refused_before_allocating():
    endless = []
    endless.append(endless)
    huge = [
        range(10**30),
        [[0] * 10**4] * 10**4,
        sparse.coo_array((10**6, 10**6)),
        np.broadcast_to(np.int8(1), (10**6, 10**6)),
        endless,
    ]
    for value in huge:
        with pytest.raises(LimitError, match="`Y`"):
            as_array(value, "Y")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-1e-3", -0.001),
        (" 1 / 3 ", 1 / 3),
        ("5%", 0.05),
        ("1,2, 3", [1, 2, 3]),
        ("0,1,2", [0, 1, 2]),
        ("0,0.5", [0, 0.5]),
        ("100,200", [100, 200]),
        ("[7]", [7]),
        ("[[1, 1/2], [−3, 4,]]", [[1, 0.5], [-3, 4]]),
    ],
)
def test_settings(text, expected):
    name, value = parse_setting(f"ρ={text}")
    assert (name, value.tolist()) == ("ρ", expected)


@pytest.mark.parametrize(
    "text",
    ["x", "x=", "=1", "x[0]=1", "x=1/0", "x=nan", "x=1e999", "x=0,05", "x=1,000", "x=[100 200]"]
    + ["x=[1", "x=1]", "x=1,,2", "x=[1][2]", "x=[]", "x=[[1],[2,3]]", "x=__import__('os')"],
)
def test_faulty_settings(text):
    with pytest.raises(DataError):
        parse_setting(text)
