"""The Wasserstein distance from a distribution to the samples of a ball."""

from functools import partial

from droc.certificate.check.block_reader import Fact
from droc.certificate.check.distances import wasserstein
from droc.certificate.check.functions import normalised

ARGUMENTS = "Y", "norm", "order", "weights"


def distance(fact: Fact) -> float:
    """Bounded above by the cost of a transport plan, which is improved only down to the radius."""
    if fact.surely:
        return 0.0
    reader, given = fact.reader, fact.given(*ARGUMENTS)
    image = partial(reader.value, fact.subject, fact.names)
    nodes = fact.law.nodes(lambda points: (reader.at(image, points.T), []))
    samples = given["Y"].reshape(-1, len(nodes.values))
    q = normalised(given.get("weights"), len(samples))
    norm, order = float(given.get("norm", 2)), float(given.get("order", 1))
    fact.has_size(spread := float(samples.std(axis=0).max()))
    radius = reader.value(fact.compared_with, fact.names).item() if fact.compared_with else 0.0
    enough = radius + 5e-7 * max(radius, spread)
    return wasserstein(nodes.values.T, nodes.weights, samples, q, norm, order, enough)


CHECKS = {"wasserstein": distance}
