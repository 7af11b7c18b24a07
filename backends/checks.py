"""Judge a solver's answer. All of it happens in equilibrated units, where typical numbers are 1.

A finding is *sharp* if nothing is gained by trying again, and *passes* if it may be reported once
further tries have found nothing better.
"""

from dataclasses import dataclass

import numpy as np

from droc.backends.layout import Layout, rows_of
from droc.backends.membership import into_dual, repair
from droc.ir.arrays import Array
from droc.ir.cones import Kind
from droc.ir.program import ConicProgram, Status

_NOISE_LEVELS = (0.0, 1e-10, 1e-7, 1e-5, 1e-3)
_RAY_ACCURACY = 1e-6


@dataclass(frozen=True, eq=False)
class Finding:
    """A checked point or ray. `error` is in multiples of what may pass."""

    status: Status
    x: Array | None
    y: Array | None
    error: float
    sharp: bool
    remark: str
    feasible: bool = False
    doubt: float = np.inf  # how far off the objective may be

    @property
    def passes(self) -> bool:
        return self.error <= 1


class Checker:
    """`user_unit` is the size, in this program, of a change of 1 in the user's objective."""

    def __init__(
        self, program: ConicProgram, layout: Layout, user_unit: float, accuracy: float
    ) -> None:
        self.program, self.layout, self.accuracy = program, layout, accuracy
        # The data's unit for the objective is a guess, so the user's own limits it.
        self.unit = min(1.0, 100 * user_unit)
        self.signs = rows_of(layout, Kind.NONNEGATIVE)
        self.column = np.arange(len(program.c)).repeat(np.diff(program.A.indptr))

    def _rows(self, x: Array) -> tuple[Array, Array]:
        """A x, and the sum of its terms' sizes."""
        matrix, height = self.program.A, len(self.program.b)
        terms = matrix.data * x[self.column]
        row = matrix.indices
        return np.bincount(row, terms, height), np.bincount(row, abs(terms), height)

    def _columns(self, y: Array) -> tuple[Array, Array]:
        """A'y, and the sum of its terms' sizes."""
        matrix, width = self.program.A, len(self.program.c)
        terms = matrix.data * y[matrix.indices]
        return np.bincount(self.column, terms, width), np.bincount(self.column, abs(terms), width)

    def optimum(self, x: Array, y: Array) -> Finding:
        """Check both residuals, and the gap widened by what the residuals are worth."""
        b, c = self.program.b, self.program.c
        y = into_dual(self.layout, y) if c.any() else np.zeros(len(b))
        product, row_size = self._rows(x)
        y[self.signs[row_size[self.signs] < b[self.signs] / 1e4]] = 0  # far bounds have no price
        violation = abs(repair(self.layout, b - product))
        product, column_size = self._columns(y)
        residual = abs(product + c)
        primal = float((violation / (row_size + abs(b) + 1)).max())
        dual = float((residual / (column_size + abs(c) + 1)).max())
        doubt = float(abs(c @ x + b @ y) + abs(y) @ violation + abs(x) @ residual)
        value = abs(float(c @ x) + self.program.offset)
        # A value of zero has no size of its own, so it borrows that of the terms that cancel.
        near_zero = value <= 10 * doubt
        terms = min(1.0, float(abs(c) @ abs(x)) / 100) if near_zero else 0.0
        gap = doubt / max(value, self.unit / 100, terms)
        error = max(primal, dual, gap) / self.accuracy
        is_zero = near_zero and doubt <= self.accuracy * max(self.unit / 1000, terms / 10)
        sharp = error <= 1 and (doubt <= self.accuracy * value or is_zero)
        remark = f"primal residual {primal:.0e}, dual residual {dual:.0e}, gap {gap:.0e}"
        return Finding(Status.OPTIMAL, x, y, error, sharp, remark, primal <= self.accuracy, doubt)

    def infeasibility(self, y: Array) -> Finding:
        """Check y in K*, A'y = 0 and b'y < 0."""
        b, best = self.program.b, Finding(Status.INFEASIBLE, None, y, np.inf, False, "a false ray")
        for level in _NOISE_LEVELS:
            ray = into_dual(self.layout, _without_noise(y, level))
            if (gain := -float(b @ ray)) > 0:
                product, size = self._columns(ray)
                error, sharp = _ray_error(abs(product), size, gain, float(abs(b) @ abs(ray)))
                if sharp or error < best.error:
                    best = Finding(Status.INFEASIBLE, None, ray / gain, error, sharp, "a weak ray")
            if best.sharp:
                break
        return best

    def unboundedness(self, x: Array) -> Finding:
        """Check -A x in K and c'x < 0."""
        c, best = self.program.c, Finding(Status.UNBOUNDED, x, None, np.inf, False, "a false ray")
        for level in _NOISE_LEVELS:
            ray = _without_noise(x, level)
            if (gain := -float(c @ ray)) > 0:
                product, size = self._rows(ray)
                violation = abs(repair(self.layout, -product))
                error, sharp = _ray_error(violation, size, gain, float(abs(c) @ abs(ray)))
                if sharp or error < best.error:
                    best = Finding(Status.UNBOUNDED, ray / gain, None, error, sharp, "a weak ray")
            if best.sharp:
                break
        return best

    def sizes_at(self, finding: Finding) -> tuple[Array, float]:
        """The sizes of the variables and of the objective that a point or a Farkas ray suggests."""
        assert finding.y is not None
        price = self._columns(finding.y)[1]
        if finding.x is None:
            size = np.clip(1 / np.maximum(price, 1e-300), 1, 1e12)
            size[price == 0] = 1
            return size, max(float(abs(self.program.c) @ size), 1.0)
        x, price = abs(finding.x), price + abs(self.program.c)
        worth = x * price
        if not worth.any():
            return np.maximum(x, 1), 1.0
        typical = np.exp(worth @ np.log(np.maximum(x, 1e-300)) / worth.sum())
        objective = max(abs(float(self.program.c @ finding.x)), finding.doubt, worth.max() / 1e3)
        # A variable near zero takes the size at which it would begin to matter.
        matters = objective / np.maximum(price, 1e-100)
        limit = np.clip(1, typical, 100 * typical)
        return np.maximum(x, np.minimum(matters, limit)), objective

    def leeway_at(self, point: Finding) -> tuple[Array, float]:
        """How far each variable must move to change the value by its own size, and that size."""
        assert point.x is not None and point.y is not None
        value = abs(float(self.program.c @ point.x) + self.program.offset)
        objective = max(value, 10 * point.doubt, 1e-30)
        price = self._columns(point.y)[1] + abs(self.program.c)
        return objective / np.maximum(price, 1e-200), objective


def _without_noise(ray: Array, level: float) -> Array:
    return np.where(abs(ray) > level * abs(ray).max(), ray, 0.0)


def _ray_error(residual: Array, size: Array, gain: float, terms: float) -> tuple[float, bool]:
    """A ray passes if it rules out every point of less than a million times the typical size.

    It is sharp if changing each entry of A by a tiny fraction of itself makes it exact.
    """
    if gain < 1e-11 * terms:
        return np.inf, False
    error = float(residual.max()) / gain / _RAY_ACCURACY
    sharp = bool((residual <= max(_RAY_ACCURACY * gain / terms, 1e-14) * size).all())
    return (min(error, 1.0) if sharp else error), sharp
