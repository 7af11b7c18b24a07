"""The structure that stands for a Gelbrich ball in a regime."""

from dataclasses import dataclass, replace

import numpy as np

from droc.ir.arrays import Array
from droc.ir.sets import FiniteSupport, Show, Standardisation, Structure
from droc.ir.source import Span
from droc.ir.symbols import Symbols
from droc.passes.analysis.covariance import Covariance


@dataclass(eq=False)
class GelbrichBall(Structure):
    """The mean and covariance of the sorted outcomes `ids` lie near `mean` and `root @ root.T`.

    `radii` is the one radius, in the unit of each outcome.
    """

    ids: Array
    mean: Array
    root: Array
    radii: Array
    span: Span

    kind = "gelbrich"
    name = "a Gelbrich ball"
    rank = 15
    has_point_masses = True
    may_fix_mass = False
    composes_with = frozenset(
        {"support", "regimes", "scenarios", "wasserstein", "symmetry", "gelbrich"}
    )
    rules = {
        "mean": "droc.ambiguity.gelbrich.projection:RULES",
        "bound": "droc.ambiguity.gelbrich.duality:RULES",
        "mixture": "droc.ambiguity.gelbrich.duality:MIXTURE",
        "chance": "droc.ambiguity.gelbrich.chance:RULES",
        "using cvar": "droc.ambiguity.gelbrich.chance:RULES",
    }

    def standardised(self, change: Standardisation) -> "GelbrichBall":
        scale = change.block.scale[self.ids - change.raw[0]]
        return replace(
            self,
            ids=change.ids(self.ids),
            mean=change.points(self.ids, self.mean),
            root=self.root / scale[:, None],
            radii=self.radii / scale,
        )

    @property
    def centre(self) -> Covariance:
        return Covariance(self.mean, self.root, is_exact=True)

    @property
    def largest_deviations(self) -> Array:
        """The largest standard deviation of each outcome."""
        result: Array = np.linalg.norm(self.root, axis=1) + self.radii
        return result

    def location_and_scale(self) -> Array:
        return np.array([self.mean, self.largest_deviations])

    def fills_support(self) -> bool:
        return True

    def owns_cells(self, shared: bool) -> bool:
        return True

    def member(self) -> FiniteSupport:
        """A pair of points along each column of the root has the centre's moments."""
        steps = self.root.T * np.sqrt(self.root.shape[1])
        weights = np.full(2 * len(steps), 0.5 / len(steps))
        points = self.mean + np.vstack([steps, -steps])
        return FiniteSupport.weighted(self.ids, points, weights, self.span)

    def describe(self, symbols: Symbols, show: Show) -> str:
        centre = f"{show(self.mean)}, {show(self.root @ self.root.T)}"
        radii = f"{show(self.radii)} in the unit of each entry"
        return f"gelbrich({show(symbols.expr(self.ids))}, {centre}) <= {radii}"
