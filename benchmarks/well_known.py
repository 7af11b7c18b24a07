"""Well-known models beside their hand-derived programs: `python -m benchmarks.well_known [NAME...]`

Each figure is CPU time to compile and solve, with Clarabel behind CVXPY.
"""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

import droc
from benchmarks.worker import least_time
from benchmarks.workloads import Data

_SAMPLES, _FEATURES = 1000, 20


def _labelled() -> Data:
    rng = np.random.default_rng(0)
    features = rng.normal(size=(_SAMPLES, _FEATURES))
    labels = np.sign(features @ rng.normal(size=_FEATURES) + rng.normal(size=_SAMPLES))
    return {"D": np.column_stack([features, labels])}


def _signed() -> Data:
    table = _labelled()["D"]
    return {"Z": table[:, :-1] * table[:, -1:]}


def _signed_with_scale() -> Data:
    mixing = np.random.default_rng(1).normal(0, 0.1, (_FEATURES, _FEATURES))
    return _signed() | {"M": np.eye(_FEATURES) + mixing}


def _returns() -> Data:
    means = np.linspace(0, 0.03, _FEATURES)
    return {"Y": np.random.default_rng(0).normal(means, 0.05, (_SAMPLES // 2, _FEATURES))}


def logistic_flips(data: Data) -> Any:
    """Each sample keeps its label, or flips it over a distance of 2."""
    features, labels = data["D"][:, :-1], data["D"][:, -1]
    w, b, price, tops = cp.Variable(_FEATURES), cp.Variable(), cp.Variable(), cp.Variable(_SAMPLES)
    margins = cp.multiply(labels, features @ w + b)
    rules = [cp.logistic(-margins) <= tops, cp.logistic(margins) - 2 * price <= tops]
    return cp.Problem(cp.Minimize(0.05 * price + cp.mean(tops)), [*rules, cp.norm(w) <= price])


def svm_scale(data: Data) -> Any:
    w = cp.Variable(_FEATURES)
    steepness = cp.norm(np.linalg.inv(data["M"]).T @ w)
    return cp.Problem(cp.Minimize(cp.mean(cp.pos(1 - data["Z"] @ w)) + 0.05 * steepness))


def hinge_order_inf(data: Data) -> Any:
    w = cp.Variable(_FEATURES)
    return cp.Problem(cp.Minimize(cp.mean(cp.pos(1 - data["Z"] @ w + 0.05 * cp.norm(w)))))


def cvar_mix(data: Data) -> Any:
    """The losses are variables, so that the samples stand in the program once."""
    count, tails = len(data["Y"]), np.arange(1, 21) / 21
    x, t, losses = cp.Variable(_FEATURES), cp.Variable((1, 20)), cp.Variable((count, 1))
    excess = cp.sum(cp.pos(losses @ np.ones((1, 20)) - np.ones((count, 1)) @ t), axis=0) / count
    risk = cp.mean(t) + excess @ (1 / tails) / 20 + 0.001 * np.mean(1 / tails) * cp.norm(x)
    rules = [x >= 0, cp.sum(x) == 1, losses[:, 0] == -data["Y"] @ x]
    return cp.Problem(cp.Minimize(risk), rules)


# Each program by hand has the name of its model in benchmarks/models.
COMPARISONS: dict[Callable[[Data], Any], Callable[[], Data]] = {
    logistic_flips: _labelled,
    svm_scale: _signed_with_scale,
    hinge_order_inf: _signed,
    cvar_mix: _returns,
}


def compare(by_hand: Callable[[Data], Any], data: Data) -> str:
    name = by_hand.__name__
    source = (Path(__file__).parent / "models" / f"{name}.dro").read_text("utf-8")
    ours, solution = least_time(lambda: droc.solve(source=source, data=data))
    theirs, value = least_time(lambda: by_hand(data).solve(solver="CLARABEL"))
    if solution.guarantee != "exact" or not math.isclose(solution.objective, value, rel_tol=1e-5):
        sys.exit(f"{name}: by hand the value is {value}, but droc gives\n{solution}")
    return f"| `{name}` | {ours * 1e3:.0f} ms / {theirs * 1e3:.0f} ms = **{ours / theirs:.2f}** |"


if __name__ == "__main__":
    print("| Model | Compile and solve, droc / by hand |\n| --- | --- |")
    for program, make_data in COMPARISONS.items():
        if program.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(compare(program, make_data()), flush=True)
