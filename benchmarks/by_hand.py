"""The smallest counterpart of each workload that we know, derived by hand and stated in CVXPY."""

from typing import Any

import cvxpy as cp
import numpy as np

from benchmarks.workloads import Data


def _portfolio(assets: int) -> tuple[Any, list[Any]]:
    weights = cp.Variable(assets)
    return weights, [weights >= 0, cp.sum(weights) == 1]


def wasserstein_cvar(data: Data) -> Any:
    """One multiplier of the floor r >= -1 serves all the samples."""
    samples = data["Y"]
    x, rules = _portfolio(samples.shape[1])
    t, price, tops = cp.Variable(), cp.Variable(), cp.Variable(len(samples))
    for slope, level in ((-1, 10), (-51, -40)):
        floor = cp.Variable(samples.shape[1])
        rules.append(slope * (samples @ x) + (samples + 1) @ floor + level * t <= tops)
        rules += [floor >= 0, slope * x + floor <= price, slope * x + floor >= -price]
    return cp.Problem(cp.Minimize(0.01 * price + cp.sum(tops) / len(samples)), rules)


def kl_cvar(data: Data) -> Any:
    """The worst mean over a KL ball is a scaled log-sum-exp."""
    samples = data["Y"]
    count = len(samples)
    x, rules = _portfolio(samples.shape[1])
    t, shift, heat = cp.Variable(), cp.Variable(), cp.Variable()
    excess, tilt = cp.Variable(count), cp.Variable(count)
    rules += [excess >= 0, excess + samples @ x + t >= 0, cp.sum(tilt) / count <= heat]
    rules.append(cp.ExpCone(excess - shift, heat * np.ones(count), tilt))
    return cp.Problem(cp.Minimize(t + 20 * shift + heat), rules)


def moment_pwl(data: Data) -> Any:
    """A quadratic in the standardised portfolio return lies above each piece."""
    x, rules = _portfolio(len(data["mu"]))
    spread, curve, tilt, level = (cp.Variable() for _ in range(4))
    room = level + data["a"] * (data["mu"] @ x) - data["b"]
    rules.append(cp.SOC(spread, np.linalg.cholesky(data["Sigma"]).T @ x))
    rules.append(cp.SOC(room + curve, cp.vstack([tilt - spread * data["a"], room - curve])))
    return cp.Problem(cp.Minimize(level + curve), rules)


def mad_newsvendor(data: Data) -> Any:
    """Ben-Tal and Hochman's worst case has three points for each product."""
    x, mean = cp.Variable(len(data["mu"])), data["mu"]
    tails = [data["mad"] / 2 / abs(data[end] - mean) for end in ("lo", "hi")]
    cost = data["c"] @ x
    for mass, demand in zip([*tails, 1 - sum(tails)], (data["lo"], data["hi"], mean), strict=True):
        cost += mass @ cp.maximum(
            cp.multiply(data["b"], demand - x), cp.multiply(data["h"], x - demand)
        )
    return cp.Problem(cp.Minimize(cost), [x >= 0, data["c"] @ x <= data["budget"]])


def robust_lp(data: Data) -> Any:
    """Bertsimas and Sim's counterpart, with no absolute values since x >= 0."""
    usage = data["A"]
    rows, columns = usage.shape
    x, price, extra = cp.Variable(columns), cp.Variable((rows, 1)), cp.Variable(usage.shape)
    swing = cp.multiply(usage / 10, np.ones((rows, 1)) @ cp.reshape(x, (1, columns), order="C"))
    rules = [x >= 0, price >= 0, extra >= 0, extra + price @ np.ones((1, columns)) >= swing]
    rules.append(usage @ x + 5 * price[:, 0] + cp.sum(extra, axis=1) <= data["b"])
    return cp.Problem(cp.Minimize(data["c"] @ x), rules)
