"""The functions that take constants only."""

from collections.abc import Callable

import numpy as np

from droc.frontend.values import Numeric, Value, finite, numeric, scalar, shown, sized, whole
from droc.ir.arrays import Array, Shape
from droc.ir.errors import ModelError
from droc.ir.symbols import Symbols


def shape_of(dimensions: tuple[Value, ...]) -> Shape:
    entries = [entry for given in dimensions for entry in finite(given, "a size").ravel()]
    return sized([whole(np.asarray(entry), "a size") for entry in entries])


def square_matrix(value: Numeric, name: str) -> int:
    if value.ndim != 2 or value.shape[0] != value.shape[1]:
        raise ModelError(f"`{name}` needs a square matrix, but has shape {shown(value.shape)}")
    return value.shape[0]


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
    # Judge the condition in balanced units, since columns may be on very different scales.
    balanced = given / np.maximum(np.abs(given).max(axis=0, initial=0), 1e-300)
    balanced /= np.maximum(np.abs(balanced).max(axis=1, keepdims=True, initial=0), 1e-300)
    if not given.size or np.linalg.cond(balanced) > 1e14:
        raise ModelError("this matrix is singular, so it has no inverse")
    return np.linalg.inv(given).reshape(numeric(matrix).shape)


def _sqrtm(_: Symbols, matrix: Value) -> Array:
    given = finite(matrix, "the argument of `sqrtm`")
    square_matrix(given, "sqrtm")
    values, vectors = np.linalg.eigh(given)
    noise = 1e-10 * np.abs(values).max(initial=0)
    if np.abs(given - given.T).max(initial=0) > noise or values.min(initial=0) < -noise:
        raise ModelError("`sqrtm` needs a symmetric positive semidefinite matrix")
    result: Array = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return result


def _sample_cov(_: Symbols, Y: Value) -> Array:
    samples = finite(Y, "the argument of `sample_cov`")
    if not 0 < samples.ndim <= 2 or len(samples) < 2:
        raise ModelError(
            f"`sample_cov` needs two or more rows, but has shape {shown(samples.shape)}"
        )
    sized([*samples.shape[1:]] * 2)
    centred = samples - samples.mean(axis=0)
    return np.asarray(centred.T @ centred / (len(samples) - 1))


FUNCTIONS: dict[str, Callable[..., Numeric]] = {
    "zeros": lambda _, *sizes: np.zeros(shape_of(sizes)),
    "ones": lambda _, *sizes: np.ones(shape_of(sizes)),
    "eye": _eye,
    "linspace": _linspace,
    "range": _range,
    "len": _len,
    "inv": _inv,
    "sqrtm": _sqrtm,
    "sample_cov": _sample_cov,
}
