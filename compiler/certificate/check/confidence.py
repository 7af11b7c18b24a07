"""The radius that `confidence(level, samples, dof)` stands for, from its definition."""

from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import lru_cache

import numpy as np

from droc.certificate.check import distances
from droc.certificate.check.block_reader import BlockReader, split_subject
from droc.certificate.check.functions import lifted
from droc.certificate.check.interpreter import Names, Unchecked
from droc.ir.arrays import Array
from droc.syntax import tree


def radius(
    reader: BlockReader, scenarios: Callable[[tree.Node, Names], int], node: tree.Call, names: Names
) -> Array:
    """`scenarios` counts the rows of a random variable's finite support."""
    from scipy.special import gammaincinv

    distance = _compared_distance(reader.script.blocks[reader.block], node, names)
    word, (subject, rest) = distance.function.id, split_subject(distance)
    given = reader.interpreter.named(node, names, "level", "samples", "dof")
    count, level = scenarios(subject, names), given["level"].item()
    size, dof = (
        given.get(k, lifted(v)).item() for k, v in (("samples", count), ("dof", count - 1))
    )
    if word == "ks":
        return lifted(_ks_quantile(level, round(size)))
    # The centre may be an unknown of the set, on which the radius does not depend.
    options = reader.interpreter.watched(
        lambda: reader.interpreter.named(rest, names, "q", "theta").get("theta", lifted(0))
    )
    quantile = 2 * gammaincinv(dof / 2, level) if dof else 0.0
    return lifted(_curvature(word, options[0].item()) / (2 * size) * quantile)


def _compared_distance(block: tree.Node, call: tree.Call, names: Names) -> tree.Call:
    for comparison in (node for node in _nodes(block) if isinstance(node, tree.Comparison)):
        calls = [node for node in _nodes(comparison) if isinstance(node, tree.Call)]
        if any(other is call for other in calls):
            for other in calls:
                word = other.function.id
                if word in ("ks", *distances.DIVERGENCES) and not names.function(word):
                    return other
    raise Unchecked(call)


def _nodes(part: object) -> Iterator[tree.Node]:
    if isinstance(part, tree.Node):
        yield part
        part = tuple(getattr(part, field.name) for field in fields(part))
    for inner in part if isinstance(part, tuple) else ():
        yield from _nodes(inner)


def _curvature(word: str, theta: float) -> float:
    """phi''(1), by the five-point rule; phi(1) is 0."""
    step = 3e-3 / max(1, abs(theta))
    near, far = (
        sum(distances.divergence(word, np.array([t]), np.ones(1), theta) for t in (1 - h, 1 + h))
        for h in (step, 2 * step)
    )
    return (16 * near - far) / (12 * step**2)


@lru_cache(maxsize=256)
def _ks_quantile(level: float, size: int) -> float:
    from scipy.optimize import brentq
    from scipy.stats import kstwo

    return float(brentq(lambda gap: kstwo.cdf(gap, size) - level, 0, 1, xtol=1e-13))
