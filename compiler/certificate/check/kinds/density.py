"""How far a distribution is from having a polynomial density on a reference measure."""

from dataclasses import replace

import numpy as np

from droc.certificate.check.block_reader import Fact
from droc.certificate.check.densities import Density
from droc.ir.arrays import Array
from droc.syntax import tree

REFERENCES = {
    "uniform": ("lo", "hi"),
    "arcsine": ("lo", "hi"),
    "normal": ("mu", "sigma"),
    "lognormal": ("mu", "sigma"),
    "exponential": ("rate",),
    "simplex": (),
    "ellipsoid": ("center", "L"),
}


def sos_density(fact: Fact) -> float:
    """The reference, the degree, the sign on a grid, and a total mass of 1."""
    law, columns, reference = fact.law, fact.columns, fact.call.args[0]
    assert isinstance(reference, tree.Call)
    name = reference.function.id
    stated = fact.given(*REFERENCES[name], call=reference)
    args = [_full(parameter, stated[parameter], len(columns)) for parameter in REFERENCES[name]]
    if fact.surely:
        return _outside(law.points[0, columns], name, args)
    degrees = fact.given("degree", "steps", call=replace(fact.call, args=fact.call.args[1:]))
    if (
        not isinstance(law, Density)
        or law.reference.name != name
        or not np.array_equal(law.columns, columns)
        or law.degree > degrees["degree"].item() * degrees.get("steps", np.ones(1)).item()
        or not all(
            np.allclose(a, b, 1e-12, 0) for a, b in zip(law.reference.args, args, strict=True)
        )
    ):
        return 1.0
    weights = law.nodes(lambda points: (np.ones((1, len(points))), [])).weights
    lowest = law.relative(law.points[:, law.columns]).min()
    return float(max(abs(weights.sum() - 1), -lowest, _beyond_degree(law)))


def marginals(fact: Fact) -> float:
    """Of sums of squares, only the constant has the reference's marginals."""
    if not isinstance(law := fact.law, Density):
        return 0.0 if fact.surely else 1.0
    return float(np.abs(law.relative(law.points[:, law.columns]) - 1).max())


def _outside(z: Array, name: str, args: list[Array]) -> float:
    """How far one outcome lies outside the reference's support."""
    if name in ("uniform", "arcsine"):
        return float(np.max(np.maximum(args[0] - z, z - args[1]) / (args[1] - args[0]), initial=0))
    if name == "ellipsoid":
        return max(0.0, float(np.linalg.norm(np.linalg.solve(args[1], z - args[0]))) - 1)
    if name == "simplex":
        return float(max(0, -z.min(), z.sum() - 1))
    unit = 1 / args[0] if name == "exponential" else np.exp(args[0])
    return 0.0 if name == "normal" else float(np.max(-z / unit, initial=0))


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


CHECKS = {"sos_density": sos_density, "marginals": marginals}
