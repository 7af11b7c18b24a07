"""How much each entry of a constraint may fail by, in the audit."""

import numpy as np

from droc.backends.audit import Verdict
from droc.certificate.check.relations import (
    breaches,
)
from droc.certificate.check.residuals import Residual
from droc.ir.arrays import Array
from droc.ir.tolerances import SUM_ERROR

_ENTRY_ERROR = 1e-15  # of a short sum, relative to its terms


class Allowance:
    """How much each entry of a residual may fail by."""

    def __init__(self, residual: Residual, tolerance: float) -> None:
        self.residual, self.value = residual, residual.value
        round_off = SUM_ERROR if residual.relation == "<<" else _ENTRY_ERROR
        self.least = 2 * tolerance * residual.inexact + round_off * residual.size
        self.change = np.zeros(1)
        self.is_homogeneous = np.zeros(1, dtype=bool)

    @property
    def errors(self) -> Array:
        return breaches(self.value, self.residual.relation, self.least + 2 * self.change)

    def set_constant(self, constant: Array, round_off: Array) -> None:
        """A constant that is only round-off is no breach, and gives the entry no size."""
        self.is_homogeneous = ~(constant > round_off) | ~np.isfinite(self.value)
        self.least = self.least + np.where(constant <= round_off, 2 * constant, 0.0)

    def widen(self, moved: Residual, borrowed: bool) -> None:
        # A point on the edge of a domain, where the value is infinite, stands for one just inside.
        self.value = np.where(np.isfinite(self.value), self.value, moved.value)
        change = np.abs(finite(moved.value - self.value))
        self.change = np.maximum(self.change, change * (self.is_homogeneous | (not borrowed)))

    def verdict(self) -> Verdict:
        errors, span = self.errors, self.residual.span
        remark = f"Line {span.line} does not hold at these decisions"
        if errors.shape == self.value.shape:
            remark += f": it fails by {abs(self.value.ravel()[errors.argmax()]):.3g}"
        return Verdict(float(errors.max()), f"{remark}.")


def finite(value: Array) -> Array:
    return np.where(np.isfinite(value), value, 0.0)
