from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from formats import programs
from hypothesis import given, settings
from hypothesis import strategies as st

from droc.backends.formats.export import export
from droc.backends.formats.npz import load
from droc.ir.errors import DataError

VERSION_1 = Path(__file__).with_name("version1.npz")  # never to be rewritten


def contents(program):
    return (
        [array.tolist() for array in (program.c, program.A.toarray(), program.b, program.integer)],
        (program.A.shape, program.K, program.offset, program.sense, program.guarantee),
        [(each.name, each.part, each.index.tolist()) for each in program.decisions],
        [(each.label, each.index.tolist(), each.scale.tolist()) for each in program.labels],
    )


@pytest.mark.parametrize("program", [programs.everything(), programs.build([3], decisions=())])
def test_round_trip(program, tmp_path):
    export(program, tmp_path / "p.npz")
    assert contents(load(tmp_path / "p.npz")) == contents(program)


def test_version_1_still_opens():
    assert contents(load(VERSION_1)) == contents(programs.everything())


def test_scipy_reads_the_matrix(tmp_path):
    export(programs.everything(), tmp_path / "p.npz")
    assert np.array_equal(
        sp.load_npz(tmp_path / "p.npz").toarray(), programs.everything().A.toarray()
    )


def altered(folder, **changes):
    with np.load(VERSION_1) as archive:
        arrays = dict(archive)
    for key, change in changes.items():
        arrays[key] = change(arrays[key]) if change else None
    np.savez(folder / "p.npz", **{key: array for key, array in arrays.items() if array is not None})
    return folder / "p.npz"


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("c", None),
        ("c", lambda c: c * np.nan),
        ("b", lambda b: b[:, None]),
        ("b", lambda b: b.astype(str)),
        ("sense", lambda sense: 2 * sense),
        ("guarantee", lambda _: "perfect"),
        ("integer", lambda columns: columns + 6),
        ("shape", lambda shape: shape + 1),
        ("indices", lambda rows: rows + 1),
        ("indptr", lambda starts: starts[[0, 2, 1, 3, 4, 5, 6]]),
        ("cone_kind", lambda kinds: np.strings.upper(kinds)),
        ("cone_size", lambda sizes: sizes + 1),
        ("cone_count", lambda counts: counts * 2**61),
        ("cone_alpha", lambda alphas: alphas + 1),
        ("decision_1", lambda columns: -columns),
        ("label_0_scale", lambda scale: scale[:1]),
    ],
)
def test_an_invalid_array_is_named(key, change, tmp_path):
    with pytest.raises(DataError, match=f"`{key}`"):
        load(altered(tmp_path, **{key: change}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"droc_version": lambda version: version + 1}, "upgrade"),
        ({"droc_version": None}, "not a program of droc's"),
        ({"c": lambda c: c.astype(object)}, "more than arrays"),
    ],
)
def test_newer_foreign_and_pickled_archives_are_refused(changes, words, tmp_path):
    with pytest.raises(DataError, match=words):
        load(altered(tmp_path, **changes))


@pytest.mark.parametrize(
    ("content", "words"),
    [(None, "cannot read"), (b"var x", "not an .npz"), (VERSION_1.read_bytes()[:-50], "cut short")],
    ids=["missing", "text", "truncated"],
)
def test_other_files_are_refused(content, words, tmp_path):
    if content:
        (tmp_path / "p.npz").write_bytes(content)
    with pytest.raises(DataError, match=words):
        load(tmp_path / "p.npz")


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(0, VERSION_1.stat().st_size - 1), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_harmless(tmp_path_factory, position, flip):
    content = bytearray(VERSION_1.read_bytes())
    content[position] ^= flip
    path = tmp_path_factory.getbasetemp() / "changed.npz"
    path.write_bytes(content)
    try:
        program = load(path)
    except DataError:
        return
    assert contents(program) == contents(programs.everything())
