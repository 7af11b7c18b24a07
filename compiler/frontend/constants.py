"""The functions that take constants only."""

import numpy as np

from droc.algebra import matrices
from droc.algebra.rounding import mended
from droc.frontend.calls import Function
from droc.frontend.values import (
    Numeric,
    Value,
    finite,
    numeric,
    scalar,
    shown,
    sized,
    whole,
)
from droc.ir.arrays import Array, Shape
from droc.ir.errors import ModelError
from droc.ir.symbols import Symbols

# `inv` takes any matrix, so only entries with several digits are taken for rounded there.
_SLIGHT = 2e-3


def shape_of(dimensions: tuple[Value, ...]) -> Shape:
    entries = [entry for given in dimensions for entry in finite(given, "a size").ravel()]
    return sized([whole(np.asarray(entry), "a size") for entry in entries])


def square_matrix(value: Numeric, name: str) -> int:
    if value.ndim != 2 or value.shape[0] != value.shape[1]:
        raise ModelError(f"`{name}` needs a square matrix, but has shape {shown(value.shape)}")
    return value.shape[0]


def axis_of(x: Numeric, axis: Value) -> int:
    number = whole(axis, "the axis")
    if not -x.ndim <= number < x.ndim:
        raise ModelError(f"there is no axis {number} in shape {shown(x.shape)}")
    return number % x.ndim


def _eye(_: Symbols, n: Value) -> Array:
    return np.eye(shape_of((n, n))[0])


def _linspace(_: Symbols, a: Value, b: Value, n: Value) -> Array:
    ends = (scalar(finite(end, "an end"), "an end") for end in (a, b))
    return np.linspace(next(ends), next(ends), sized([whole(n, "the count")])[0])


def _range(_: Symbols, *ends: Value) -> Array:
    given = [whole(end, "an argument of `range`") for end in ends]
    if len(given) > 3 or len(given) == 3 and given[2] == 0:
        raise ModelError("`range` takes a stop, or a start, a stop and a step that is not 0")
    steps = range(*given)
    sized([max(0, (steps.stop - steps.start) // steps.step)])
    return np.arange(float(steps.start), float(steps.stop), float(steps.step))


def _len(_: Symbols, x: Value) -> Array:
    shape = numeric(x).shape
    if not shape:
        raise ModelError("a scalar has no length")
    return np.asarray(float(shape[0]))


def _inv(_: Symbols, matrix: Value) -> Array:
    given = np.atleast_2d(finite(matrix, "the argument of `inv`"))
    square_matrix(given, "inv")
    result = matrices.inverse(given)
    if result is None:
        raise ModelError("this matrix is singular, so it has no inverse")
    nearby = mended(given)
    is_close = 0 < np.abs(nearby - given).max() <= _SLIGHT * np.abs(given).max()
    if is_close and matrices.inverse(nearby) is None:
        raise ModelError(
            "this matrix is singular up to the rounding of its entries, so it has no inverse"
        )
    return result.reshape(numeric(matrix).shape)


def _sqrtm(_: Symbols, matrix: Value) -> Array:
    """The evaluator has mended the argument, and checked that it is semidefinite."""
    given = finite(matrix, "the argument of `sqrtm`")
    square_matrix(given, "sqrtm")
    if not given.size or not np.array_equal(given, given.T):
        raise ModelError("`sqrtm` needs a symmetric positive semidefinite matrix")
    return matrices.square_root(given)


FUNCTIONS = {
    "zeros": Function(lambda _, *sizes: np.zeros(shape_of(sizes)), "Zeros, of the given sizes."),
    "ones": Function(lambda _, *sizes: np.ones(shape_of(sizes)), "Ones, of the given sizes."),
    "eye": Function(_eye, "The identity matrix of order n."),
    "linspace": Function(_linspace, "n evenly spaced numbers from a to b."),
    "range": Function(_range, "Whole numbers up to a stop, or from a start to a stop by a step."),
    "len": Function(_len, "The length of the first axis."),
    "inv": Function(_inv, "The inverse of a constant matrix."),
    "sqrtm": Function(_sqrtm, "The square root of a constant positive semidefinite matrix."),
}
