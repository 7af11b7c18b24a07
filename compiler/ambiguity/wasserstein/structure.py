"""The structure that stands for a Wasserstein ball in a regime."""

from dataclasses import dataclass, replace

import numpy as np

from droc.algebra.boxes import single_terms
from droc.ambiguity.wasserstein.metric import Metric
from droc.ir.arrays import Array
from droc.ir.expr import Expr
from droc.ir.sets import FiniteSupport, Show, Standardisation, Structure
from droc.ir.source import Span
from droc.ir.symbols import Symbols
from droc.passes.context import Context

_OUTLYING = 2.0**12  # a standard deviation this many times the median deviation is due to outliers


@dataclass(eq=False)
class WassersteinBall(Structure):
    """The Wasserstein distance from the vector `of` to weighted samples is at most `radius`.

    With a `price`, nature may go any distance, and pays that for its power of the order.
    """

    of: Expr
    samples: Array
    weights: Array
    metric: Metric
    order: float
    radius: float
    span: Span
    price: Expr | None = None

    kind = "wasserstein"
    name = "a Wasserstein ball"
    rank = 20
    has_point_masses = True
    may_fix_mass = False
    composes_with = frozenset({"support", "regimes", "scenarios", "wasserstein"})
    rules = {
        "bound": "droc.ambiguity.wasserstein.duality:RULES",
        "mixture": "droc.ambiguity.wasserstein.duality:MIXTURE",
        "using integers": "droc.ambiguity.wasserstein.integers:RULES",
    }

    def __post_init__(self) -> None:
        self.ids = self.of.symbols()

    @property
    def norm(self) -> float:
        return self.metric.norm

    @property
    def is_plain(self) -> bool:
        """Whether it is a ball of a finite order in a p-norm, with no scale, groups or price."""
        metric = self.metric
        is_norm = metric.is_diagonal and metric.is_ungrouped and (metric.scale == 1).all()
        return bool(is_norm and self.order < np.inf and self.price is None)

    @property
    def spread(self) -> float:
        """The longest of the moves that change one standardised outcome by 1, roughly."""
        scaled = np.abs(self.metric.scale) * self.of.magnitudes()
        return float(scaled[np.isfinite(scaled)].max(initial=0)) or 1.0

    def priced(self, price: Expr) -> "WassersteinBall":
        return replace(self, price=price)

    def multiplier(self, ctx: Context, count: int, unit: float) -> Expr:
        """The price of transport for each of some integrands, where lengths are in this unit."""
        multiplier = ctx.nonnegative_variable(count)
        if self.price is not None:
            ctx.at_most_zero(multiplier - self.price * unit**self.order)
        return multiplier

    def standardised(self, change: Standardisation) -> "WassersteinBall":
        return replace(self, of=change.expr(self.of))

    def location_and_scale(self) -> Array:
        """Those of the samples: by medians, if a few lie far from the rest."""
        mean, reach = self.weights @ self.samples, self.radius * self.metric.reach
        width = np.sqrt(self.weights @ (self.samples - mean) ** 2) + reach
        some = self.samples[:: len(self.samples) // 64 + 1]
        half = (len(some) - 1) // 2
        median = np.sort(some, axis=0)[half]
        usual = np.sort(np.abs(some - median), axis=0)[max(half, len(some) > 2)] + reach
        skewed = (width > _OUTLYING * usual) & (usual > 0)
        middle, width = np.where(skewed, [median, usual], [mean, width])
        entry, variable, factor = single_terms(self.of)
        found, at = super().location_and_scale(), self.ids.searchsorted(variable)
        found[:, at] = (middle - self.of.constant)[entry] / factor, width[entry] / np.abs(factor)
        return found

    def fills_support(self) -> bool:
        return self.radius > 0

    def owns_cells(self, shared: bool) -> bool:
        return True

    def data(self) -> FiniteSupport | None:
        terms = self.of.select(self.of.key != 0)
        if (terms.counts != 1).any():
            return None
        points = (self.samples - self.of.constant) / terms.val
        return FiniteSupport.weighted(terms.right, points, self.weights, self.span)

    def member(self) -> FiniteSupport | None:
        return self.data() if self.of.size == len(self.ids) else None

    def describe(self, symbols: Symbols, show: Show) -> str:
        count = f"{len(self.samples):,} sample{'s' * (len(self.samples) != 1)}"
        metric = f"norm = {show(self.norm)}, order = {show(self.order)}"
        if not self.metric.is_diagonal or (self.metric.scale != 1).any():
            metric += f", scale = {show(self.metric.scale)}"
        if not self.metric.is_ungrouped:
            metric += f", groups = {show(self.metric.groups.astype(float))}"
        return f"wasserstein({show(self.of)}, {count}, {metric}) <= {show(self.radius)}"


class ConfinedBall(WassersteinBall):
    """A ball of infinite order, or with fixed components: each sample has a support of its own."""

    name = "a Wasserstein ball of order inf or with fixed components"
    may_fix_mass = True
    composes_with = frozenset({"support", "scenarios", "wasserstein"})
    rules = {
        **WassersteinBall.rules,
        "surely": "droc.ambiguity.wasserstein.almost_surely:RULES",
        "union": "droc.ambiguity.wasserstein.almost_surely:UNION",
    }

    def fills_support(self) -> bool:
        return True  # its rules range over the samples' own supports only

    def owns_cells(self, shared: bool) -> bool:
        return False
