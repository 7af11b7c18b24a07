"""How far a distribution is from having the shape that a fact names. Zero means that it has."""

from collections.abc import Callable

import numpy as np

from droc.certificate.check.densities import Density
from droc.certificate.check.distances import wasserstein
from droc.certificate.check.distributions import Discrete, Law, Rays
from droc.ir.arrays import Array

REFERENCES = {
    "uniform": ("lo", "hi"),
    "arcsine": ("lo", "hi"),
    "normal": ("mu", "sigma"),
    "lognormal": ("mu", "sigma"),
    "exponential": ("rate",),
    "simplex": (),
    "ellipsoid": ("center", "L"),
}

_DIRECTIONS = 4


def symmetric(law: Law, columns: Array, scale: Array, center: Array) -> float:
    """The distance to the mirror image, along directions that keep any two atoms apart."""
    if not isinstance(law, Discrete | Rays):
        return 1.0
    directions = np.random.default_rng(0).normal(size=(len(columns), _DIRECTIONS))
    seen = (law.points[:, columns] - center.ravel()) / scale @ directions / len(columns) ** 0.5
    p = law.probabilities
    miss = max(wasserstein(x[:, None], p, -x[:, None], p, 1, 1) for x in seen.T)
    if isinstance(law, Rays):
        miss = max(miss, np.nan_to_num(np.abs(law.origin[columns] - center.ravel()) / scale).max())
    return float(miss)


def monotone(
    law: Law, columns: Array, scale: Array, mode: Array, gamma: Array, alpha: Array | None = None
) -> float:
    """A smaller alpha or a larger gamma is a stronger shape, which implies the weaker."""
    if not isinstance(law, Rays):
        return float((np.abs(law.extremes()[:, columns] - mode.ravel()) / scale).max())
    most = len(columns) if alpha is None else alpha.item()
    off = np.abs(law.origin[columns] - mode.ravel()) / scale
    return float(np.max([*off, law.alpha / most - 1, gamma.item() - law.gamma]))


def unimodal(
    law: Law, columns: Array, scale: Array, mode: Array, alpha: Array | None = None
) -> float:
    return monotone(law, columns, scale, mode, np.ones(1), alpha)


def marginals(law: Law, columns: Array, scale: Array) -> float:
    """Of sums of squares, only the constant has the reference's marginals."""
    if not isinstance(law, Density):
        return 1.0
    return float(np.abs(law.relative(law.points[:, law.columns]) - 1).max())


def density(
    law: Law, columns: Array, name: str, stated: dict[str, Array], degrees: dict[str, Array]
) -> float:
    """The reference, the degree, the sign on a grid, and a total mass of 1."""
    most = degrees["degree"].item() * degrees.get("steps", np.ones(1)).item()
    if (
        not isinstance(law, Density)
        or law.reference.name != name
        or not np.array_equal(law.columns, columns)
        or law.degree > most
    ):
        return 1.0
    for parameter, used in zip(REFERENCES[name], law.reference.args, strict=True):
        if not np.allclose(used, _full(parameter, stated[parameter], len(columns)), 1e-12, 0):
            return 1.0
    weights = law.nodes(lambda points: (np.ones((1, len(points))), [])).weights
    lowest = law.relative(law.points[:, law.columns]).min()
    return float(max(abs(weights.sum() - 1), -lowest, _beyond_degree(law)))


def in_reference(
    law: Law, columns: Array, name: str, stated: dict[str, Array], degrees: dict[str, Array]
) -> float:
    """For one outcome: whether it lies in the reference's support."""
    z = law.points[0, columns]
    args = [_full(parameter, stated[parameter], len(z)) for parameter in REFERENCES[name]]
    if name in ("uniform", "arcsine"):
        return float(np.max(np.maximum(args[0] - z, z - args[1]) / (args[1] - args[0]), initial=0))
    if name == "ellipsoid":
        return max(0.0, float(np.linalg.norm(np.linalg.solve(args[1], z - args[0]))) - 1)
    if name == "simplex":
        return float(max(0, -z.min(), z.sum() - 1))
    unit = 1 / args[0] if name == "exponential" else np.exp(args[0])
    return 0.0 if name == "normal" else float(np.max(-z / unit, initial=0))


CHECKS: dict[str, Callable[..., float]] = {
    "symmetric": symmetric,
    "unimodal": unimodal,
    "monotone": monotone,
    "marginals": marginals,
}


def _full(parameter: str, value: Array, size: int) -> Array:
    if parameter == "L":
        return value if value.ndim == 2 else value * np.eye(size)
    return np.broadcast_to(value.ravel(), size)


def _beyond_degree(law: Density) -> float:
    """The share of its Chebyshev series along a chord that lies beyond the degree it claims."""
    rows = np.array([law.probabilities.argmax(), len(law.points) // 3])
    first, last = law.points[rows][:, law.columns]
    t = np.polynomial.chebyshev.chebpts1(law.degree + 5)
    heights = law.relative((first + last + t[:, None] * (last - first)) / 2)
    series = np.polynomial.chebyshev.chebfit(t, heights, len(t) - 1)
    return float(np.abs(series[law.degree + 1 :]).max() / (np.abs(series).max() + 1e-300))
