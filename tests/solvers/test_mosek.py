"""MOSEK builds a task without a licence. Its data are read back by MOSEK's conventions."""

from dataclasses import replace

import clarabel
import numpy as np
import pytest
import scipy.sparse as sp
from solvers.programs import EVERY_CONE, LINEAR, planted

from droc.backends import registry
from droc.backends.driver import solve
from droc.backends.options import SolveOptions
from droc.backends.solvers.mosek import configure, fill_task, read_answer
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
    assert (info.usable, info.reason) == (False, "It is installed but has no valid licence.")
    with pytest.raises(BackendError, match="no valid licence"):
        solve(LINEAR, SolveOptions("mosek"))
