import os
import stat
import time
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from formats import programs
from formats.programs import build, nonnegative

from droc.backends.formats.atomic import replacing
from droc.backends.formats.export import export
from droc.ir.cones import Cone, Kind
from droc.ir.errors import BackendError, DrocError
from droc.ir.program import ConicProgram
from droc.ir.source import Source, Span

PLAIN = programs.SECOND_ORDER["rotated"].program
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.mark.parametrize("suffix", [".cbf", ".mps", ".dat-s", ".npz", ".cbf.gz", ".MPS.GZ"])
def test_output_depends_on_neither_name_nor_time(suffix, tmp_path, monkeypatch):
    export(PLAIN, tmp_path / f"a{suffix}")
    monkeypatch.setattr(time, "time", lambda: 1e9)
    export(PLAIN, str(tmp_path / f"b{suffix}"))
    assert (tmp_path / f"a{suffix}").read_bytes() == (tmp_path / f"b{suffix}").read_bytes()


@pytest.mark.parametrize("name", ["p.lp", "p", "p.gz", "p.npz.gz"])
def test_an_unknown_suffix_is_refused(name, tmp_path):
    with pytest.raises(BackendError, match=r"\.cbf, \.mps or \.dat-s"):
        export(PLAIN, tmp_path / name)


@pytest.mark.parametrize(
    ("known", "suffix", "cone", "others"),
    [
        (programs.SEMIDEFINITE, ".mps", "semidefinite cone of order 4", ".cbf, .dat-s or .npz"),
        (programs.EXPONENTIAL, ".mps", "exponential cone", ".cbf or .npz"),
        (programs.EXPONENTIAL, ".dat-s", "exponential cone", ".cbf or .npz"),
    ],
)
def test_a_refusal_names_cone_line_and_another_format(known, suffix, cone, others, tmp_path):
    program = next(iter(known.values())).program
    span = Span(Source("m.dro", "var x\nhard(x) <= 1"), 6, 13)
    with pytest.raises(BackendError) as caught:
        export(replace(program, origins=(span,) * len(program.K)), tmp_path / f"p{suffix}")
    assert f"{cone}, which line 2 needs" in caught.value.message
    assert others in caught.value.hint
    assert not list(tmp_path.iterdir())


def test_sdpa_refuses_integers(tmp_path):
    with pytest.raises(BackendError, match=r"(?s)integer decisions such as `x`.*\.mps"):
        export(programs.INTEGER["integer unbounded above"].program, tmp_path / "p.dat-s")


def test_sdpa_refuses_a_cone_whose_matrix_would_be_huge(tmp_path):
    size = 100_000
    cones = (Cone(Kind.SECOND_ORDER, size),)
    program = ConicProgram(np.ones(1), sp.csc_array((size, 1)), np.ones(size), cones)
    with pytest.raises(BackendError, match="limit"):
        export(program, tmp_path / "p.dat-s")


def test_numbers_must_be_finite(tmp_path):
    with pytest.raises(BackendError, match="NaN"):
        export(replace(PLAIN, offset=np.nan), tmp_path / "p.cbf")


def test_cbf_lists_decisions_and_orders_its_sections(tmp_path):
    export(programs.everything(), tmp_path / "p.cbf")
    lines = (tmp_path / "p.cbf").read_text(encoding="ascii").splitlines()
    assert "conservative" in lines[0]
    assert [line.removeprefix("# variable ") for line in lines[1:8]] == [
        *["0 is quantit%C3%A9", "1 is X[0,0]", "2 is X[0,1]", "2 is X[1,0]", "3 is X[1,1]"],
        *["4 is y[0]", "5 is y.z[0,0]"],
    ]
    assert " ".join(lines[at + 1] for at, line in enumerate(lines) if not line) == (
        "VER POWCONES OBJSENSE VAR INT PSDCON CON OBJACOORD OBJBCOORD ACOORD BCOORD HCOORD DCOORD"
    )


def test_mps_keeps_crossing_bounds_as_rows(tmp_path):
    export(build([1, 1, 0], nonnegative([1, 0, -2], [-1, 0, 1], [0, 1, 3])), tmp_path / "p.mps")
    lines = [line.split() for line in (tmp_path / "p.mps").read_text().splitlines()]
    assert [line[1] for line in lines if line[0] == "L"] == ["r.0", "r.1"]
    assert ["FR", "BOUND.0", "x[0]"] in lines
    assert ["LO", "BOUND.0", "x[1]", "-3.0"] in lines


@pytest.mark.parametrize(
    ("fault", "seen"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "full"), DrocError)]
)
def test_a_failed_write_leaves_the_old_file(fault, seen, tmp_path):
    path = tmp_path / "out"
    path.write_bytes(b"old")
    with pytest.raises(seen), replacing(path) as file:
        file.write(b"new")
        raise fault
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("", "is a folder"),
        ("no/out", "no folder"),
        ("a\0", "not a file name"),
        ("x" * 999, "write"),
    ],
    ids=range(4),
)
def test_an_unwritable_path_is_explained(name, words, tmp_path):
    with pytest.raises(DrocError, match=words), replacing(tmp_path / name):
        pass


@posix_only
def test_permissions_and_links_are_kept(tmp_path):
    (tmp_path / "usual").touch()
    (tmp_path / "private").touch(mode=0o600)
    (tmp_path / "link").symlink_to("private")
    for name in ("fresh", "link"):
        with replacing(tmp_path / name) as file:
            file.write(b"new")
    assert (tmp_path / "fresh").stat().st_mode == (tmp_path / "usual").stat().st_mode
    assert stat.S_IMODE((tmp_path / "private").stat().st_mode) == 0o600
    assert (tmp_path / "private").read_bytes() == b"new"


@posix_only
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with replacing(tmp_path / "pipe") as file:
            file.write(b"through")
        assert reader.read() == b"through"
