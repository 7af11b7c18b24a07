"""What all attempts on one integer program share: its bounds, its sizes and its best point."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from droc.backends.incumbent import Estimate, Incumbent
from droc.backends.propagation import Box, Propagator
from droc.backends.result import Result
from droc.backends.subproblem import Subproblem
from droc.ir.arrays import Array
from droc.ir.program import ConicProgram


class IntegerProblem:
    """`box` holds an optimum, if there is one. `solve` takes continuous programs."""

    def __init__(
        self, incumbent: Incumbent, box: Box, solve: Callable[[ConicProgram], Result]
    ) -> None:
        self.solve = solve
        self.incumbent, self.program, self.box = incumbent, incumbent.program, box
        self.root = Subproblem.within(self.program, box)

    def narrowed(self, integers: Box | None = None) -> Box | None:
        """Bounds for points with integers in this range that are no worse than the incumbent."""
        low, high = self.box.low.copy(), self.box.high.copy()
        if integers is not None:
            low[self.program.integer], high[self.program.integer] = integers.low, integers.high
        return Propagator(self.program, self.incumbent.ceiling).optimal_box(Box(low, high))

    def around_incumbent(self) -> Subproblem:
        """The whole problem, tightened by the incumbent's value and centred on its integers."""
        if self.incumbent.point is None or (box := self.narrowed()) is None:
            return self.root
        return Subproblem.within(self.program, box, self.incumbent.point)

    def sizes(self, subproblem: Subproblem) -> Array:
        """How large its variables typically are."""
        sizes, point = self._typical.copy(), self.incumbent.point
        continuous = ~np.isin(np.arange(len(sizes)), self.program.integer)
        if point is not None:
            # A variable with no cost may lie anywhere, also at its big M.
            telling = continuous & (self.program.c != 0) & (abs(point) > sizes)
            if telling.any():
                sizes[continuous] *= (abs(point) / sizes)[telling].min()
                sizes[telling] = abs(point[telling])
        return np.asarray(sizes[subproblem.kept])

    def size_of(self, estimate: Estimate) -> float:
        """A value of zero has no size of its own, so it takes that of the cheapest variable."""
        if not estimate.is_zero:
            return abs(estimate.value)
        costs = (abs(self.program.c) * self._typical)[self.program.c != 0]
        return float(costs.min(initial=np.inf))

    def wide(self, subproblem: Subproblem) -> Array:
        """Marks the entries that are still big Ms."""
        return subproblem.big_m.wide(self.sizes(subproblem))

    @cached_property
    def _typical(self) -> Array:
        sizes = np.ones(len(self.program.c))
        sizes[self.root.kept] = self.root.big_m.typical_sizes()
        return sizes
