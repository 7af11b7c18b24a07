"""Run droc beside its peers, check that the values agree, and write a table and a plot."""

import argparse
import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.report import Results, plot, table
from benchmarks.worker import Figures
from benchmarks.workloads import WORKLOADS, Size, Workload

_ROOT = Path(__file__).parents[1]
_ONE_THREAD = os.environ | {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "OMP", "RAYON")}
# A checkout gets its bytecode as an installed package has it.
_ONE_THREAD.pop("PYTHONDONTWRITEBYTECODE", None)


def _worker(*arguments: str) -> Figures:
    print(*arguments, file=sys.stderr)
    command = [sys.executable, "-W", "ignore", "-m", "benchmarks.worker", *arguments]
    figures: Figures = json.loads(subprocess.check_output(command, cwd=_ROOT, env=_ONE_THREAD))
    return figures


def _compare(workload: Workload, with_rsome: bool) -> dict[str, Figures]:
    known: dict[tuple[str, str, Size], Figures] = {}

    def run(task: str, tool: str, size: Size) -> Figures:
        if (task, tool, size) not in known:
            known[task, tool, size] = _worker(task, tool, workload.name, ",".join(map(str, size)))
        return known[task, tool, size]

    found = {"droc middle": run("compile", "droc", workload.middle)}
    for tool in ("droc", "by_hand"):
        found[f"{tool} large"] = run("compile", tool, workload.large)
        found[f"{tool} solved"] = run("solve", tool, workload.middle)
    agreeing = [(found["droc solved"], found["by_hand solved"])]
    if with_rsome:
        found["droc beside rsome"] = run("compile", "droc", workload.for_rsome)
        found["rsome"] = run("compile", "in_rsome", workload.for_rsome)
        agreeing.append(
            (run("solve", "droc", workload.small), run("solve", "in_rsome", workload.small))
        )
    for ours, theirs in agreeing:
        if not math.isclose(ours["result"], theirs["result"], rel_tol=1e-5, abs_tol=1e-6):
            sys.exit(f"{workload.name}: droc gives {ours['result']}, a peer {theirs['result']}")
    return found


def _process_seconds(*arguments: str) -> float:
    times = []
    for _ in range(7):
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments],
            cwd=_ROOT,
            env=_ONE_THREAD,
            check=True,
            capture_output=True,
        )
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", action="append", choices=WORKLOADS, help="run just this workload")
    parser.add_argument(
        "--no-rsome", action="store_true", help="leave out RSOME, which takes minutes and 5 GB"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("build/benchmarks"), help="the folder for the results"
    )
    args = parser.parse_args()
    results = Results(
        {name: _compare(WORKLOADS[name], not args.no_rsome) for name in args.only or WORKLOADS},
        _worker("families"),
        _worker("writers"),
        _process_seconds("-m", "droc", "solve", "examples/newsvendor.dro"),
        _process_seconds("-c", "import cvxpy"),
    )
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "table.md").write_text(table(results), "utf-8")
    plot(results, args.out / "compile_times.png")
    print(table(results))


main()
