"""Judge a solver's point: each row and column against its own terms, so that no unit matters."""

from dataclasses import dataclass

import numpy as np

from droc.backends.cone_intervals import necessary
from droc.backends.layout import Layout, rows_of
from droc.backends.membership import repair
from droc.backends.terms import FAR, Terms, ratio
from droc.ir.arrays import Array
from droc.ir.cones import Kind
from droc.ir.program import ConicProgram

_VALUE_NOISE = 4e-15
# A value that cannot be told from zero is measured against these shares of the terms that cancel.
_ZERO_PASSES, _ZERO_IS_SHARP = 1e-5, 1e-6
_CANCELLED_IS_SHARP = 1e-9
_GUESS_IS_SHARP = 1e-16
_NOISE = 1e-6
_GUESSED = 1e-3


@dataclass(frozen=True, eq=False)
class Point:
    """A checked pair of solutions. `error` is in multiples of what may pass.

    It is `sharp` if nothing is gained by trying again. One that only `passes` may be reported once
    further tries have found nothing better.
    """

    x: Array
    y: Array
    value: float
    error: float
    sharp: bool
    remark: str
    feasible: bool
    doubt: float  # how far off the value may be
    scale: float  # the size that `doubt` is measured against
    audit_error: float = 0.0

    @property
    def passes(self) -> bool:
        return self.worst <= 1

    @property
    def worst(self) -> float:
        return max(self.error, self.audit_error)

    @property
    def may_be_zero(self) -> bool:
        return abs(self.value) <= 10 * self.doubt

    def beats(self, other: "Point") -> bool:
        """A value of zero passes more easily, so it yields to a more precise one that is not."""
        if self.feasible and other.feasible and self.may_be_zero != other.may_be_zero:
            zero, nonzero = (self, other) if self.may_be_zero else (other, self)
            if nonzero.doubt < zero.doubt:
                return nonzero is self
        return (max(self.worst, 1), self.doubt) < (max(other.worst, 1), other.doubt)


