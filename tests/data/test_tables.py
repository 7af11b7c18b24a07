"""Text tables as people save them: the right numbers, or an error that names the cause."""

import numpy as np
import pytest

import droc
from droc.data.files import load_file
from droc.ir.errors import DataError

SQUARE = [[1.5, 2], [3, -4.25]]
TWO_TABLES = """Made for this test, from nothing at all.
Missing data are marked -99.

  Returns -- Monthly
,a,b
202401,  1.5,  2
202402,  3,  -4.25


  Returns -- Annual
  In percent
,a,b
  2024,  7,  8

Copyright 2024 Nobody
"""


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_file(path, **options).tolist()

    return load


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1.5,2\n3,-4.25\n",
        "1.5,2\n3,-4.25",
        "a,b\r\n1.5,2\r3,-4.25\r\r\n",
        "a;b\n1,5;2\n3;-4,25\n",
        "1,5;2\n3;-4,25\n",
        "a\tb\n1,5\t2\n3\t−4,25\n",
        "a|b\n1.5|2\n3|-4.25\n",
        "sep=;\na;b\n1.5;2\n3;-4.25\n",
        "  1.5   2\n  3  -4.25\n",
        "# a b\n1.5 2\n3 -4.25\n",
        "# a,b\n1.5,2\n3,-4.25\n",
        '"a, x","b\ny"\n"1,5", "2"\n"3","-4,25"\n',
        " a , b \n 1.5 , 2 ,\n 3 , -4.25 ,\n,,\n",
        "a,b\n\n1.5,2\n   \n,\n3,-4.25\n",
        "Report\na,b\n1.5,2\n3,-4.25\nEnd of report\n",
        "Report\n1.5,2\n3,-4.25\n\nMade up\n",
        "Report,,\n,,\nname,a,b\nx,1.5,2\ny,3,-4.25\nSource: a survey, 2020\n",
        "Returns, 2024\nDate,a,b\n2024-01-31,1.5,2\n2024-02-29,3,-4.25\n",
        "Rows,2\nExported,2024-03-01\n\nDate,a,b\n1/31/24,1.5,2\n2/29/24,3,-4.25\n",
        "2024-03-01\na,b\n1.5,2\n3,-4.25\n",
        "```csv\na,b\n1.5,2\n3,-4.25\n```\n",
        ",Values,\nname,a,b\nx,1.5,2\ny,3,-4.25\n",
        "name,a,b\n,%,(kg)\nx,1.5,2\ny,3,-4.25\n",
        "name,a,b\n,-,-\nx,1.5,2\ny,3,-4.25\n",
        ",,,\n,name,a,b\n,x,1.5,2\n,y,3,-4.25\n",
        ",a,b\n0,1.5,2\n1,3,-4.25\n",
        ",0,1\n0,1.5,2\n1,3,-4.25\n",
        "Unnamed: 0,a,b\n5,1.5,2\n9,3,-4.25\n",
        "MONTH,a,b\n202401,1.5,2\n202402,3,-4.25\n",
        "Trade date,1,5\n45322,1.5,2\n45351,3,-4.25\n",
        "Date;a;b\n31.01.2024;1,5;2\n29.02.2024;3;-4,25\n",
        "31 Jan 2024,1.5,2\n29 Feb 2024,3,-4.25\n",
        "x,1.5,2\ny,3,-4.25\n",
        '"a","b"\n"x",1.5,2\n"y",3,-4.25\n',
        "country,2020,2021\nx,1.5,2\ny,3,-4.25\n",
        "asset,2024-01,2024-02\nx,1.5,2\ny,3,-4.25\n",
        "3M,10Y\n1.5,2\n3,-4.25\n",
        "EU,NA\n1.5,2\n3,-4.25\n",
        "Date,a,b\n2024-01,1.5,2\n2024-02,3,-4.25\nTotal,4.5,-2.25\nAverage,2.25,-1.1\n",
        "name,a,b\nx,1.5,2\ny,3,-4.25\n\nTOTAL:,4.5,-2.25\n",
        "name,a,b\nmean,1.5,2\nstd,3,-4.25\n",
        "name,a,b\nSource A,1.5,2\nAverage,3,-4.25\n",
        "a,b\n1.5,2\n# a comment\n3,-4.25\n\nData as of March 3, 2024\n",
        "name,a,b\n# of units,1.5,2\n# of staff,3,-4.25\n",
        "a,b\n150%,$2\n３,(4.25)\n",
        "a,b\n15e-1,2 €\n+3.,4.25-\n",
    ],
)
def test_spellings_of_one_table(load, text):
    assert load(text) == SQUARE


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1250"]
)
def test_encodings(load, encoding):
    text = "Łódź,b\n1.5,2\n3,-4.25\n"
    assert load(text.encode(encoding), columns=["łódź", "B"]) == SQUARE


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("5\n", {}, [[5]]),
        ("1,2,3\n", {}, [[1, 2, 3]]),
        ("1,5\n2,5\n", {}, [[1, 5], [2, 5]]),
        ("1,5\n2,5\n", {"decimal": ","}, [[1.5], [2.5]]),
        ("d\n1,5\n2\n", {"decimal": ","}, [[1.5], [2]]),
        ("d\n1.234\n987\n", {}, [[1.234], [987]]),
        ("d\n1\n\n2\n\nMade up\n", {}, [[1], [2]]),
        ("d\n1 234\n987\n", {}, [[1234], [987]]),
        ("year\n2020\n2021\n", {}, [[2020], [2021]]),
        ('Title\n""\nd\n1\n', {}, [[1]]),
        ("name,a\nx,1\ny,2\nsummer,3\n", {}, [[1], [2], [3]]),
        ("0\n5\n3\n", {}, [[0], [5], [3]]),
        ("A,1,2\nB,3,4\n", {}, [[1, 2], [3, 4]]),
        ("id,a\n1,5\n2,6\n", {}, [[1, 5], [2, 6]]),
        ("time,a\n4,5\n2,6\n", {}, [[4, 5], [2, 6]]),
        ("cost per day,a\n1,5\n2,6\n", {}, [[1, 5], [2, 6]]),
        ("0,1\n5,6\n", {"columns": ["1", "0"]}, [[6, 5]]),
        ("a,500\n5,6\n", {"columns": ["500"]}, [[6]]),
        ("Returns, net\na,b\n5,6\n", {"columns": ["b"]}, [[6]]),
        ("a,A\n5,6\n", {"columns": ["A"]}, [[6]]),
        ("a,b,remark\n1,NaN,late\n2,\n", {"columns": ["a"]}, [[1], [2]]),
        ('a,b\n"1,234",0.5\n', {}, [[1234, 0.5]]),
        ('a\n"1,234,567"\n"12,34,567"\n', {}, [[1234567], [1234567]]),
        ("a;b\n1.234;0,5\n1\u00a0234,5;1'000\n", {}, [[1234, 0.5], [1234.5, 1000]]),
        ("a;b\n1.234;5\n", {"decimal": ","}, [[1234, 5]]),
        ("a;b\n1.234;5\n", {"decimal": "."}, [[1.234, 5]]),
        ("a\tb\n1.234\t5\n", {}, [[1.234, 5]]),
        ("a\n1.1%\n", {}, [[0.011]]),
        (TWO_TABLES, {"table": 0}, SQUARE),
        (TWO_TABLES, {"table": "returns --  monthly"}, SQUARE),
        (TWO_TABLES, {"table": "Returns -- Annual", "columns": ["b"]}, [[8]]),
        ("Costs\n1,2,3\n\nPrices\n4,5,6\n", {"table": "Prices"}, [[4, 5, 6]]),
        ("a,b\n1,2\n\nc,d\n3,4\n", {"table": 1}, [[3, 4]]),
        (",2020,2021\nx,1,2\n\n,2020,2021\nx,3,4\n", {"table": 1}, [[3, 4]]),
    ],
)
def test_readings(load, text, options, expected):
    assert load(text, **options) == expected


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("", {}, "is empty"),
        ("a,b\n", {}, "no rows of numbers"),
        (b"\x00\x01\x02\xff\x00\x00", {}, "not a text file"),
        ("a,b\n1,\n3,4\n", {}, 'row 2, column "b": the cell is empty'),
        ("a,b\n1,2\nNaN,4\n", {}, 'row 3, column "a": "NaN"'),
        ("a,b\n1,2\n3,1e999\n", {}, "not a finite number"),
        ("a,b\n1,2\n3,10²\n", {}, "not a number"),
        ("a,b\n1,2\n3,1_0\n", {}, "not a number"),
        ("oops,2\n3,4\n", {}, "row 1, column 1"),
        (",2\n3,4\n", {}, "row 1, column 1"),
        ("n/a,n/a\n3,4\n", {}, "row 1, column 1"),
        ("1.5x\n3\n", {}, "row 1"),
        ("x,1.5x\ny,3\n", {}, "row 1"),
        ("d\noops\n3\n", {}, "row 2"),
        ("d\n3\noops\n", {}, "row 3"),
        ("d\n3\n\n#DIV/0!\n", {}, "row 4"),
        ('d\n3\n""\n4\n', {}, "row 3"),
        ('d\n3\n4\n""\n', {}, "row 4"),
        ("name,a\nx,oops\ny,3\n", {}, "row 2"),
        ("name,a\nx,oops\ny,3\n", {"columns": ["a"]}, "row 2"),
        ("name,a\nx,1\ny,oops\nz,3\n", {}, "row 3"),
        ("name,a\nx,1\n\ny,oops\n", {}, "row 4"),
        ("name,a\nx,\ny,3\n", {}, "row 2"),
        ("name,a\n\nx,oops\ny,3\n", {}, "row 3"),
        ("x,\ny,3\n", {}, "row 1"),
        ("Unnamed: 0.1,Unnamed: 0,a\n0,0,5\n", {}, "an index"),
        ("name,a\nx,1\ny,\n", {}, "row 3"),
        ("Date,a\n2024-01-01,1\n\n2024-01-02,\n", {}, "row 4"),
        ("a,b\n1,2\noops,\n", {}, "row 3"),
        ("a,b\nNaN,1\nNaN,2\n", {}, 'row 2, column "a"'),
        ("a,b\n5 kg,1\n6 kg,2\n", {}, 'row 2, column "a"'),
        ("a,b,c\n1,2,\n3,4,\n", {}, 'column "c"'),
        ("a,b,c\n1,2,3\n4,5\n", {"columns": ["b"]}, "row 3"),
        ("a,b\n1,2\n1,234,5\n", {"columns": ["b"]}, "needs quotes"),
        ("a,b\n1,5,2,5\n", {}, "header in row 1 has 2"),
        ("a,b\n\n1,5,2,5\n", {}, "header in row 1 has 2"),
        ("1,2\n3,4,5\n", {}, "row 1, column 3"),
        ("0,1,2\n0.5,0.6,0.7\n", {}, "pandas"),
        ("0\n0.5\n0.6\n", {}, "pandas"),
        ("firm,2020,2021\nx,1,2\n", {}, "may be a header"),
        ("d\n1,5\n2,5\n", {}, 'decimal = ","'),
        ("1,05\n2,50\n", {}, 'decimal = ","'),
        ("d\n1,234\n2,345\n", {"decimal": "."}, "thousands"),
        ('a,b\n"1,234",5\n', {}, "may be 1234 or 1.234"),
        ("a;b\n1.234;5\n", {}, "may be 1.234 or 1234"),
        ("a\tb\n1.234\t5\n987\t6\n", {}, "may be 1.234 or 1234"),
        ("a;b\n1.5;2,5\n", {}, "decimal comma"),
        ("a,b\n1.5,2\n", {"decimal": ","}, "decimal mark"),
        ("100 200\n300 400\n", {}, "columns or thousands"),
        ("name,a\nx,1\ny,2\nTotal,9\n", {}, "row 4"),
        ("name,a\nx,1\nSubtotal,1\ny,2\n", {}, "row 3"),
        ("name,a\nx,1\ny,3\nAverage,2\n", {}, "row 4"),
        ("Year,Month,a\n2024,1,5\n", {}, '"Month" names a date'),
        ("index,a\n0,5\n1,6\n", {}, "row labels or data"),
        ('name,a\n"x,1\ny,2\n', {}, "row 2: a quote"),
        ('name,a\n"x,1\ny,2\n"z",3\n', {}, "row 2: a quote"),
        ("price,b\n1,2\n", {"columns": ["prise"]}, "did you mean `price`"),
        ("a,a\n1,2\n", {"columns": ["a"]}, "2 columns named"),
        ("1,2\n3,4\n", {"columns": ["a"]}, "no header"),
        ("a\n1\n", {"sheet": 0}, "does not apply"),
        ("a\n1\n", {"decimal": ";"}, "must be"),
        ("a\n1\n", {"table": 1}, "no table at position 1"),
        (TWO_TABLES, {}, 'several tables: 0 "Returns -- Monthly", 1 "Returns -- Annual"'),
        (TWO_TABLES, {"table": "Returns Anual"}, "did you mean `Returns -- Annual`"),
    ],
)
def test_refusals(load, text, options, words):
    with pytest.raises(DataError) as caught:
        load(text, **options)
    assert words in str(caught.value)


