"""What an expression of the language evaluates to, and the checks that narrow it."""

from dataclasses import dataclass
from math import prod
from typing import TypeAlias

import numpy as np

from droc import limits
from droc.ir.arrays import Array, Shape
from droc.ir.errors import ModelError
from droc.ir.expr import Expr

Numeric: TypeAlias = Array | Expr


@dataclass(frozen=True, eq=False)
class Compared:
    """Every entry of g is at most zero, or below it."""

    g: Expr
    strict: bool


@dataclass(frozen=True, eq=False)
class Joined:
    operator: str  # and, or, not
    parts: tuple["Predicate", ...]


Predicate: TypeAlias = Compared | Joined


@dataclass(frozen=True, eq=False)
class Conditional:
    """E[operand | given], or P[operand | given] for an event. It can only be compared."""

    operand: Numeric | Predicate
    given: Predicate


Value: TypeAlias = Numeric | Predicate | Conditional | str


def numeric(value: Value) -> Numeric:
    if isinstance(value, np.ndarray | Expr):
        return value
    if isinstance(value, str):
        raise ModelError("text is no number: it can only name a file, a column or a table")
    if isinstance(value, Conditional):
        raise ModelError(
            "a conditional mean or probability can only be compared with a constant, in a fact"
        )
    raise ModelError("an event is no number", hint="P[event] is its probability")


def settled(value: Numeric) -> Numeric:
    """An expression that has lost all its variables is a constant."""
    return value.constant if isinstance(value, Expr) and value.is_constant else value


def constant(value: Value, what: str) -> Array:
    result = settled(numeric(value))
    if isinstance(result, Expr):
        raise ModelError(f"{what} must be a constant")
    return result


def finite(value: Value, what: str) -> Array:
    result = constant(value, what)
    if not np.isfinite(result).all():
        raise ModelError(f"{what} must be finite")
    return result


def scalar(value: Value, what: str) -> float:
    result = constant(value, what)
    if result.size != 1:
        raise ModelError(f"{what} must be one number, but has shape {shown(result.shape)}")
    return float(result.item())


def whole(value: Value, what: str) -> int:
    number = scalar(value, what)
    if not np.isfinite(number) or abs(number - round(number)) > 1e-9:
        raise ModelError(f"{what} must be a whole number, but is {number:g}")
    return round(number)


def sized(dimensions: list[int]) -> Shape:
    """A shape that is within the limits."""
    if min(dimensions, default=1) < 0:
        raise ModelError(f"a size cannot be negative, but is {min(dimensions)}")
    limits.enforce(len(dimensions), limits.ARRAY_AXES, "axes of an array")
    limits.enforce(
        min(max([prod(dimensions), *dimensions]), 10**16),
        limits.ARRAY_ENTRIES,
        "entries in an array",
    )
    return tuple(dimensions)


def shown(shape: Shape) -> str:
    return str(tuple(shape)) if shape else "() (a scalar)"


def broadcast(*shapes: Shape) -> Shape:
    if len(set(shapes)) == 1:
        return shapes[0]
    listed = " and ".join(shown(shape) for shape in dict.fromkeys(shapes))
    for shape in shapes:
        if len(shape) == 1 and shape[0] > 1 and (shape[0], 1) in shapes:
            raise ModelError(
                f"shapes {listed} would broadcast to a square matrix, which is nearly always a "
                "mistake",
                hint="take the column's entries with [:, 0], or use reshape to say what is meant",
            )
    try:
        return sized(list(np.broadcast_shapes(*shapes)))
    except ValueError:
        raise ModelError(f"shapes {listed} do not match") from None


def checked(result: Array, *inputs: Array) -> Array:
    """Constant arithmetic may pass an infinity on, but may not make one, nor a NaN."""
    result = np.asarray(result, dtype=float)
    if not np.isfinite(result).all():
        if np.isnan(result).any():
            raise ModelError(
                "this has no value (it is NaN), as with 0/0 or the log of a negative number"
            )
        if all(np.isfinite(given).all() for given in inputs):
            raise ModelError(
                "this is infinite: a division by zero, the log of zero, or an overflow"
            )
    return result


def stacked(items: list[Numeric]) -> Numeric:
    """The items on a new leading axis."""
    shapes = list(dict.fromkeys(item.shape for item in items))
    if len(shapes) > 1:
        raise ModelError(
            f"the items have different shapes: {shown(shapes[0])} and {shown(shapes[1])}"
        )
    shape = sized([len(items), *(shapes[0] if shapes else ())])
    if any(isinstance(item, Expr) for item in items):
        return Expr.concat([Expr.of(item) for item in items]).reshape(*shape)
    return np.array(items, dtype=float)
