"""Rewards for mass away from the walls of a support, for the test in `slater.py`."""

import numpy as np

from droc.algebra import build
from droc.algebra.functions import AFFINE
from droc.algebra.quadratics import variables_of
from droc.ir.arrays import Array
from droc.ir.cones import Kind
from droc.ir.events import Indicator, Junction, Leaf
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols
from droc.passes.context import Context, Rewards
from droc.passes.geometry.cells import Cells
from droc.passes.geometry.partition import zones_of
from droc.passes.geometry.support import Support
from droc.passes.scope import Scope

_ALL_POSITIVE = Indicator(Junction(True, (Leaf(0, True, -1), Leaf(1, True, -1))), in_fact=True)


def rewarded(ctx: Context, rewards: Rewards, integrands: Expr, scope: Scope) -> Expr:
    """The integrands plus a multiple of each margin."""
    symbols, cells = ctx.symbols, scope.cells(ctx)
    margins = _slacks(symbols, cells.support, jointly=not scope.radial)
    total = (rewards.on_margins(ctx.nonnegative_variable(margins.size)) * margins).sum()
    if scope.radial:
        # Rays are not cut into cells. Only an endless stretch without mass loosens a mean.
        for k, side in enumerate(_sides_of_events(cells, integrands)):
            variables = variables_of(symbols, side)
            is_endless = np.isinf(cells.support.box(variables)).any()
            # An endless ray has all its mass beyond the wall, but none near it.
            near = 1 + abs(side.constant.item()) - side if len(variables) == 1 else side
            reward = rewards.on(ctx, [(scope.regime.radial if is_endless else None, (cells, k))])
            total += reward * build.indicator(symbols, _ALL_POSITIVE, Expr.concat([side, near]))
    return integrands + total


def _slacks(symbols: Symbols, support: Support, jointly: bool) -> Expr:
    """The slack of each inequality; if `jointly`, the lesser one for the two ends of a range."""
    z, lower, upper = symbols.expr(support.ids), support.lower, support.upper

    def beyond(end: Array, chosen: Array) -> Expr:
        at = (chosen & np.isfinite(end) & (lower < upper)).nonzero()[0]
        return (z.take(at) - end[at]) / np.maximum(1, np.abs(end[at]))

    both = np.isfinite(lower) & np.isfinite(upper) & (lower < upper) & jointly
    slacks = [beyond(lower, ~both), -beyond(upper, ~both)]
    if both.any():
        slacks.append(-build.maximum(symbols, -beyond(lower, both), beyond(upper, both)))
    slacks += [
        c.expr / np.maximum(c.expr.magnitudes(), np.abs(c.expr.constant))
        for c in support.constraints
        if c.cone.kind is Kind.NONNEGATIVE
    ]
    return Expr.concat(slacks)


def _sides_of_events(cells: Cells, integrands: Expr) -> list[Expr]:
    """Expressions that are positive beyond each wall of the events, where the support reaches."""
    ids = integrands.symbols()
    ids = ids[cells.symbols.is_op(ids, "indicator")]
    zones = zones_of(cells, ids)[0] if len(ids) else []
    walls = {number for zone in zones for cell in zone.inside for number in cell}
    sides = {
        build.fingerprint(cells.conditions[number].g): cells.conditions[number].g
        for number in sorted(walls)
        if cells.conditions[number].shape == AFFINE
        and not all(map(cells.is_empty, cells.beyond(number, strict=True)))
    }
    return list(sides.values())