def test_a_message_cannot_steer_the_terminal(load):
    with pytest.raises(DataError) as caught:
        load("a,b\n1,2\n3,\x1b[2J\n")
    assert "\x1b" not in caught.value.message


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{a},{b}"),
        ("", "{a} {b}"),
        ("a,b\n\n", "{a},{b}\n"),
        ("Title\n\na,b\n", "{a},{b},"),
        ("Date,a,b\n", '2024-01-31,"{a}",{b}'),
        (",a,b\n", "7,{a},{b}"),
        ("name;a;b\n", "x;{a};{b}"),
    ],
)
def test_long_clean_files_are_not_read_cell_by_cell(load, monkeypatch, header, row):
    from droc.data import tables

    values = np.random.default_rng(0).normal(size=(500, 2)).tolist()
    text = header + "\n".join(row.format(a=a, b=b) for a, b in values) + "\n"
    seen, number = [], tables.number
    monkeypatch.setattr(tables, "number", lambda *cell: seen.append(cell) or number(*cell))
    assert load(text.replace(".", ",") if ";" in row else text) == values
    assert len(seen) < 200


@pytest.mark.parametrize("header", ['"a b"', '"""a"" ""b"""'])
def test_row_numbers_under_a_header_of_one_cell_are_not_data(tmp_path, header):
    (tmp_path / "r.csv").write_text(f'{header}\n"1" 0.5 1.5\n"2" 0.25 2.5\n"3" 1 2\n')
    (tmp_path / "m.dro").write_text('param Y[N, n] = load("r.csv")\nvar x\nx >= n\nminimize x')
    with pytest.raises(droc.DrocError, match="row 1: .* is one cell"):
        droc.solve(tmp_path / "m.dro")
