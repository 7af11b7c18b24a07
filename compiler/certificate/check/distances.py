"""Distances between distributions, from their definitions."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from droc.certificate.check.functions import relative_entropy
from droc.ir.arrays import Array

Cost: TypeAlias = Callable[[Array, Array], Array]  # between points on the last axes

_LARGE = 100_000
_NEIGHBOURS = 4
_MOST_GAPS = 4_000_000  # held at once
_PRICING_ROUNDS = 30

# phi, and the limit of phi(t)/t, for a given theta.
_PHI: dict[str, Callable[[Array, float], tuple[Array, float]]] = {
    "kl": lambda t, _: (relative_entropy(t, np.ones(1)) - t + 1, np.inf),
    "burg": lambda t, _: (t - 1 - np.log(t), 1),
    "chi2": lambda t, _: ((t - 1) ** 2 / t, 1),
    "pearson": lambda t, _: ((t - 1) ** 2, np.inf),
    "hellinger": lambda t, _: ((np.sqrt(t) - 1) ** 2, 1),
    "variation": lambda t, _: (np.abs(t - 1), 1),
    "chi": lambda t, theta: (np.abs(t - 1) ** theta, np.inf),
    "cressie_read": lambda t, theta: (
        (1 - theta + theta * t - t**theta) / (theta * (1 - theta)),
        np.inf if theta > 1 else 1 / (1 - theta),
    ),
}
DIVERGENCES = tuple(_PHI)
ARGUMENTS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(DIVERGENCES, ("q", "theta")),
    **dict.fromkeys(("kuiper", "cramer_von_mises", "watson", "anderson_darling"), ("by",)),
    "ks": ("q", "by"),
}


def between(name: str, p: Array, q: Array, given: dict[str, Array], rows: Array) -> float:
    """A divergence or a statistic of probabilities on these rows, with its other arguments."""
    if name in DIVERGENCES:
        return divergence(name, p, q, given["theta"].item() if "theta" in given else 0.0)
    order = given.get("by", rows[:, 0]).ravel().argsort(kind="stable")
    return statistic(name, p[order], q[order])


def divergence(name: str, p: Array, q: Array, theta: float) -> float:
    seen = q > 0
    phi, slope = _PHI[name](p[seen] / q[seen], theta)
    unseen = p[~seen].sum()
    return float(q[seen] @ phi + (slope * unseen if unseen > 1e-9 else 0))


def statistic(name: str, p: Array, q: Array) -> float:
    """Of probabilities in ascending order: Postek, den Hertog and Melenberg, Table 3."""
    count, below = len(p), p.cumsum()
    gaps, middles = below - q.cumsum(), (np.arange(count) + 0.5) / count
    if name == "ks":
        return float(np.abs(gaps).max())
    if name == "kuiper":
        return float(gaps.max() - gaps.min())
    if name == "anderson_darling":
        return float(-count - 2 * middles @ np.log(below * p[::-1].cumsum()))
    misses = below - middles
    centred = misses - misses.mean() if name == "watson" else misses
    return float(1 / (12 * count) + centred @ centred)


def in_order(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The plan that pairs two lists of masses from the top down: both places, and the mass."""
    ends = [np.append(0, masses.astype(np.longdouble).cumsum()) for masses in (first, second)]
    ends = [some / some[-1] for some in ends]
    cuts = np.union1d(*ends)
    i, j = (some.searchsorted(cuts[:-1], side="right") - 1 for some in ends)
    return i, j, np.diff(cuts).astype(float)


def wasserstein(
    points: Array, p: Array, samples: Array, q: Array, norm: float, order: float, enough: float = 0
) -> float:
    """The distance; or the cost of some plan, which is no less, if that answers for `enough`."""

    def cost(a: Array, b: Array) -> Array:
        return np.asarray(np.linalg.norm(a - b, norm, axis=-1) ** order)

    return float(transport_cost(points, p, samples, q, cost, enough**order) ** (1 / order))


def between_all(points: Array, samples: Array, cost: Cost) -> Array:
    parts = np.array_split(points, 1 + min(len(points) * samples.size // _MOST_GAPS, len(points)))
    return np.vstack([cost(part[:, None], samples) for part in parts])


def transport_cost(
    points: Array, p: Array, samples: Array, q: Array, between: Cost, wanted: float
) -> float:
    """The least cost of a plan, where that of a move is convex; or any that is at most `wanted`."""
    if points.shape[1] == 1:
        mine, theirs = points[:, 0].argsort(), samples[:, 0].argsort()
        points, p, samples, q = points[mine], p[mine], samples[theirs], q[theirs]
    samples, q = samples[q > 0], q[q > 0]

    def price(i: Array, j: Array, mass: Array) -> float:
        return float(mass @ between(points[i], samples[j]))

    cost = price(*(plan := in_order(p, q)))
    if points.shape[1] > 1 and cost > wanted:
        # Recovered atoms come in the order of their samples, with masses that are a little off.
        own = q.cumsum().searchsorted(p.cumsum() - p / 2).clip(max=len(q) - 1)
        cost = min(cost, price(*_sent(p, q, own)))
    if points.shape[1] > 1 and cost > wanted:
        costs = between_all(points, samples, between)
        cost = min(cost, price(*_sent(p, q, costs.argmin(axis=1))))
        # On a large problem, a plan is worth improving only if it may well be the wrong one.
        is_worth = costs.size < _LARGE or p @ costs.min(axis=1) <= wanted < 0.8 * cost
        if is_worth and cost > wanted:
            cost *= min(1.0, _least_cost(costs / cost, p, q, plan[:2], wanted / cost))
    return cost


def _sent(p: Array, q: Array, own: Array) -> tuple[Array, Array, Array]:
    """The plan that sends each atom to its own sample as far as that has room."""
    asked = np.bincount(own, p, len(q))
    kept = p * np.minimum(1, q / asked.clip(1e-300))[own]
    left, room = (p - kept).clip(1e-300), (q - asked).clip(1e-300)
    i, j, share = in_order(left, room)
    return np.append(np.arange(len(p)), i), np.append(own, j), np.append(kept, share * left.sum())


def _least_cost(
    costs: Array, p: Array, q: Array, start: tuple[Array, Array], enough: float
) -> float:
    """The transport problem in each atom's shares, over a growing set of routes."""
    import scipy.sparse as sp
    from scipy.optimize import linprog

    atoms, near = np.arange(len(p))[:, None], min(_NEIGHBOURS, len(q))
    is_open, best = np.zeros(costs.shape, dtype=bool), np.inf
    is_open[start] = True
    reduced = costs
    for _ in range(_PRICING_ROUNDS):
        is_open[atoms, reduced.argpartition(near - 1, axis=1)[:, :near]] = True
        i, j = is_open.nonzero()
        routes = np.arange(len(i))
        found = linprog(
            p[i] * costs[i, j] * len(p),
            sp.csr_array((p[i] / q[j], (j, routes)), shape=(len(q), len(i))),
            np.full(len(q), 1 + 1e-9),
            sp.csr_array((np.ones(len(i)), (i, routes)), shape=(len(p), len(i))),
            np.ones(len(p)),
            options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
        )
        if not found.success:
            break
        best = found.fun / len(p)
        reduced = p[:, None] * (costs * len(p) - found.ineqlin.marginals / q)
        reduced -= found.eqlin.marginals[:, None]
        if best <= enough or reduced[~is_open].min(initial=0) > -1e-9:
            break
    return float(best)
