"""The structure that stands for the facts about deviations from an uncertain mean."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from droc.algebra.quadratics import variables_of
from droc.ir.arrays import Array
from droc.ir.expr import Expr
from droc.ir.sets import RandomBlock, Show, Standardisation, Structure
from droc.ir.source import Span
from droc.ir.symbols import Symbols
from droc.passes.context import Context


@dataclass(eq=False)
class UncertainMean(Structure):
    """`ids` are all the outcomes of a block. Less their mean, they are `scale` times the outcomes
    of the block `deviations`, which has the central facts and a mean of zero."""

    ids: Array
    deviations: RandomBlock
    scale: Array
    has_spread: Array  # whether a central fact is about each outcome
    leaves_no_gaps: bool
    span: Span

    kind = "uncertain mean"
    name = "a spread about an uncertain mean"
    rank = 10
    is_convex = False
    composes_with = frozenset({"support"})
    rules = {
        "functionals": "droc.ambiguity.uncertain_mean.affine:OF_FUNCTIONALS",
        "mean": "droc.ambiguity.uncertain_mean.table:RULES",
        "chance": "droc.ambiguity.uncertain_mean.affine:OF_CHANCES",
        "using cvar": "droc.ambiguity.uncertain_mean.affine:OF_CHANCES",
        "reading": "droc.ambiguity.uncertain_mean.reading:read",
    }

    def standardised(self, change: Standardisation) -> "UncertainMean":
        return replace(self, ids=change.ids(self.ids), scale=self.scale / change.block.scale)

    def location_and_scale(self) -> Array:
        spread = np.where(self.has_spread, self.scale, np.nan)
        return np.array([np.full(len(self.ids), np.nan), spread])

    def fills_support(self) -> bool:
        return self.leaves_no_gaps

    def describe(self, symbols: Symbols, show: Show) -> str:
        facts = dict.fromkeys(f.span.excerpt for f in self.deviations.root.moments if f.span)
        return f"about its own mean: {'; '.join(facts)}"

    def deviation(self, symbols: Symbols) -> Expr:
        """The outcomes less their mean."""
        return symbols.expr(self.deviations.ids) * self.scale

    def bounds_spread_of(self, symbols: Symbols, losses: Expr) -> bool:
        return bool(self.has_spread[self.ids.searchsorted(variables_of(symbols, losses))].all())


@contextmanager
def over(ctx: Context, block: RandomBlock) -> Iterator[None]:
    """Meanwhile, worst cases range over this block's set in place of the model's."""
    saved, ctx.model = ctx.model, replace(ctx.model, blocks=[block])
    try:
        yield
    finally:
        ctx.model = saved
