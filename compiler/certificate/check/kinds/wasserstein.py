"""The Wasserstein distance from a distribution to samples."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from droc.certificate.check.block_reader import Fact
from droc.certificate.check.distances import between_all, transport_cost
from droc.certificate.check.functions import normalised
from droc.ir.arrays import Array

ARGUMENTS = "Y", "norm", "order", "weights", "scale", "groups"

# Moving a fixed component by its spread counts as this many times the size of the ball.
_FORBIDDEN = 1e6
_SAME = 1e-11  # of the two values' sizes


@dataclass(frozen=True, eq=False)
class Transport:
    """The arguments of `wasserstein`, with their defaults."""

    samples: Array
    weights: Array
    norm: float
    order: float
    scale: Array  # 0 for a fixed component
    fixed: Array
    groups: Array

    @staticmethod
    def of(given: dict[str, Array], size: int) -> "Transport":
        samples, scale = given["Y"].reshape(-1, size), given.get("scale", np.ones(size))
        scale = scale if scale.ndim else np.full(size, scale)
        return Transport(
            samples,
            normalised(given.get("weights"), len(samples)),
            float(given.get("norm", 2)),
            float(given.get("order", 1)),
            np.nan_to_num(scale, posinf=0),
            np.asarray(np.isinf(scale.reshape(-1, size)).any(axis=0)),
            given.get("groups", np.zeros(len(scale))).ravel(),
        )

    @property
    def confines(self) -> bool:
        """Whether some outcomes are out of reach for any mass."""
        return self.order == np.inf or bool(self.fixed.any())

    @property
    def spread(self) -> float:
        return float(self._scaled(self.samples).std(axis=0).max())

    def length(self, a: Array, b: Array) -> Array:
        """Between points on the last axes, leaving out the fixed components."""
        gaps = self._scaled(a - b)
        parts = (gaps[..., self.groups == group] for group in np.unique(self.groups))
        return np.asarray(sum(np.linalg.norm(part, self.norm, axis=-1) for part in parts))

    def forbidden(self, a: Array, b: Array) -> Array:
        """How far the fixed components differ, times a large factor."""
        a, b, own = a[..., self.fixed], b[..., self.fixed], self.samples[:, self.fixed]
        size = np.abs(own).max(axis=0)
        gaps = (np.abs(a - b) - _SAME * size).clip(0)
        unit = np.maximum(own.std(axis=0), 1e-3 * np.where(size > 0, size, 1))
        return np.asarray(_FORBIDDEN * (gaps / unit).sum(axis=-1))

    def _scaled(self, points: Array) -> Array:
        return np.asarray(points * self.scale if self.scale.ndim == 1 else points @ self.scale.T)


def distance(fact: Fact) -> float:
    """Bounded above by the cost of a transport plan, which is improved only down to the radius.

    At order inf it is the radius plus the mean excess over it, or else the farthest stray atom.
    """
    reader = fact.reader
    image = partial(reader.value, fact.subject, fact.names)
    own = Transport.of(fact.given(*ARGUMENTS), len(reader.at(image, reader.scale[:, None])))
    if fact.surely and not own.confines:
        return 0.0
    nodes = fact.law.nodes(lambda points: (reader.at(image, points.T), []))
    points, masses = nodes.values.T[nodes.weights > 0], nodes.weights[nodes.weights > 0]
    radius = reader.value(fact.compared_with, fact.names).item() if fact.compared_with else 0.0
    fact.has_size(own.spread)
    size = max(radius if radius < np.inf else 0, own.spread)
    plan = partial(transport_cost, points, masses, own.samples, own.weights)

    def stray(a: Array, b: Array) -> Array:
        excess = (own.length(a, b) - radius).clip(0) if own.order == np.inf else 0
        return excess + own.forbidden(a, b) * (size or 1)

    def cost(a: Array, b: Array) -> Array:
        moved = own.length(a, b) ** own.order
        return moved + own.forbidden(a, b) * (size or 1) ** own.order if own.confines else moved

    if fact.surely or own.order == np.inf:
        reader.interpreter.marks |= {("outcome", reader.block)} if fact.surely else set()
        farthest = between_all(points, own.samples[own.weights > 0], stray).min(axis=1).max()
        return float(radius + max(farthest, 0 if fact.surely else plan(stray, 5e-7 * size)))
    return float(plan(cost, (radius + 5e-7 * size) ** own.order) ** (1 / own.order))


CHECKS = {"wasserstein": distance}
