"""One comparison that cuts a support."""

from dataclasses import dataclass

from droc.algebra.functions import CONVEX
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint, nonnegative
from droc.ir.expr import Expr


@dataclass(frozen=True, eq=False)
class Condition:
    """g <= 0, or g < 0 if strict. Unless g is convex, what it cuts out is not."""

    g: Expr
    strict: bool
    in_fact: bool
    shape: int
    variables: Array
    bound: tuple[int, bool, float] | None  # variable, whether from above, limit

    @property
    def is_convex(self) -> bool:
        return bool(self.shape & CONVEX)

    @property
    def closed(self) -> Constraint:
        return nonnegative(-self.g)
