"""A check of a program's solution against the model that the program came from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from droc.ir.arrays import Array


@dataclass(frozen=True)
class Verdict:
    """`error` is the worst breach, in multiples of what may pass, and `remark` names it."""

    error: float
    remark: str = ""

    @property
    def passes(self) -> bool:
        return self.error <= 1


# From a point x of the program, and its value c'x + offset.
Audit: TypeAlias = Callable[[Array, float], Verdict]
