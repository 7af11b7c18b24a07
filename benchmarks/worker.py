"""One measurement, in a process of its own: `python -m benchmarks.worker TASK ARGUMENTS...`"""

import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from benchmarks.workloads import WORKLOADS, Data, Workload

Figures = dict[str, float]

_SECONDS, _MOST_RUNS = 3.0, 40


def least_time(work: Callable[[], Any]) -> tuple[float, Any]:
    """The least CPU time of as many runs as fit in a few seconds, and the last result."""
    times: list[float] = []
    while len(times) < _MOST_RUNS and sum(times) < _SECONDS:
        result, start = None, time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def _compiled(tool: str, workload: Workload, source: str, data: Data) -> int:
    """Go from text and data to a solver's matrix. Returns its nonzeros."""
    if tool == "droc":
        return int(import_module("droc").compile(source=source, data=data).A.nnz)
    model = getattr(import_module(f"benchmarks.{tool}"), workload.name)(data)
    if tool == "by_hand":
        return int(model.get_problem_data("CLARABEL")[0]["A"].nnz)
    return int(model.do_math().linear.nnz)


def _solved(tool: str, workload: Workload, source: str, data: Data) -> float:
    if tool == "droc":
        solution = import_module("droc").solve(source=source, data=data)
        if solution.status != "optimal":
            raise RuntimeError(str(solution))
        return float(solution.objective)
    model = getattr(import_module(f"benchmarks.{tool}"), workload.name)(data)
    if tool == "by_hand":
        # At its default step, Clarabel stalls on thousands of exponential cones.
        settings = {"max_step_fraction": 0.8} if workload.name == "kl_cvar" else {}
        return float(model.solve(solver="CLARABEL", **settings))
    return _value_of_rsome(model.do_math())


def _value_of_rsome(formula: Any) -> float:
    """RSOME has no interface to Clarabel, so its counterpart is restated in CVXPY."""
    import cvxpy as cp
    import numpy as np

    x = cp.Variable(formula.linear.shape[1])
    slack, equal = formula.const - formula.linear @ x, formula.sense == 1
    below, above = np.isfinite(formula.lb), np.isfinite(formula.ub)
    rules = [slack[equal] == 0, slack[~equal] >= 0]
    rules += [x[below] >= formula.lb[below], x[above] <= formula.ub[above]]
    rules += [cp.SOC(x[cone[0]], x[cone[1:]]) for cone in formula.qmat]
    rules += [cp.ExpCone(x[a], x[c], x[b]) for a, b, c in formula.xmat]
    for block in formula.lmi:
        entries = block["linear"] @ x[: block["linear"].shape[1]]
        rules.append(cp.reshape(entries, block["const"].shape, order="C") >> block["const"])
    problem = cp.Problem(cp.Minimize(np.ravel(formula.obj) @ x), [r for r in rules if r.size])
    return float(problem.solve(solver="CLARABEL"))


def measure(task: str, tool: str, name: str, size: str) -> Figures:
    workload = WORKLOADS[name]
    work = _compiled if task == "compile" else _solved
    source, dimensions = workload.source, [int(part) for part in size.split(",")]
    work(tool, workload, source, workload.data(*[3] * len(dimensions)))  # imports are not timed
    data = workload.data(*dimensions)
    seconds, result = least_time(lambda: work(tool, workload, source, data))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"seconds": seconds, "result": result, "megabytes": peak}


def families() -> Figures:
    """Members that are scalars are evaluated at once, and any others one by one."""
    import droc

    forms = {
        "scalar": "var x[n + 1]\nx[i] <= x[i + 1] for i in range(n)",
        "vector": "var X[n + 1, 2]\nX[i] <= X[i + 1] for i in range(n)",
        "generator": "var X[n, 2]\nminimize sum(sum(X[i])*i for i in range(n))",
    }
    return {
        f"{name} {n}": least_time(partial(droc.compile, source=f"param n = {n}\n{text}"))[0]
        for name, text in forms.items()
        for n in (1000, 10_000)
    }


def writers() -> Figures:
    """Nonzeros a second, on a program whose coefficients all differ."""
    import droc

    workload = WORKLOADS["wasserstein_cvar"]
    program = droc.compile(source=workload.source, data=workload.data(*workload.large))
    with tempfile.TemporaryDirectory() as folder:
        return {
            suffix: program.A.nnz
            / least_time(partial(program.export, Path(folder, f"p.{suffix}")))[0]
            for suffix in ("cbf", "mps")
        }


if __name__ == "__main__":
    extras = {"families": families, "writers": writers}
    print(json.dumps(extras[sys.argv[1]]() if sys.argv[1] in extras else measure(*sys.argv[1:])))
