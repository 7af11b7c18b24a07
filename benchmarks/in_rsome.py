"""Each workload in RSOME, in the form that it compiles fastest."""

from typing import Any

import numpy as np
import rsome
from rsome import dro, ro

from benchmarks.workloads import Data


def wasserstein_cvar(data: Data) -> Any:
    count, assets = data["Y"].shape
    model = dro.Model(count)
    x, t, r, moved = model.dvar(assets), model.dvar(), model.rvar(assets), model.rvar()
    facts = model.ambiguity()
    facts.probset(model.p == 1 / count)
    facts.exptset(rsome.E(moved) <= 0.01)
    for k in range(count):
        facts[k].suppset(rsome.norm(r - data["Y"][k], 1) <= moved, r >= -1)
    model.minsup(rsome.E(rsome.maxof(10 * t - r @ x, -40 * t - 51 * (r @ x))), facts)
    model.st(x.sum() == 1, x >= 0)
    return model


def kl_cvar(data: Data) -> Any:
    """The probabilities are the uncertain vector of a robust model."""
    count, assets = data["Y"].shape
    model = ro.Model()
    x, t, excess, p = model.dvar(assets), model.dvar(), model.dvar(count), model.rvar(count)
    model.minmax(t + 20 * (p @ excess), p.sum() == 1, p >= 0, p.kldiv(1 / count, 0.05))
    model.st(x.sum() == 1, x >= 0, excess >= 0, excess + data["Y"] @ x + t >= 0)
    return model


def moment_pwl(data: Data) -> Any:
    assets, mean = len(data["mu"]), data["mu"][:, None]
    model = dro.Model()
    x, z, square = model.dvar(assets), model.rvar((assets, 1)), model.rvar((assets, assets))
    facts = model.ambiguity()
    facts.exptset(rsome.E(z) == mean, rsome.E(square) == data["Sigma"])
    facts.suppset(rsome.rstack([square, z - mean], [(z - mean).T, np.ones((1, 1))]) >> 0)
    pieces = [b - a * (z[:, 0] @ x) for a, b in zip(data["a"], data["b"], strict=True)]
    model.minsup(rsome.E(rsome.maxof(*pieces)), facts)
    model.st(x.sum() == 1, x >= 0)
    return model


def mad_newsvendor(data: Data) -> Any:
    """One small ambiguity set for each product."""
    count = len(data["mu"])
    model = dro.Model()
    x, worst, z, away = model.dvar(count), model.dvar(count), model.rvar(), model.rvar()
    sets = [model.ambiguity() for _ in range(count)]
    model.min(worst.sum() + data["c"] @ x)
    model.st(data["c"] @ x <= data["budget"], x >= 0)
    for k, facts in enumerate(sets):
        lo, mu, hi, mad, b, h = (data[name][k] for name in ("lo", "mu", "hi", "mad", "b", "h"))
        facts.suppset(abs(z - mu) <= away, z >= lo, z <= hi)
        facts.exptset(rsome.E(away) <= mad, rsome.E(z) == mu)
        model.st((rsome.E(rsome.maxof(b * (z - x[k]), h * (x[k] - z))) <= worst[k]).forall(facts))
    return model


def robust_lp(data: Data) -> Any:
    model = ro.Model()
    x, z = model.dvar(len(data["c"])), model.rvar(len(data["c"]))
    model.min(data["c"] @ x)
    fits = data["A"] @ x + data["A"] / 10 @ (z * x) <= data["b"]
    model.st(fits.forall(rsome.norm(z, 1) <= 5, abs(z) <= 1), x >= 0)
    return model
