"""One comparison that cuts a support."""

from dataclasses import dataclass
from functools import cached_property

from droc.ir.arrays import Array
from droc.ir.atom import CONVEX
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

    @cached_property
    def varying(self) -> Expr:
        """g without its constant."""
        return self.g.select(self.g.key != 0)

    @cached_property
    def directions(self) -> list[bytes]:
        """Rounded keys for `varying` and for its negative."""
        terms = self.varying
        return [terms.key.tobytes() + (s * terms.val.round(9) + 0.0).tobytes() for s in (1, -1)]

    @property
    def closed(self) -> Constraint:
        return nonnegative(-self.g)
