import pytest

# A solver that fails in the way that the model's constant asks for.
FRAGILE = """
import os, pathlib, signal, time
from scipy.optimize import linprog
from droc.backends.interface import Answer, Backend, Kind, Status

class Fragile(Backend):
    cones = frozenset({Kind.NONNEGATIVE})

    def solve(self, program, options):
        rows = program.A.shape[0]
        if rows == 13:
            os.kill(os.getpid(), signal.SIGKILL)
        if rows == 17:
            pathlib.Path(__file__).with_name("stuck.tmp").write_text(str(os.getpid()))
            pathlib.Path(__file__).with_name("stuck.tmp").rename(__file__ + ".stuck")
            time.sleep(120)
        found = linprog(program.c, program.A, program.b, bounds=(None, None))
        return Answer(Status.OPTIMAL, found.x, -found.ineqlin.marginals)
"""


@pytest.fixture
def fragile(tmp_path, monkeypatch):
    """A model whose value is n. With the solver `fragile`, n = 13 crashes and n = 17 hangs."""
    (tmp_path / "droc_fragile.py").write_text(FRAGILE)
    info = tmp_path / "droc_fragile-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: droc-fragile\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[droc.backends]\nfragile = droc_fragile:Fragile\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    model = tmp_path / "count.dro"
    model.write_text("param n = 1\nvar x[n] >= 1\nminimize sum(x)\n")
    return model


@pytest.fixture
def scarf(tmp_path):
    """The path of Scarf's newsvendor, and its value in closed form."""
    model = tmp_path / "scarf.dro"
    model.write_text(
        "param cost = 5\nparam spread = 20\nvar order >= 0\n"
        "random demand { E[demand] == 100; std(demand) <= spread }\n"
        "maximize inf(E[12*min(order, demand) - cost*order])\n"
    )
    return model, lambda cost, spread: 100 * (12 - cost) - spread * (cost * (12 - cost)) ** 0.5
