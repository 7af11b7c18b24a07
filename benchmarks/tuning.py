"""`droc.tune` against a plain loop of `droc.solve` and `evaluate`, in CPU time on one process."""

import argparse
import time

import numpy as np

import droc

MODEL = """
param history[N, n]
param radius = 0.01
var x[n] >= 0
sum(x) == 1
random r[n] { r >= -1; wasserstein(r, history, norm = 1) <= radius }
minimize sup(E[-r @ x] + 10*CVaR(-r @ x, 0.2))
"""


def returns(rows: int, assets: int) -> np.ndarray:
    """One common factor, and assets whose mean and risk rise together."""
    random, rank = np.random.default_rng(0), np.arange(1, assets + 1) / assets
    return random.normal(0, 0.02, (rows, 1)) + random.normal(
        0.3 * rank, 0.25 * rank, (rows, assets)
    )


def plain_loop(history: np.ndarray, radii: list[float], blocks: list[np.ndarray]) -> list[float]:
    def held_out(radius: float, block: np.ndarray) -> float:
        data = {"history": np.delete(history, block, axis=0), "radius": radius}
        return droc.solve(source=MODEL, data=data).evaluate(r=history[block]).objective or 0.0

    return [float(np.mean([held_out(radius, block) for block in blocks])) for radius in radii]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tuning", description=__doc__)
    for name, default in (("rows", 1000), ("assets", 50), ("folds", 5), ("radii", 20)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--last-fold", action="store_true", help="time only the last fold")
    args = parser.parse_args()
    history, radii = returns(args.rows, args.assets), np.geomspace(1e-4, 1, args.radii).tolist()
    blocks, scheme = np.array_split(np.arange(args.rows), args.folds), {"folds": args.folds}
    if args.last_fold:
        blocks, scheme = blocks[-1:], {"window": int(blocks[-1][0]), "step": len(blocks[-1])}
    plain_loop(history[:20], radii[:1], [np.arange(5)])  # the imports are not timed
    start = time.process_time()
    tuning = droc.tune(
        source=MODEL,
        over={"radius": radii},
        samples={"r": "history"},
        data={"history": history},
        **scheme,
    )
    middle = time.process_time()
    looped = plain_loop(history, radii, blocks)
    tuned, plain = middle - start, time.process_time() - middle
    gap = np.abs(np.array(tuning.table["holdout.objective"]) / looped - 1).max()
    print(f"tune {tuned:.1f} s, loop {plain:.1f} s, ratio {tuned / plain:.2f}")
    print(f"the held-out objectives differ by at most {gap:.1g} of their size")


if __name__ == "__main__":
    main()
