"""The cones of a program. Equal cones that follow each other are stored as one run."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache

import numpy as np

from droc.ir.arrays import Array


class Kind(StrEnum):
    ZERO = "zero"
    NONNEGATIVE = "nonnegative"
    SECOND_ORDER = "second_order"  # (t, x): norm(x) <= t
    ROTATED = "rotated"  # (u, v, x): x'x <= 2uv, u >= 0, v >= 0
    EXPONENTIAL = "exponential"  # (x, y, z): y exp(x/y) <= z, y >= 0
    POWER = "power"  # (x, y, z): abs(z) <= x^alpha y^(1 - alpha)
    PSD = "psd"  # the entries of `triangle`, times its weights


@dataclass(frozen=True, slots=True)
class Cone:
    """`count` cones of one kind. `size` is each one's length, or its order if it is a matrix.

    Zero and non-negative cones have size 1.
    """

    kind: Kind
    size: int = 1
    count: int = 1
    alpha: float = 0.0

    @property
    def width(self) -> int:
        """The rows of one cone."""
        return self.size * (self.size + 1) // 2 if self.kind is Kind.PSD else self.size

    @property
    def rows(self) -> int:
        return self.width * self.count

    @property
    def is_linear(self) -> bool:
        return self.kind in (Kind.ZERO, Kind.NONNEGATIVE)

    def times(self, count: int) -> "Cone":
        return Cone(self.kind, self.size, count, self.alpha)


@lru_cache(maxsize=8)
def triangle(order: int) -> tuple[Array, Array, Array]:
    """Row, column and weight of a PSD cone's entries: 11, 12, 22, 13, ...; off-diagonal sqrt 2."""
    column = np.arange(order).repeat(np.arange(1, order + 1))
    row = np.arange(len(column)) - column * (column + 1) // 2
    result = row, column, np.where(row == column, 1.0, np.sqrt(2))
    for array in result:
        array.flags.writeable = False
    return result


def triangle_index(order: int) -> Array:
    """For each entry of a symmetric matrix, its position in `triangle`."""
    index = np.arange(order)
    high = np.maximum.outer(index, index)
    result: Array = high * (high + 1) // 2 + np.minimum.outer(index, index)
    return result


def unpack_triangle(entries: Array, order: int) -> Array:
    """The symmetric matrices that the last axis holds in a PSD cone's layout."""
    result: Array = (entries / triangle(order)[2])[..., triangle_index(order)]
    return result


def problem_class(cones: Iterable[Cone], integer: bool) -> str:
    """LP, SOCP, EXP or SDP by the hardest cone, after MI if some variable is an integer."""
    kinds = {cone.kind for cone in cones}
    if Kind.PSD in kinds:
        name = "SDP"
    elif kinds & {Kind.EXPONENTIAL, Kind.POWER}:
        name = "EXP"
    else:
        name = "SOCP" if kinds & {Kind.SECOND_ORDER, Kind.ROTATED} else "LP"
    return "MI" + name if integer else name
