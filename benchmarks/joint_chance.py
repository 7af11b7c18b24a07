"""A joint chance constraint on samples: droc beside the strengthened form, both on HiGHS.

Plants ship to towns, whose demands must all be met with probability 1 - eps. The form by hand is
that of Luedtke, Ahmed and Nemhauser, and over a ball that of Ho-Nguyen, Kılınç-Karzan, Küçükyavuz
and Lee. droc's time includes compiling and its checks.
"""

import argparse
import math
import sys
import time
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

import droc
from droc.ir.arrays import Array

PLANTS, TOWNS, SAMPLES = 10, 20, 500
MODEL = """
param demands[N, J]; param freight[I, J]; param capacity[I]; param eps; param radius
random d[J] { wasserstein(d, demands, norm = 1) <= radius }
var ship[I, J] >= 0
sum(ship, axis = 1) <= capacity
P[sum(ship, axis = 0) >= d] >= 1 - eps using integers
minimize sum(freight*ship)
"""


def instance(seed: int) -> dict[str, Array]:
    rng = np.random.default_rng(seed)
    noise = 0.6 * rng.normal(size=(SAMPLES, 1)) + 0.8 * rng.normal(size=(SAMPLES, TOWNS))
    demands = rng.uniform(50, 150, TOWNS) * np.exp(0.15 * noise)
    shares = rng.uniform(1, 2, PLANTS)
    capacity = 1.2 * demands.max(axis=0).sum() * shares / shares.sum()
    freight = rng.uniform(1, 10, (PLANTS, TOWNS))
    return {"demands": demands, "freight": freight, "capacity": capacity}


def with_droc(data: dict[str, Array], eps: float, radius: float) -> float:
    solution = droc.solve(source=MODEL, data={**data, "eps": eps, "radius": radius}, solver="highs")
    if solution.status != "optimal" or solution.objective is None:
        sys.exit(f"droc ended as {solution.status}")
    return solution.objective


def by_hand(data: dict[str, Array], eps: float, radius: float) -> float:
    demands, lost = data["demands"], round(eps * SAMPLES) - (radius > 0)
    quantiles = np.sort(demands, axis=0)[-lost - 1]
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call, unused-ignore]
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 1e-7)  # as droc asks
    ship, z = highs.addVariables(PLANTS, TOWNS), highs.addBinaries(SAMPLES)
    highs.addConstrs(ship.sum(axis=1) <= data["capacity"])
    highs.addConstr(z.sum() <= lost)
    t, s = 0.0, np.zeros(SAMPLES)
    if radius:
        t, s = highs.addVariable(), highs.addVariables(SAMPLES)
        highs.addConstr(eps * t - s.sum() / SAMPLES >= radius)
        highs.addConstrs(radius * SAMPLES * (z - 1) - s + t <= 0)
    supply = ship.sum(axis=0)
    highs.addConstrs(supply[j] - t >= quantiles[j] for j in range(TOWNS))
    for i, j in np.argwhere(demands > quantiles).tolist():
        big_m = demands[i, j] - quantiles[j]
        highs.addConstr(supply[j] + big_m * z[i] - t + s[i] >= demands[i, j])
    highs.minimize((ship * data["freight"]).sum())
    return float(highs.getObjectiveValue())


def _use_one_thread() -> None:
    """The first run sets the threads of a process. Those that wait would count as work."""
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call, unused-ignore]
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.addVariable()
    highs.run()


def timed(solve: Callable[..., float], *arguments: object) -> tuple[float, float]:
    start = time.process_time()
    return solve(*arguments), time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.joint_chance", description=__doc__)
    parser.add_argument("--eps", type=float, default=0.05, help="a multiple of 1/500")
    parser.add_argument("--radius", type=float, action="append", help="0 and 0.001 by default")
    parser.add_argument("--seeds", type=int, default=3, help="how many instances")
    args = parser.parse_args()
    _use_one_thread()
    print("| Radius | Seed | droc (s) | By hand (s) | Ratio |\n| --- | --- | --- | --- | --- |")
    for radius in args.radius or (0.0, 0.001):
        for seed in range(args.seeds):
            given = instance(seed), args.eps, radius
            (ours, seconds), (theirs, limit) = timed(with_droc, *given), timed(by_hand, *given)
            if not math.isclose(ours, theirs, rel_tol=1e-5):
                sys.exit(f"droc gives {ours}, the form by hand {theirs}")
            print(f"| {radius} | {seed} | {seconds:.2f} | {limit:.2f} | {seconds / limit:.2f} |")


if __name__ == "__main__":
    main()
