"""A third party's package adds a back end, in the words of docs/solvers.md."""

import re
import sys
from pathlib import Path

import pytest
from solvers.programs import INFEASIBLE, LINEAR, SOLVED, UNBOUNDED

from droc.backends import registry
from droc.backends.driver import solve
from droc.backends.options import SolveOptions
from droc.ir.errors import BackendError
from droc.ir.program import Status

MANUAL = Path(__file__).parents[2] / "docs" / "solvers.md"


@pytest.fixture(autouse=True)
def package(tmp_path, monkeypatch):
    blocks = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    (tmp_path / "droc_simplex.py").write_text(next(b for b in blocks if "(Backend)" in b))
    metadata = tmp_path / "droc_simplex-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: droc-simplex\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        "[droc.backends]\nsimplex = droc_simplex:Simplex\nbroken = droc_simplex:Missing\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("droc_simplex", None)


def test_it_gets_bridges_duals_and_rays():
    options = SolveOptions("simplex")
    result = solve(LINEAR, options)
    assert (result.status, result.solver) == (Status.OPTIMAL, "simplex")
    assert result.y == pytest.approx([2.5, 0.5, 0.5])
    assert solve(INFEASIBLE["equations"], options).status is Status.INFEASIBLE
    assert solve(UNBOUNDED["linear"], options).status is Status.UNBOUNDED
    with pytest.raises(BackendError, match="simplex cannot take a second-order cone"):
        solve(SOLVED["second order"][0], options)


def test_it_is_listed_and_a_broken_one_harms_nothing():
    infos = {info.name: info for info in registry.describe()}
    assert infos["simplex"].usable
    assert not infos["broken"].usable
    assert "Missing" in infos["broken"].reason


def test_it_answers_when_no_other_can(monkeypatch):
    for name in registry.BUILT_IN:
        monkeypatch.setattr(type(registry.load(name)), "why_unusable", lambda self: "It is absent.")
    assert solve(LINEAR).solver == "simplex"
