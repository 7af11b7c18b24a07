"""The structure that stands for a Wasserstein ball in a regime."""

from dataclasses import dataclass, replace

import numpy as np

from droc.algebra.boxes import single_terms
from droc.ir.arrays import Array
from droc.ir.expr import Expr
from droc.ir.sets import FiniteSupport, Show, Standardisation, Structure
from droc.ir.source import Span
from droc.ir.symbols import Symbols

_OUTLYING = 2.0**12  # a standard deviation this many times the median deviation is due to outliers


@dataclass(eq=False)
class WassersteinBall(Structure):
    """The Wasserstein distance from the vector `of` to weighted samples is at most `radius`."""

    of: Expr
    samples: Array
    weights: Array
    norm: float
    order: float
    radius: float
    span: Span

    kind = "wasserstein"
    name = "a Wasserstein ball"
    rank = 20
    has_point_masses = True
    may_fix_mass = False
    composes_with = frozenset({"support", "regimes", "scenarios", "wasserstein"})
    rules = {
        "bound": "droc.ambiguity.wasserstein.duality:RULES",
        "mixture": "droc.ambiguity.wasserstein.duality:MIXTURE",
    }

    def __post_init__(self) -> None:
        self.ids = self.of.symbols()

    def standardised(self, change: Standardisation) -> "WassersteinBall":
        return replace(self, of=change.expr(self.of))

    def location_and_scale(self) -> Array:
        """Those of the samples: by medians, if a few lie far from the rest."""
        mean = self.weights @ self.samples
        width = np.sqrt(self.weights @ (self.samples - mean) ** 2) + self.radius
        some = self.samples[:: len(self.samples) // 64 + 1]
        half = (len(some) - 1) // 2
        median = np.sort(some, axis=0)[half]
        usual = np.sort(np.abs(some - median), axis=0)[max(half, len(some) > 2)] + self.radius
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
        return f"wasserstein({show(self.of)}, {count}, {metric}) <= {show(self.radius)}"
