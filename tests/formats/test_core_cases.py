"""Every solved core case gives its stated value again from each file that can hold it."""

import re
from pathlib import Path

import pytest
from expectations import SMALLER
from formats import readers

import droc
from droc.backends.formats.export import export
from droc.backends.formats.npz import load

STATED = {
    path: (float(match[1]), float(match[2]))
    for path in sorted((Path(__file__).parents[1] / "cases" / "core").glob("*.dro"))
    if (match := re.search(r"expect: objective (\S+) tol (\S+)", path.read_text(encoding="utf-8")))
}


def routes(program):
    """The files and readers that take this class of program."""
    hardest = program.problem_class.removeprefix("MI")
    yield "p.cbf", readers.with_mosek_parser
    if hardest == "LP":
        yield "p.mps", readers.with_highs
    if hardest in ("LP", "SOCP"):
        yield "p.mps", readers.with_scip
    if program.problem_class in ("LP", "SOCP", "SDP") and readers.HAS_CSDP:
        yield "p.dat-s", readers.with_csdp


def test_the_cases_are_found():
    assert len(STATED) > 25


@pytest.mark.parametrize("case", STATED, ids=lambda path: path.stem)
def test_exported_files_give_the_stated_value(case, tmp_path):
    value, tolerance = STATED[case]
    export(droc.compile(case, data=SMALLER.get(case.stem)).conic, tmp_path / "p.npz")
    program = load(tmp_path / "p.npz")
    for name, read in routes(program):
        export(program, tmp_path / name)
        found = read(tmp_path / name).value
        assert found == pytest.approx(value, rel=tolerance, abs=tolerance), read.__name__