class Checker:
    """`guess` has a size for each variable, for those that are zero and get none from any row.

    The `dual_terms` of a variable are |A|'|y| + |c|: the size of its dual equation's terms.
    """

    def __init__(
        self, program: ConicProgram, layout: Layout, guess: Array, accuracy: float
    ) -> None:
        self.program, self.layout, self.guess, self.accuracy = program, layout, guess, accuracy
        self.rows, self.columns = Terms.of(program.A, program.b, program.c)
        self.signs = rows_of(layout, Kind.NONNEGATIVE)

    def optimum(self, x: Array, y: Array) -> Point:
        """Judge the point, and if need be the same without the solver's noise. y is in its cone."""
        point = self._judged(x, y)
        if point.sharp or abs(self.program.c @ x) > 10 * point.doubt:
            return point
        for cleaned in (abs(x) > _NOISE * self.rows.sizes(x), np.zeros(len(x), dtype=bool)):
            other = self._judged(np.where(cleaned, x, 0.0), y)
            if other.sharp and abs(other.value - point.value) <= 10 * point.doubt:
                return other
        return point

    def _judged(self, x: Array, y: Array) -> Point:
        """Check both residuals, and the gap plus their effect on the value."""
        b, c, accuracy = self.program.b, self.program.c, self.accuracy
        product, row_terms = self.rows.at(x)
        slack = b - product
        y = y.copy() if c.any() else np.zeros(len(b))
        y[self.signs[FAR * row_terms[self.signs] < b[self.signs]]] = 0  # far bounds are inactive
        product, dual_terms = self.columns.at(y)
        residual = abs(product + c)
        dual_terms, row_terms = dual_terms + abs(c), row_terms + abs(b)

        violation = repair(self.layout, slack, row_terms)
        value, terms = float(c @ x) + self.program.offset, float(abs(c) @ abs(x))
        doubt = float(abs(c @ x + b @ y) + abs(x) @ residual)
        rough = doubt + float(abs(y) @ abs(violation))
        scale, sharp_scale = self._scales(x, abs(value), terms, rough)

        primal, guessed = float(ratio(violation, row_terms).max()), False
        if primal > accuracy / 10:
            violation, primal, guessed = self._primal_error(x, slack, _over(10 * scale, dual_terms))
        if (dual := float(ratio(residual, dual_terms).max())) > accuracy / 10:
            dual = self._dual_error(y, residual, _over(scale, self._row_sizes(x, slack)))
        doubt += float(abs(y) @ abs(violation))
        doubt += self._hidden_error(x, y, abs(violation), residual, dual_terms, accuracy * scale)
        # Where terms cancel beyond the digits of a float, up to ten tolerances are allowed.
        noise = _VALUE_NOISE * float(abs(x) @ dual_terms)
        gap = doubt / max(scale, min(noise / accuracy, 10 * abs(value)), 1e-300)
        error = max(primal, dual, gap) / accuracy
        sharp = error <= 1 and doubt <= accuracy * sharp_scale and not guessed
        remark = f"primal residual {primal:.0e}, dual residual {dual:.0e}, gap {gap:.0e}"
        return Point(x, y, value, error, sharp, remark, primal <= accuracy, doubt, scale)

    def _hidden_error(
        self,
        x: Array,
        y: Array,
        violation: Array,
        residual: Array,
        dual_terms: Array,
        allowed: float,
    ) -> float:
        """How far a residual would move the value if its row were active, or its column used.

        Where large terms cancel, a solver may not see the row or the column that matters.
        """
        effect, total = 0.0, float(abs(x) @ dual_terms)
        if violation.any() and y.any():
            duals = np.nan_to_num(self.columns.sizes(y), posinf=0)
            effect += float((duals * violation).max())
        if ratio(residual, dual_terms).max() * total > allowed:
            amounts = np.nan_to_num(self.rows.sizes(x, _over(total, dual_terms)), posinf=0)
            effect += float((amounts * residual).max())
        return effect / 10

    def _scales(self, x: Array, value: float, terms: float, doubt: float) -> tuple[float, float]:
        """The scales of the value for `passes` and for `sharp`. A constant widens neither."""
        c = self.program.c
        if not c.any():
            return np.inf, np.inf
        known = terms
        if doubt >= self.accuracy / 10 * min(value, terms):
            sizes, cost = self.rows.sizes(x, implied=self._implied())[c != 0], abs(c[c != 0])
            guesses = np.maximum(abs(x), self.guess)[c != 0]
            known = max(terms, float((cost * np.nan_to_num(sizes, posinf=0)).min()))
            terms = max(terms, float((cost * np.where(np.isinf(sizes), guesses, sizes)).min()))
        if value > 10 * doubt:
            return min(value, terms), min(value, terms)
        # Beside a constant that cancels the terms, as in 1e12*(1 - y), a small value is no zero.
        share = _CANCELLED_IS_SHARP if abs(self.program.offset) > 10 * doubt else _ZERO_IS_SHARP
        sharp = max(share * known, _GUESS_IS_SHARP * terms)
        # A guess may be far too large, so it never allows more than the tolerance itself.
        return max(_ZERO_PASSES * known, min(_ZERO_PASSES * terms, 1.0)), sharp

    def _implied(self) -> Array:
        """The sizes that a norm takes from its argument's constants, and a logarithm from its 1."""
        b, implied = abs(self.program.b), np.zeros(len(self.program.b))
        for cone, rows in self.layout.items():
            if cone.kind is Kind.SECOND_ORDER:
                implied[rows[:, 0]] = b[rows].max(axis=1)
            elif cone.kind is Kind.EXPONENTIAL:
                implied[rows[:, 0]] = b[rows[:, 1]]
        return implied

    def _primal_error(self, x: Array, slack: Array, limit: Array) -> tuple[Array, float, bool]:
        """The violations, the worst relative one, and whether that rests on a guessed size."""
        sizes = self.rows.sizes(x, limit)
        unknown = np.isinf(sizes)
        for guessed in (False, True):
            least = np.minimum(_GUESSED * self.guess, limit) if guessed else 0.0
            filled = np.where(unknown, np.maximum(abs(x), least), sizes)
            row_sizes = self.rows.at(filled)[1] + abs(self.program.b)
            violation = repair(self.layout, slack, row_sizes)
            error = float(ratio(violation, row_sizes).max())
            if error <= self.accuracy or not unknown.any():
                break
        return violation, error, guessed

    def _row_sizes(self, x: Array, slack: Array) -> Array:
        """The sizes of the rows' terms. Those near zero count as large as their cones allow."""
        most = np.nan_to_num(necessary(self.layout, slack, slack)[1], posinf=0)
        sizes = self.rows.sizes(x, implied=most)
        sizes = np.where(np.isinf(sizes), abs(x), sizes)
        return np.asarray(self.rows.at(sizes)[1] + abs(self.program.b))

    def _dual_error(self, y: Array, residual: Array, limit: Array) -> float:
        sizes = self.columns.sizes(y, limit)
        sizes = np.where(np.isinf(sizes), np.maximum(abs(y), np.nan_to_num(limit, posinf=0)), sizes)
        return float(ratio(residual, self.columns.at(sizes)[1] + abs(self.program.c)).max())

    def sizes_at(self, point: Point) -> tuple[Array, float]:
        """The sizes of the variables and of the objective that a point suggests."""
        x, dual_terms = abs(point.x), self._dual_terms(point)
        objective = max(
            abs(float(self.program.c @ point.x)), point.doubt, (x * dual_terms).max() / 1e3
        )
        objective = objective or float(abs(self.program.c) @ self.guess) or 1.0
        limit = _over(objective, dual_terms)
        sizes = self.rows.sizes(x, limit)
        unknown = np.maximum(x, np.minimum(self.guess, limit))
        return np.where(np.isinf(sizes), unknown, sizes), objective

    def leeway_at(self, point: Point) -> tuple[Array, float]:
        """How far each variable must move to change the value by its own size, and that size."""
        objective = max(min(abs(point.value), point.scale), 10 * point.doubt)
        objective = objective or self.sizes_at(point)[1]
        return _over(objective, self._dual_terms(point)), objective

    def _dual_terms(self, point: Point) -> Array:
        return np.asarray(self.columns.at(point.y)[1] + abs(self.program.c))


def _over(scale: float, rates: Array) -> Array:
    """The steps that change the value by `scale` at these rates."""
    with np.errstate(all="ignore"):
        return np.where(rates > 0, scale / rates, np.inf)
