"""The reference measures of `sos_density`: their arguments, supports and rough extents."""

from collections.abc import Callable

import numpy as np

from droc.algebra import build
from droc.algebra.linear import premultiply
from droc.algebra.matrices import inverse
from droc.frontend.site import point
from droc.frontend.values import Value, finite
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint, nonnegative
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.sets import Reference
from droc.ir.symbols import Symbols


def _vector(size: int, value: Value, name: str, positive: bool = False) -> Array:
    given = point(value, size, name)
    if positive and (given <= 0).any():
        raise ModelError(f"`{name}` must be positive")
    return given


def _interval(size: int, lo: Value, hi: Value) -> tuple[Array, ...]:
    ends = _vector(size, lo, "lo"), _vector(size, hi, "hi")
    if (ends[0] >= ends[1]).any():
        raise ModelError("`lo` must be below `hi`")
    return ends


def _bell(size: int, mu: Value, sigma: Value) -> tuple[Array, ...]:
    return _vector(size, mu, "mu"), _vector(size, sigma, "sigma", positive=True)


def _ellipsoid(size: int, center: Value, L: Value) -> tuple[Array, ...]:
    matrix = finite(L, "`L`")
    matrix = matrix * np.eye(size) if matrix.shape in ((), (size,)) else matrix
    if matrix.shape != (size, size) or inverse(matrix) is None:
        raise ModelError(f"`L` must be an invertible matrix of shape ({size}, {size})")
    return _vector(size, center, "center"), matrix


REFERENCES: dict[str, Callable[..., tuple[Array, ...]]] = {
    "uniform": _interval,
    "arcsine": _interval,
    "normal": _bell,
    "lognormal": _bell,
    "exponential": lambda size, rate: (_vector(size, rate, "rate", positive=True),),
    "simplex": lambda size: (),
    "ellipsoid": _ellipsoid,
}


def location_and_spread(reference: Reference, size: int) -> tuple[Array, Array]:
    name, args = reference.name, reference.args
    if name in ("uniform", "arcsine"):
        return (args[0] + args[1]) / 2, (args[1] - args[0]) / 2
    if name == "lognormal":
        return np.exp(args[0]), np.exp(args[0]) * args[1]
    if name == "ellipsoid":
        return args[0], np.linalg.norm(args[1], axis=1)
    if name == "normal":
        return args[0], args[1]
    return np.zeros(size), 1 / args[0] if name == "exponential" else np.ones(size)


def support_of(symbols: Symbols, reference: Reference, z: Expr) -> list[Constraint]:
    name, args = reference.name, reference.args
    if name in ("uniform", "arcsine"):
        return [nonnegative(z - args[0]), nonnegative(args[1] - z)]
    if name == "ellipsoid":
        to_ball = inverse(args[1])
        assert to_ball is not None
        inside = premultiply(to_ball, z - args[0]).reshape(1, z.size)
        return [nonnegative(1 - build.norm(symbols, inside, 2.0))]
    if name == "simplex":
        return [nonnegative(z), nonnegative(1 - z.sum())]
    return [] if name == "normal" else [nonnegative(z)]
