"""The polynomials that are orthonormal for a reference, in order of total degree."""

from dataclasses import dataclass
from itertools import chain, combinations_with_replacement
from math import comb

import numpy as np

from droc.ambiguity.density import axes as laws
from droc.ambiguity.density.polynomials import powers_of
from droc.ir.arrays import Array
from droc.ir.sets import Reference


@dataclass(frozen=True, eq=False)
class Basis:
    """The user's outcome is `origin + factor @ x`, for the reference's standard outcome x.

    Polynomial k is a product over the axes, of the factors with `degrees[k]` and `tails[k]`.
    """

    reference: Reference
    axes: tuple[laws.Axis, ...]
    origin: Array
    factor: Array
    degree: int
    degrees: Array
    tails: Array
    is_dependent: bool  # whether the range of a component depends on the earlier ones

    @staticmethod
    def of(reference: Reference, dimension: int, degree: int) -> "Basis":
        levels = (combinations_with_replacement(range(dimension), k) for k in range(degree + 1))
        degrees = powers_of(chain.from_iterable(levels), dimension)
        is_dependent = reference.name in ("simplex", "ellipsoid")
        tails = (degrees.sum(axis=1, keepdims=True) - degrees.cumsum(axis=1)) * is_dependent
        form = _standard_form(reference, dimension)
        return Basis(reference, *form, degree, degrees, tails, is_dependent)

    @property
    def dimension(self) -> int:
        return len(self.axes)

    @property
    def size(self) -> int:
        return len(self.degrees)

    def up_to(self, degree: int) -> int:
        """How many of the polynomials have at most this degree."""
        return comb(self.dimension + degree, self.dimension)

    def at(self, points: Array) -> Array:
        """Each polynomial (a column) at each point of the support (a row), in the user's units."""
        standard = np.linalg.solve(self.factor, (points - self.origin).T)
        scale, values = np.ones(len(points)), np.ones((self.size, len(points)))
        for i, (axis, x) in enumerate(zip(self.axes, standard, strict=True)):
            t = np.divide(x, scale, out=np.zeros_like(x), where=scale > 0)
            values *= axis.functions(t, np.ones_like(t), self.degrees[:, i], self.tails[:, i])
            scale = scale * axis.shrink(t)
        return values.T


def _standard_form(reference: Reference, size: int) -> tuple[tuple[laws.Axis, ...], Array, Array]:
    name, args = reference.name, reference.args
    later = range(size - 1, -1, -1)
    if name == "simplex":
        return tuple(map(laws.SimplexAxis, later)), np.zeros(size), np.eye(size)
    if name == "ellipsoid":
        return tuple(map(laws.BallAxis, later)), args[0], args[1]
    if name == "normal":
        return (laws.Normal(),) * size, args[0], np.diag(args[1])
    if name == "exponential":
        return (laws.Exponential(),) * size, np.zeros(size), np.diag(1 / args[0])
    if name == "lognormal":
        median = np.exp(args[0])
        return tuple(map(laws.Lognormal, args[1].tolist())), median, np.diag(median * args[1])
    axis = laws.Uniform() if name == "uniform" else laws.Arcsine()
    return (axis,) * size, (args[0] + args[1]) / 2, np.diag((args[1] - args[0]) / 2)
