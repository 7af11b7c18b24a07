import gzip

import mosek
import numpy as np
import pytest
import scipy.sparse as sp
from formats import programs, readers
from formats.programs import build, nonnegative
from hypothesis import given, settings
from hypothesis import strategies as st

from droc.backends.formats.export import export
from droc.ir.cones import Cone, Kind
from droc.ir.program import Columns, ConicProgram, Rows

LINEAR = programs.LINEAR | programs.INTEGER
QUADRATIC = LINEAR | programs.SECOND_ORDER | programs.INTEGER_SECOND_ORDER
MATRICES = programs.LINEAR | programs.SECOND_ORDER | programs.SEMIDEFINITE
ALL = QUADRATIC | MATRICES | programs.EXPONENTIAL


def check(known, path, read):
    export(known.program, path)
    found = read(path)
    assert found.value == pytest.approx(known.value, rel=1e-6, abs=1e-7)
    assert {name: found.variables[name] for name in known.variables} == pytest.approx(
        known.variables, rel=1e-6
    )


@pytest.mark.parametrize("name", ALL)
def test_mosek_reads_cbf(name, tmp_path):
    check(ALL[name], tmp_path / "p.cbf", readers.with_mosek_parser)


@pytest.mark.parametrize("name", LINEAR)
def test_highs_reads_mps(name, tmp_path):
    check(LINEAR[name], tmp_path / "p.mps", readers.with_highs)


@pytest.mark.parametrize("name", QUADRATIC)
def test_scip_reads_mps(name, tmp_path):
    check(QUADRATIC[name], tmp_path / "p.mps", readers.with_scip)


@pytest.mark.skipif(not readers.HAS_CSDP, reason="csdp is not installed")
@pytest.mark.parametrize("name", MATRICES)
def test_csdp_reads_sdpa(name, tmp_path):
    check(MATRICES[name], tmp_path / "p.dat-s", readers.with_csdp)


@pytest.mark.parametrize("name", QUADRATIC)
def test_mosek_parses_mps(name, tmp_path):
    program = QUADRATIC[name].program
    export(program, tmp_path / "p.mps")
    task = readers.mosek_task(tmp_path / "p.mps")
    assert task.getc()[: len(program.c)] == pytest.approx(program.sense * program.c)
    assert (task.getobjsense() == mosek.objsense.maximize) == (program.sense < 0)
    assert task.getnumintvar() == len(program.integer)


def test_compressed_files_are_read(tmp_path):
    known = LINEAR["maximum with a constant"]
    check(known, tmp_path / "p.mps.gz", readers.with_scip)
    for name in ("p.cbf", "p.cbf.gz"):
        export(known.program, tmp_path / name)
    assert readers.mosek_task(tmp_path / "p.cbf.gz").getcfix() == 10
    packed = (tmp_path / "p.cbf.gz").read_bytes()
    assert gzip.decompress(packed) == (tmp_path / "p.cbf").read_bytes()


def test_every_number_reads_back_exactly(tmp_path):
    """More lines than one block holds, over sixteen orders of magnitude."""
    rng = np.random.default_rng(0)
    dense = rng.choice([-1, 1], (700, 100)) * 10 ** rng.uniform(-8, 8, (700, 100))
    program = ConicProgram(
        rng.normal(size=100), sp.csc_array(dense), rng.normal(size=700), (Cone(Kind.ZERO, 1, 700),)
    )
    export(program, tmp_path / "p.cbf")
    task = readers.mosek_task(tmp_path / "p.cbf")
    row, column, value = task.getaccftrip()
    assert np.array_equal(sp.coo_array((value, (row, column))).toarray(), -dense)
    assert np.array_equal(task.getaccgvector(), program.b)
    assert np.array_equal(task.getc(), program.c)
    export(program, tmp_path / "p.mps")
    row, column, value = readers.mosek_task(tmp_path / "p.mps").getatrip()
    assert np.array_equal(sp.coo_array((value, (row, column))).toarray(), dense)


def test_labels_name_rows_of_mps_across_bridges(tmp_path):
    power = programs.SECOND_ORDER["power"].program.K[0], [[0, 8], [0, 27], [1, 0]]
    labels = (Rows("cap", np.array([3, 4]), np.ones(2)), Rows("cone", np.array(0), np.array(1.0)))
    export(build([1, 0], power, nonnegative([-1, 5], [-1, 6]), labels=labels), tmp_path / "p.mps")
    task = readers.mosek_task(tmp_path / "p.mps")
    limits = {task.getconname(i): task.getconbound(i)[2] for i in range(task.getnumcon())}
    assert (limits["cap[0]"], limits["cap[1]"]) == (5, 6)
    assert "cone" not in limits


AWKWARD = ["rhs", "RANGES", "name", "max", "Bounds", "ENDATA", "c.0", "r.cost", "μ", "a b\nc", "$x"]
names = st.one_of(
    st.sampled_from([*AWKWARD, "MARKER", "inf", "e1", "x" * 300, "x" * 301, "*", ""]),
    st.text("ab_1", min_size=1, max_size=26),
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(names, names, st.booleans()), min_size=1, max_size=4))
def test_any_names_leave_the_program_intact(tmp_path_factory, rows):
    """Each x[j] lies in [-1, j + 1], with a labelled row for the upper limit."""
    count = len(rows)
    unit = np.eye(count)
    program = build(
        [1] * count + [0],
        nonnegative(*([*-unit[j], j + 1] for j in range(count))),
        nonnegative(*([*unit[j], 1] for j in range(count))),
        sense=-1,
        integer=[j for j, row in enumerate(rows) if row[2]],
        decisions=tuple(Columns(row[0], np.array(j)) for j, row in enumerate(rows)),
        labels=tuple(Rows(row[1], np.array(j), np.array(1.0)) for j, row in enumerate(rows)),
    )
    folder = tmp_path_factory.getbasetemp()
    for name, read in [
        ("names.mps", readers.with_highs),
        ("names.mps", readers.with_scip),
        ("names.cbf", readers.with_mosek_parser),
    ]:
        export(program, folder / name)
        found = read(folder / name)
        assert sorted(found.variables.values()) == pytest.approx(range(1, count + 1))
    assert readers.mosek_task(folder / "names.mps").getnumvar() == count
