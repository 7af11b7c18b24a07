"""The facts in force in one regime: its own, and those of the regimes around it."""

from collections.abc import Callable
from dataclasses import dataclass

from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.sets import (
    RandomBlock,
    Regime,
    Scenarios,
    SquaresDensity,
    Symmetry,
    Unimodality,
    WassersteinBall,
)
from droc.passes.analysis.null_sets import confine
from droc.passes.context import Context
from droc.passes.geometry.cells import Cells
from droc.passes.geometry.support import Support


@dataclass(frozen=True, eq=False)
class Scope:
    """A family takes one kind of fact out of a scope, and hands the rest on."""

    block: RandomBlock
    regime: Regime
    ids: Array
    support: tuple[Constraint, ...] = ()
    scenarios: tuple[Scenarios, ...] = ()
    balls: tuple[WassersteinBall, ...] = ()
    symmetry: Symmetry | None = None
    radial: Unimodality | None = None
    density: SquaresDensity | None = None
    implied: tuple[Constraint, ...] = ()
    chain: tuple[Regime, ...] = ()  # from the outermost to this one

    @staticmethod
    def of(block: RandomBlock) -> "Scope":
        return Scope(block, block.root, block.ids).inside(block.root)

    def inside(self, regime: Regime) -> "Scope":
        return Scope(
            self.block,
            regime,
            self.ids,
            (*self.support, *regime.support),
            (*self.scenarios, *regime.scenarios),
            tuple(regime.balls),
            regime.symmetry,
            regime.radial,
            regime.density or self.density,
            (*self.implied, *regime.implied),
            (*self.chain, regime),
        )

    @property
    def is_plain(self) -> bool:
        """Whether the facts are a support and moments, which leave separate outcomes apart."""
        shaped = self.symmetry or self.radial or self.density
        return not (self.regime.regimes or self.scenarios or self.balls or shaped)

    def cells(self, ctx: Context) -> Cells:
        # The far end of a ray may lie where there is no mass.
        facts = () if self.regime.radial else tuple(r for r in self.chain if r.moments)
        key = "cells", self.ids.tobytes(), self.support, self.implied, facts
        if key not in ctx.cache:
            support = Support.of(ctx.symbols, self.ids, [*self.support, *self.implied])
            ctx.cache[key] = Cells(ctx, support)
            for regime in facts:
                confine(ctx, ctx.cache[key], regime)
        cells: Cells = ctx.cache[key]
        cells.ctx = ctx
        return cells


Family = Callable[[Context, Expr, Scope], Expr]
