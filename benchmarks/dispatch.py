"""A chance-constrained dispatch with a quadratic cost, against its counterpart derived by hand."""

import argparse
import math
import sys
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np

import droc
from benchmarks.worker import least_time
from benchmarks.workloads import Data

_MARGIN = math.sqrt(0.95 / 0.05)  # in standard deviations, by Cantelli's inequality


def network(generators: int, farms: int, lines: int) -> Data:
    rng = np.random.default_rng(0)
    loadings, capacity = rng.normal(0, 2, (farms, farms)), rng.uniform(50, 150, generators)
    G, W = (rng.uniform(-0.3, 0.3, (lines, size)) for size in (generators, farms))
    costs = {
        "linear": rng.uniform(10, 40, generators),
        "quadratic": rng.uniform(0.01, 0.1, generators),
    }
    flows = {"G": G, "W": W, "limit": G @ capacity * 0.6 + rng.uniform(40, 90, lines)}
    return (
        costs
        | flows
        | {"capacity": capacity, "demand": 0.6 * capacity.sum(), "S": loadings @ loadings.T}
    )


def by_hand(data: Data) -> float:
    """A generator's margin is linear in its share, and only the lines need cones."""
    base, share = cp.Variable(len(data["linear"])), cp.Variable(len(data["linear"]), nonneg=True)
    root, spread = np.linalg.cholesky(data["S"]), math.sqrt(data["S"].sum())
    loadings = data["W"] @ root - cp.outer(data["G"] @ share, root.sum(axis=0))
    rules = [cp.sum(base) == data["demand"], cp.sum(share) == 1]
    rules += [base + _MARGIN * spread * share <= data["capacity"], base >= _MARGIN * spread * share]
    rules.append(data["G"] @ base + _MARGIN * cp.norm(loadings, axis=1) <= data["limit"])
    cost = data["linear"] @ base + data["quadratic"] @ (base**2 + spread**2 * share**2)
    return float(cp.Problem(cp.Minimize(cost), rules).solve(solver="CLARABEL"))


def in_droc(source: str, data: Data) -> float:
    solution = droc.solve(source=source, data=data)
    if (solution.status, solution.guarantee) != ("optimal", "exact"):
        raise RuntimeError(str(solution))
    return solution.objective or 0.0


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.dispatch", description=__doc__)
    for name, default in (("generators", 50), ("farms", 10), ("lines", 60)):
        parser.add_argument(f"--{name}", type=int, default=default)
    data = network(**vars(parser.parse_args()))
    source = (Path(__file__).parent / "models" / "dispatch.dro").read_text("utf-8")
    ours, value = least_time(partial(in_droc, source, data))
    theirs, expected = least_time(partial(by_hand, data))
    if not math.isclose(value, expected, rel_tol=1e-5):
        sys.exit(f"droc gives {value}, the program derived by hand {expected}")
    print(f"droc {ours:.3f} s, by hand {theirs:.3f} s, ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    main()
