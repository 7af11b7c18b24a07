"""Properties of the readers on generated input."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from droc.data import delimited
from droc.data.files import load_file
from droc.data.objects import as_array
from droc.data.settings import parse_setting
from droc.ir.errors import DataError, DrocError

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)

CELLS = st.sampled_from(
    ["", " ", "0", "1", "2", "2020", "1.5", "1,5", "1.234", "1,234", "1 234", "5%", "(3)", "-"]
    + ["a", "b", "Date", "Total", "mean", "2024-01-31", "NaN", "1e999", '"', '""', "# x", "%"]
    + ["Source: x", "sep=;", "\r", "\xa0"]
)
DELIMITERS = st.sampled_from(",;\t| ")
ROWS = st.lists(st.lists(CELLS, max_size=4), max_size=7)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "columns": st.lists(st.sampled_from(["a", "b", "0", ""]), max_size=2),
        "table": st.sampled_from([0, 1, -1, "a"]),
        "decimal": st.sampled_from(".,"),
    },
)
MATRICES = st.integers(1, 4).flatmap(
    lambda width: st.lists(
        st.lists(st.integers(-(10**7), 10**7), min_size=width, max_size=width),
        min_size=2,
        max_size=16,
    )
)
NESTED = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("a1", max_size=2),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["a", "b", "columns", "data"]), inner, max_size=3)
    ),
    max_leaves=8,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzzing")


def outcome(read, *arguments, **options):
    """The numbers, which must be sound, or None for a refusal."""
    try:
        array = read(*arguments, **options)
    except DrocError as error:
        assert error.message
        return None
    assert array.dtype == np.float64 and array.size and np.isfinite(array).all()
    return array.tolist()


def written(folder, content, suffix=".csv"):
    path = folder / f"data{suffix}"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def joined(rows, delimiter):
    return "\n".join(delimiter.join(row) for row in rows)


@seeded
@given(
    st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", b"\x93NUMPY\x01\x00"]),
    st.binary(max_size=60),
    st.sampled_from([".csv", ".json", ".npy", ".npz", ".xlsx"]),
)
def test_any_bytes_give_numbers_or_a_refusal(folder, start, rest, suffix):
    outcome(load_file, written(folder, start + rest, suffix))


@seeded
@given(ROWS, DELIMITERS, OPTIONS)
def test_any_cells_give_numbers_or_a_refusal(folder, rows, delimiter, options):
    outcome(load_file, written(folder, joined(rows, delimiter)), **options)


@seeded
@given(NESTED, OPTIONS)
def test_any_nesting_gives_numbers_or_a_refusal(folder, value, options):
    outcome(as_array, value, "Y")
    outcome(load_file, written(folder, json.dumps(value), ".json"), **options)


@seeded
@given(st.text("[],/%.-e0159 ", max_size=12))
def test_any_setting_gives_numbers_or_a_refusal(value):
    outcome(lambda: parse_setting(f"x={value}")[1])


def table_rows(matrix, header, label):
    rows = [[label] * bool(label) + [f"{value / 100:.2f}" for value in row] for row in matrix]
    names = ["name"] * bool(label) + list("abcd"[: len(matrix[0])])
    return [names] * header + rows


@seeded
@given(MATRICES, st.booleans(), st.sampled_from(["", "x", "2024-01-31"]), st.data())
def test_dressing_a_table_leaves_its_numbers(folder, matrix, header, label, data):
    rows = table_rows(matrix, header, label)
    delimiter = data.draw(st.sampled_from(",;\t"))
    if delimiter != "," and len(rows[0]) > 1 and data.draw(st.booleans()):
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    form = data.draw(st.sampled_from(["{}", " {} ", '"{}"']))
    rows = [[form.format(cell) for cell in row] for row in rows]
    rows.insert(data.draw(st.integers(0, len(rows))), [])
    above = data.draw(st.sampled_from(["", "A title\n\n", "# Exported: 2024\n"]))
    below = data.draw(st.sampled_from(["", "\n", "\n\nMade up\n", "\nSource: none"]))
    text = (above + joined(rows, delimiter) + below).replace(
        "\n", data.draw(st.sampled_from(["\n", "\r\n", "\r"]))
    )
    path = written(folder, text.encode(data.draw(st.sampled_from(["utf-8-sig", "utf-16"]))))
    assert load_file(path).tolist() == (np.array(matrix) / 100).tolist()


@seeded
@given(MATRICES, st.booleans(), st.sampled_from(["", "x", "2024-01-31"]), st.data())
def test_one_bad_cell_is_always_refused(folder, matrix, header, label, data):
    rows = table_rows(matrix, header, label)
    row = data.draw(st.integers(int(header), len(rows) - 1))
    column = data.draw(st.integers(int(bool(label)), len(rows[0]) - 1))
    faults = ['""', "NaN", "inf", "#N/A", "1.5x", "approx 1.5"]
    # A word over a lone column of numbers is a header.
    rows[row][column] = data.draw(st.sampled_from(faults + ["oops"] * bool(row)))
    with pytest.raises(DataError):
        load_file(written(folder, joined(rows, data.draw(st.sampled_from(",;\t")))))


@seeded
@given(st.sampled_from(["", "x", "2024-01-31"]), st.booleans(), DELIMITERS, OPTIONS, st.data())
def test_the_fast_path_agrees_with_reading_every_cell(
    folder, label, header, delimiter, options, data
):
    rows = table_rows([[at, 7 * at] for at in range(20)], header, label)
    for _ in range(data.draw(st.integers(0, 2))):
        row = rows[data.draw(st.integers(0, len(rows) - 1))]
        at = data.draw(st.integers(0, len(row)))
        row[at : at + data.draw(st.integers(0, 3))] = data.draw(st.lists(CELLS, max_size=2))
    path = written(folder, joined(rows, delimiter))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_END_LINES", ())
        expected = outcome(load_file, path, **options)
    assert outcome(load_file, path, **options) == expected
