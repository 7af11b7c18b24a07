"""A worst-case distribution and the model's samples as weighted points, ready to plot."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from droc.certificate.check.distributions import Distribution, Mixture, Rays
from droc.ir.arrays import Array
from droc.ir.labels import Axes, entry_name
from droc.ir.model import Model

_DRAWS = {"rays": 100_000, "density": 20_000}  # a draw from a density is far dearer
_MOST_DRAWN = 20_000_000  # numbers


@dataclass(frozen=True, eq=False)
class Cloud:
    """`points` has a column for each component shown, with NaN where it has no value.

    `weights` is None for scenarios, which have no probabilities of their own.
    """

    label: str
    points: Array
    weights: Array | None
    drawn: bool = False  # the points are random draws from a continuous distribution
    rays: tuple[Array, Array] | None = None  # the mode, and the far ends


def component_names(distribution: Distribution, axes: Mapping[str, Axes]) -> list[str]:
    return [
        entry_name(name, index, axes.get(name))
        for name, columns in distribution.variables.items()
        for index in np.ndindex(np.shape(columns))
    ]


def columns_of(distribution: Distribution) -> Array:
    """The columns of its points, in the order of `component_names`."""
    return np.concatenate([np.ravel(columns) for columns in distribution.variables.values()])


def worst_clouds(distribution: Distribution, most: int, label: str = "worst case") -> list[Cloud]:
    """One for each regime of a mixture, about the first `most` components."""
    columns = columns_of(distribution)[:most]
    if isinstance(distribution, Mixture):
        parts = zip(distribution.probabilities, distribution.parts, strict=True)
        stem = "regime " if label == "worst case" else f"{label}."
        return [
            replace(cloud, weights=weight * np.asarray(cloud.weights))
            for number, (weight, part) in enumerate(parts, 1)
            for cloud in (worst_clouds(part, most, f"{stem}{number}") if part else ())
        ]
    if distribution.kind == "atoms":
        return [Cloud(label, distribution.points[:, columns], distribution.probabilities)]
    count = min(_DRAWS[distribution.kind], _MOST_DRAWN // len(columns_of(distribution)))
    points = distribution.draw(count, np.random.default_rng(0))[:, columns]
    rays = None
    if isinstance(distribution, Rays):
        rays = distribution.origin[columns], distribution.points[:, columns]
    return [Cloud(label, points, np.full(count, 1 / count), True, rays)]


def sample_clouds(model: Model, distribution: Distribution, most: int) -> list[Cloud]:
    """The samples and scenarios that the facts name, for the first `most` components."""
    where = {name: block for block in model.blocks for name in block.variables}
    own = [(where[name], where[name].variables[name].ravel()) for name in distribution.variables]
    shown, centre, scale = (
        np.concatenate([getattr(block, part)[at] for block, at in own])[:most]
        for part in ("ids", "centre", "scale")
    )
    clouds = []
    for block in dict.fromkeys(block for block, _ in own):
        for regime in block.root.walk():
            for data in filter(None, (structure.data() for structure in regime.structures)):
                match, weights = shown[:, None] == data.ids, data.weights
                label = "scenarios" if weights is None else "samples"
                values = centre + scale * data.points[:, match.argmax(axis=1)]
                values[:, ~match.any(axis=1)] = np.nan
                # Weights that hold given a regime are on another scale than the mixture's.
                clouds.append(Cloud(label, values, weights if regime is block.root else None))
    return clouds
