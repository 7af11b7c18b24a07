"""Huber's contamination: `contaminated(z, Y) <= share`.

The distribution is 1 - share times that of the samples Y, plus share times any other.
"""

from dataclasses import dataclass, replace

import numpy as np

from droc.extending import (
    Declined,
    Fact,
    ModelError,
    Structure,
    at_points,
    bound_over_family,
    exact,
    holds_at,
    rule,
    samples,
)


@dataclass(eq=False)
class Contamination(Structure):
    ids: np.ndarray
    points: np.ndarray
    share: float
    span: object

    kind = "contamination"
    name = "a contamination"
    rank = 25
    composes_with = frozenset({"support"})
    rules = {
        "bound": "droc_extras.contamination:RULES",
        "reading": "droc_extras.contamination:worst_distribution",
    }

    def standardised(self, change):
        return replace(self, ids=change.ids(self.ids), points=change.points(self.ids, self.points))


def _read(site, z, Y):
    ids = site.outcomes(z)
    if len(ids) < len(site.ids) or not 0 < site.radius < 1:
        raise ModelError("`contaminated` takes all of a block, and a share between 0 and 1")
    site.add(Contamination(ids, samples(Y, len(ids)), site.radius, site.span))


@rule("mix the samples with the worst distribution", "Huber, Robust statistics")
def mix(ctx, integrands, scope):
    own = scope.first(Contamination)
    if not all(holds_at(ctx.symbols, fact, own.ids, own.points).all() for fact in scope.support):
        return Declined("a sample lies outside the support")
    return exact("the contaminating distribution is free", _mixed, ctx, integrands, scope, own)


def _mixed(ctx, integrands, scope, own):
    nominal = at_points(ctx.symbols, integrands, own.ids, own.points).sum(axis=0) / len(own.points)
    worst = bound_over_family(ctx, integrands, scope.without(own))
    return (1 - own.share) * nominal + own.share * worst


def worst_distribution(own, reading, scope, mass):
    rest = reading.measure(scope.without(own), mass * own.share)
    nominal = np.full(len(own.points), (1 - own.share) / len(own.points))
    points = np.vstack([own.points[:, own.ids.argsort()], rest.points])
    weights = np.append(nominal, own.share * rest.weights / rest.weights.sum())
    return replace(rest, weights=weights, points=points, scenario=None)


def least_share(fact):
    """For the checker: the least share of the distribution that the samples do not explain."""
    if fact.surely:
        return 0.0
    points = fact.given("Y")["Y"].reshape(-1, len(fact.columns))
    distinct, counts = np.unique(points, axis=0, return_counts=True)
    gaps = np.abs(distinct[:, None] - fact.law.points[:, fact.columns]) / fact.scale
    masses = (gaps.max(axis=2) < 1e-7) @ fact.law.probabilities
    return 1 - (masses * len(points) / counts).min()


FACT = Fact(_read, ("ball",), "contaminated(z, Y) <= share")
RULES = [mix]
