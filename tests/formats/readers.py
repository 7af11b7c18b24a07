"""Solving exported files through parsers that are not droc's."""

import re
import shutil
import subprocess
from dataclasses import dataclass

import clarabel
import highspy
import mosek
import numpy as np
import pyscipopt
import scipy.sparse as sp

HAS_CSDP = shutil.which("csdp") is not None


@dataclass
class Found:
    """The model's objective, and the variables under the names that the file gives them."""

    value: float
    variables: dict[str, float]


def with_highs(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    names, values = highs.getLp().col_names_, highs.getSolution().col_value
    return Found(highs.getObjectiveValue(), dict(zip(names, values, strict=True)))


def with_scip(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.setParams({"numerics/feastol": 1e-9, "limits/gap": 1e-8, "limits/time": 20})
    scip.optimize()
    assert scip.getStatus() in ("optimal", "gaplimit")
    return Found(scip.getObjVal(), {each.name: scip.getVal(each) for each in scip.getVars()})


def _csdp(path, perturbed):
    """The gap that CSDP reports (infinite if it gives up), and its solution."""
    output = path.with_suffix(".solution")
    path.with_name("param.csdp").write_text(f"perturbobj={perturbed:d}\n")
    run = subprocess.run(["csdp", path, output], capture_output=True, text=True, cwd=path.parent)
    if run.returncode not in (0, 3):  # 3 is solved to less than full accuracy
        return np.inf, None
    gap = abs(float(re.search(r"Real Relative Gap: (\S+)", run.stdout)[1]))
    return gap, np.array(output.read_text().splitlines()[0].split(), dtype=float)


def with_csdp(path):
    """CSDP perturbs the data, which helps with equations but can cost digits."""
    runs = [_csdp(path, perturbed=True)]
    if runs[0][0] > 5e-7:
        runs.append(_csdp(path, perturbed=False))
    _, x = min(runs, key=lambda run: run[0])
    assert x is not None
    text = path.read_text()
    cost = [line for line in text.splitlines() if not line.startswith("*")][3]
    sign = -1 if "MINUS" in text else 1
    return Found(sign * np.array(cost.split(), dtype=float) @ x, _commented(text, x, first=1))


def mosek_task(path):
    task = mosek.Task()
    task.readdata(str(path))
    return task


def with_mosek_parser(path):
    """MOSEK reads a CBF file, which needs no licence, and Clarabel solves what it read."""
    task = mosek_task(path)
    count = task.getnumvar()
    assert task.getnumcon() == 0 and task.getnumbarvar() == 0
    assert all(task.getvarbound(j)[0] == mosek.boundkey.fr for j in range(count))
    row, column, value = task.getaccftrip()
    constant = np.array(task.getaccgvector())
    matrix = sp.csr_array((value, (row, column)), shape=(len(constant), count))
    cones, order = [], []
    for constraint in range(task.getnumacc()):
        cone, mapping = _clarabel_cone(task, task.getaccdomain(constraint))
        cones.append(cone)
        order.append(mapping)
    mapping = sp.block_diag(order, format="csr") if order else sp.csr_array((0, 0))
    sign = 1 if task.getobjsense() == mosek.objsense.minimize else -1
    cost = np.array(task.getc())
    whole = [j for j in range(count) if task.getvartype(j) == mosek.variabletype.type_int]
    x = _branch(sign * cost, -mapping @ matrix, mapping @ constant, cones, whole)
    assert x is not None
    return Found(cost @ x + task.getcfix(), _commented(path.read_text(), x, first=0))


def _clarabel_cone(task, domain):
    """The cone, and the matrix that takes MOSEK's entries to Clarabel's."""
    kinds, size = mosek.domaintype, task.getdomainn(domain)
    same = sp.eye_array(size, format="csr")
    match task.getdomaintype(domain):
        case kinds.rzero:
            return clarabel.ZeroConeT(size), same
        case kinds.rplus:
            return clarabel.NonnegativeConeT(size), same
        case kinds.quadratic_cone:
            return clarabel.SecondOrderConeT(size), same
        case kinds.rquadratic_cone:
            turn = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
            return clarabel.SecondOrderConeT(size), sp.block_diag([turn, same[2:, 2:]])
        case kinds.primal_exp_cone:
            return clarabel.ExponentialConeT(), same[[2, 1, 0]]
        case kinds.primal_power_cone:
            weights = task.getpowerdomainalpha(domain)
            return clarabel.PowerConeT(weights[0] / sum(weights)), same
        case kinds.svec_psd_cone:
            order = int(np.sqrt(2 * size))
            position = np.zeros((order, order), dtype=int)
            position[np.triu_indices(order)] = np.arange(size)
            return clarabel.PSDTriangleConeT(order), same[position.T[np.tril_indices(order)]]
        case other:
            raise AssertionError(f"unexpected domain {other}")


def _branch(c, A, b, cones, whole, best=np.inf):
    """A minimiser better than `best` by plain branch and bound, or None."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    no_quadratic = sp.csc_matrix((len(c), len(c)))
    answer = clarabel.DefaultSolver(no_quadratic, c, sp.csc_matrix(A), b, cones, settings).solve()
    if "PrimalInfeasible" in str(answer.status):
        return None
    assert "Solved" in str(answer.status)
    x = np.array(answer.x)
    if c @ x >= best:
        return None
    j = next((j for j in whole if abs(x[j] - round(x[j])) > 1e-6), None)
    if j is None:
        return x
    found = None
    for sign in (1, -1):
        cut = sp.csr_array(([sign], ([0], [j])), shape=(1, len(c)))
        tighter = sp.vstack([A, cut]), np.append(b, np.floor(sign * x[j]))
        leaf = _branch(c, *tighter, [*cones, clarabel.NonnegativeConeT(1)], whole, best)
        if leaf is not None:
            found, best = leaf, c @ leaf
    return found


def _commented(text, x, first):
    pairs = re.findall(r"^[#*] variable (\d+) is (\S+)$", text, re.MULTILINE)
    return {name: x[int(number) - first] for number, name in pairs}
