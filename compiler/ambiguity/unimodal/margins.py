"""Rewards for mass beyond the boundaries of events, for the Slater test under a mode."""

import numpy as np

from droc.algebra import build
from droc.algebra.quadratics import variables_of
from droc.ambiguity.unimodal.structure import Unimodality
from droc.atoms.functions import INDICATOR
from droc.ir.atom import AFFINE
from droc.ir.events import Indicator, Junction, Leaf
from droc.ir.expr import Expr
from droc.passes.analysis.margins import rewarded_slacks
from droc.passes.analysis.rewards import Rewards
from droc.passes.context import Context
from droc.passes.geometry.cells import Cells
from droc.passes.geometry.partition import zones_of
from droc.passes.scope import Scope

_ALL_POSITIVE = Indicator(Junction(True, (Leaf(0, True, -1), Leaf(1, True, -1))), in_fact=True)


def rewarded(ctx: Context, integrands: Expr, scope: Scope) -> Expr:
    """Rays are not cut into cells, and only an unbounded region without mass loosens a mean."""
    rewards = Rewards.of(ctx)
    if not rewards or not rewards.with_margins:
        return integrands
    symbols, cells = ctx.symbols, scope.cells(ctx)
    total = rewarded_slacks(ctx, rewards, cells.support, jointly=False)
    for k, side in enumerate(_sides_of_events(cells, integrands)):
        variables = variables_of(symbols, side)
        is_unbounded = np.isinf(cells.support.box(variables)).any()
        # An infinite ray has all its mass beyond the boundary, but none near it.
        near = 1 + abs(side.constant.item()) - side if len(variables) == 1 else side
        reward = rewards.on(ctx, [(scope.first(Unimodality) if is_unbounded else None, (cells, k))])
        total += reward * build.indicator(symbols, _ALL_POSITIVE, Expr.concat([side, near]))
    return integrands + total


def _sides_of_events(cells: Cells, integrands: Expr) -> list[Expr]:
    """Expressions that are positive beyond each boundary of an event that cuts the support."""
    ids = integrands.symbols()
    ids = ids[cells.symbols.is_op(ids, INDICATOR)]
    zones = zones_of(cells, ids)[0] if len(ids) else []
    boundaries = {number for zone in zones for cell in zone.inside for number in cell}
    sides = {
        build.fingerprint(cells.conditions[number].g): cells.conditions[number].g
        for number in sorted(boundaries)
        if cells.conditions[number].shape == AFFINE
        and not all(map(cells.is_empty, cells.beyond(number, strict=True)))
    }
    return list(sides.values())
