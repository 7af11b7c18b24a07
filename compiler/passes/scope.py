"""The facts in force in one regime: its own, and those of the regimes around it."""

from dataclasses import dataclass, replace

from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.sets import RandomBlock, Regime, Structure, Structured
from droc.passes.analysis.null_sets import confine
from droc.passes.context import Context
from droc.passes.geometry.cells import Cells
from droc.passes.geometry.support import Support


@dataclass(frozen=True, eq=False)
class Scope(Structured):
    """The rule of a structure takes it out of the scope, and hands the rest on."""

    block: RandomBlock
    regime: Regime
    ids: Array
    support: tuple[Constraint, ...] = ()
    structures: tuple[Structure, ...] = ()  # by rank
    implied: tuple[Constraint, ...] = ()
    chain: tuple[Regime, ...] = ()  # from the outermost to this one

    @staticmethod
    def of(block: RandomBlock) -> "Scope":
        return Scope(block, block.root, block.ids).inside(block.root)

    def inside(self, regime: Regime) -> "Scope":
        inherited = (own for own in self.structures if own.is_inherited)
        return Scope(
            self.block,
            regime,
            self.ids,
            (*self.support, *regime.support),
            tuple(sorted([*inherited, *regime.structures], key=lambda own: own.rank)),
            (*self.implied, *regime.implied),
            (*self.chain, regime),
        )

    def without(self, *taken: Structure) -> "Scope":
        return replace(self, structures=tuple(own for own in self.structures if own not in taken))

    def only(self, *kinds: type[Structure]) -> bool:
        """Whether the facts are a support, moments and structures of these kinds, in no mixture."""
        return not self.regime.regimes and all(isinstance(own, kinds) for own in self.structures)

    def cells(self, ctx: Context) -> Cells:
        # Facts that leave a cell no mass rule out only points that carry mass themselves.
        facts = tuple(r for r in self.chain if r.moments and self.regime.has_point_masses)

        def confined() -> Cells:
            cells = Cells(ctx, Support.of(ctx.symbols, self.ids, [*self.support, *self.implied]))
            for regime in facts:
                confine(ctx, cells, regime)
            return cells

        key = "cells", self.ids.tobytes(), self.support, self.implied, facts
        cells = ctx.cached(key, confined)
        cells.ctx = ctx
        return cells
