"""MOSEK builds a task without a licence. Its data are read back by MOSEK's conventions."""

import re
from contextlib import contextmanager
from dataclasses import replace

import clarabel
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog
from solvers.programs import EVERY_CONE, LINEAR, planted

from droc.backends import registry
from droc.backends.driver import solve
from droc.backends.options import SolveOptions
from droc.backends.solvers import mosek as adapter
from droc.backends.solvers.mosek import configure, fill_task, read_answer
from droc.ir.cones import Cone, Kind
from droc.ir.errors import BackendError
from droc.ir.program import Status

mosek = pytest.importorskip("mosek")


def in_clarabel(task, domain):
    """Clarabel's cone for a domain, and the matrix from MOSEK's entries to Clarabel's."""
    kind, size = task.getdomaintype(domain), task.getdomainn(domain)
    kinds, change = mosek.domaintype, np.eye(size)
    if kind == kinds.primal_exp_cone:
        return clarabel.ExponentialConeT(), change[::-1]
    if kind == kinds.primal_power_cone:
        weights = task.getpowerdomainalpha(domain)
        return clarabel.PowerConeT(weights[0] / sum(weights)), change
    if kind == kinds.svec_psd_cone:
        order = int(np.sqrt(2 * size))
        theirs = [(i, j) for j in range(order) for i in range(j, order)]
        ours = [theirs.index((i, j)) for i in range(order) for j in range(i + 1)]
        return clarabel.PSDTriangleConeT(order), change[ours]
    if kind == kinds.rquadratic_cone:
        change[:2, :2] = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    linear = {kinds.rzero: clarabel.ZeroConeT, kinds.rplus: clarabel.NonnegativeConeT}
    return linear.get(kind, clarabel.SecondOrderConeT)(size), change


class SolvedByClarabel:
    """The solution getters of a task, with Clarabel's solution of the data that the task holds."""

    def __init__(self, task):
        domains = [task.getaccdomain(acc) for acc in range(task.getnumacc())]
        cones, changes = zip(*(in_clarabel(task, domain) for domain in domains), strict=True)
        row, column, value = task.getaccftrip()
        width, change = task.getnumvar(), sp.block_diag(changes)
        f = sp.csc_array((value, (row, column)), shape=(task.getaccntot(), width))
        g, c = np.array(task.getaccgvector()), np.array(task.getc())
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        data = sp.csc_array((width, width)), c, sp.csc_array(-change @ f), change @ g
        found = clarabel.DefaultSolver(*data, list(cones), settings).solve()
        self.value = found.obj_val + task.getcfix()
        self.solutiondef = lambda which: which == mosek.soltype.itr
        self.getsolsta = lambda which: mosek.solsta.optimal
        self.getxx = lambda which: found.x
        self.getaccdotys = lambda which: change.T @ found.z


def test_the_task_is_the_program():
    made, value = planted(np.random.default_rng(0), EVERY_CONE * 2, 40)
    with mosek.Task() as task:
        order = fill_task(task, replace(made, offset=3.0))
        assert task.getobjsense() == mosek.objsense.minimize
        assert {task.getvarbound(j)[0] for j in range(40)} == {mosek.boundkey.fr}
        solved = SolvedByClarabel(task)
    assert solved.value == pytest.approx(value + 3, rel=1e-6)
    answer = read_answer(solved, order, whole=False)
    assert answer.status is Status.OPTIMAL
    assert made.A.T @ answer.y == pytest.approx(-made.c, abs=1e-5)
    assert -made.b @ answer.y == pytest.approx(value, rel=1e-6)


def test_integers_and_options_reach_the_task():
    with mosek.Task() as task:
        fill_task(task, replace(LINEAR, integer=np.array([1])))
        configure(task, SolveOptions(time_limit=7, options={"MSK_IPAR_NUM_THREADS": "3"}))
        whole = [task.getvartype(j) == mosek.variabletype.type_int for j in range(3)]
        assert whole == [False, True, False]
        assert task.getdouparam(mosek.dparam.optimizer_max_time) == 7
        assert task.getintparam(mosek.iparam.num_threads) == 3
        with pytest.raises(BackendError, match="no option `colour`"):
            configure(task, SolveOptions(options={"colour": "red"}))
        assert read_answer(task, np.arange(3), whole=True).status is Status.SOLVER_FAILED


def test_no_licence_is_one_plain_sentence():
    if registry.load("mosek").why_unusable() is None:
        pytest.skip("There is a licence.")
    info = next(info for info in registry.describe() if info.name == "mosek")
    assert not info.usable
    assert re.fullmatch(
        r"It is installed but has no valid licence \(err_\w+\(\d+\).*\)\.", info.reason
    )
    with pytest.raises(BackendError, match="no valid licence"):
        solve(LINEAR, SolveOptions("mosek"))


class SolvedBySimplex:
    """A task without cones, whose `optimize` leaves a basic solution that SciPy finds."""

    def __init__(self, task):
        self.task = task

    def __getattr__(self, name):
        return getattr(self.task, name)

    def optimize(self):
        task, height = self.task, self.task.getnumcon()
        assert task.getprobtype() == mosek.problemtype.lo and task.getnumacc() == 0
        row, column, value = task.getatrip()
        a = sp.csr_array((value, (row, column)), shape=(height, task.getnumvar()))
        keys, lower, _ = task.getconboundslice(0, height)
        assert set(keys) == {mosek.boundkey.fx, mosek.boundkey.lo}
        fixed, lower = np.array([key == mosek.boundkey.fx for key in keys]), np.array(lower)
        rows = -a[~fixed], -lower[~fixed], a[fixed], lower[fixed]
        found, y = linprog(task.getc(), *rows, bounds=(None, None)), np.zeros(height)
        # MOSEK's y is the rate at which the optimum rises with a row's bound.
        y[fixed], y[~fixed] = found.eqlin.marginals, -found.ineqlin.marginals
        self.solutiondef = lambda which: which == mosek.soltype.bas
        self.getsolsta = lambda which: mosek.solsta.optimal
        self.getxx, self.gety = lambda which: found.x, lambda which: y


@pytest.fixture
def environments(monkeypatch):
    """Those that are made, under a licence for linear programs only."""
    made = []

    class Environment:
        def __init__(self):
            made.append(self)

        def checkoutlicense(self, feature):
            if feature != mosek.feature.pts:
                raise mosek.Error(mosek.rescode.err_license_feature, "")

        @contextmanager
        def Task(self):
            with mosek.Task() as task:
                yield SolvedBySimplex(task)

    monkeypatch.setattr(mosek, "Env", Environment)
    adapter._environment.cache_clear()
    yield made
    adapter._environment.cache_clear()


def test_linear_programs_have_no_cones_and_share_one_environment(environments):
    cones = [Cone(Kind.NONNEGATIVE, 1, 9), Cone(Kind.ZERO, 1, 2), Cone(Kind.NONNEGATIVE, 1, 4)]
    for seed in (0, 1):
        made, value = planted(np.random.default_rng(seed), cones, 6)
        result = solve(made, SolveOptions("mosek"))
        assert (result.status, result.solver) == (Status.OPTIMAL, "mosek")
        assert result.value == pytest.approx(value, rel=1e-6)
        assert made.A.T @ result.y == pytest.approx(-made.c, abs=1e-6)
    assert len(environments) == 1


def test_cones_need_their_own_licence_feature(environments):
    made, _ = planted(np.random.default_rng(0), EVERY_CONE, 20)
    answer = registry.load("mosek").solve(made, SolveOptions())
    assert answer.status is Status.SOLVER_FAILED
    assert answer.message.startswith("no licence for cones (err_license_feature")
