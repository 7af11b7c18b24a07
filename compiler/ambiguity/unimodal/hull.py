"""Where the facts put all the mass in some cells, all endpoints lie in the closure of their union.

A ray has mass all along it, so it crosses no gap between the cells. A box around those that are
connected to the mode is then a support for the endpoints.
"""

from dataclasses import replace

import numpy as np

from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.passes.analysis.null_sets import confine
from droc.passes.context import Context
from droc.passes.geometry.cells import Cell, Cells
from droc.passes.geometry.support import box_constraints
from droc.passes.scope import Scope

_NO_GAP = 1e-6  # a narrower gap is bridged, which only widens the box


def within_hull(ctx: Context, scope: Scope) -> Scope:
    """The scope with that box in its support; the same scope if the box adds nothing."""
    bounds = ctx.cached(("hull", scope.regime, scope.support), lambda: _bounds(ctx, scope))
    return replace(scope, support=(*scope.support, *bounds)) if bounds else scope


def _bounds(ctx: Context, scope: Scope) -> list[Constraint]:
    support = scope.cells(ctx).support
    cells = Cells(ctx, support)
    for regime in (r for r in scope.chain if r.moments):
        confine(ctx, cells, regime)
    lower, upper = support.lower, support.upper
    (radial,) = scope.every(Unimodality)
    mode = np.full(len(support.ids), np.nan)
    mode[support.ids.searchsorted(radial.ids)] = radial.mode
    for union in cells.unions.values():
        low, high = _around(mode, np.array([_box(cells, cell) for cell in union]))
        lower, upper = np.maximum(lower, low), np.minimum(upper, high)
    lower = np.where(lower > support.lower, lower, -np.inf)
    upper = np.where(upper < support.upper, upper, np.inf)
    return box_constraints(ctx.symbols.expr(support.ids), lower, upper)


def _around(mode: Array, boxes: Array) -> tuple[Array, Array]:
    """On each axis, the range that the boxes cover with no gap from the mode, if there is one."""
    low, high = boxes[:, 0], boxes[:, 1]
    ends = np.where(np.isnan(mode), [[-np.inf], [np.inf]], mode)
    for _ in range(len(boxes)):
        slack = _NO_GAP * (1 + np.abs(ends))
        met = (low <= ends[1] + slack[1]) & (high >= ends[0] - slack[0])
        met |= ~met.any(axis=0)
        ends = np.array([np.where(met, low, np.inf).min(0), np.where(met, high, -np.inf).max(0)])
    return ends[0], ends[1]


def _box(cells: Cells, cell: Cell) -> Array:
    ids = cells.support.ids
    ends = np.array([[-np.inf], [np.inf]]).repeat(len(ids), axis=1)
    for variable, above, limit in (c.bound for c in cells.members(cell) if c.bound):
        at = int(above), ids.searchsorted(variable)
        ends[at] = min(ends[at], limit) if above else max(ends[at], limit)
    return ends
