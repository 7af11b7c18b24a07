"""A distribution that attains a worst-case CVaR, from two thresholds around the best one.

The worst case of E[pos(X - t)] puts too much mass above the lower threshold, and too little above
the upper. The mixture of the two that has just the tail's mass there is worst for the CVaR itself.
"""

from dataclasses import replace

import numpy as np

from droc.algebra import build
from droc.algebra.points import values_at
from droc.ambiguity.unimodal import choquet
from droc.ambiguity.unimodal.duality import RaysTrace
from droc.ambiguity.unimodal.structure import Unimodality
from droc.backends.options import SolveOptions
from droc.ir.expr import Expr
from droc.ir.measures import Rays
from droc.ir.model import Model
from droc.ir.sets import RandomBlock
from droc.ir.symbols import Application
from droc.passes.context import Context
from droc.passes.duality.lagrangian import worst_mean
from droc.passes.scope import Scope

_STEPS = 4000  # along a ray


def worst_rays(
    model: Model, cvar: Application, thresholds: tuple[float, float], options: SolveOptions
) -> Rays | None:
    """None unless the model has one block, which is a single family of rays."""
    block, loss = model.blocks[0], cvar.args[0].flat
    mode = block.root.first(Unimodality)
    if len(model.blocks) > 1 or mode is None or not Scope.of(block).only(Unimodality):
        return None
    if len(mode.ids) < len(block.ids):
        return None
    excesses = [(loss - t) / loss.magnitudes() for t in thresholds]
    low, high = (_worst_for(model, block, excess, options) for excess in excesses)
    if low is None or high is None:
        return None
    most, least = _tail(model, mode, low, excesses[0]), _tail(model, mode, high, excesses[1])
    share = np.clip((cvar.args[1].constant.item() - least) / max(most - least, 1e-12), 0, 1)
    return replace(
        low,
        weights=np.append(share * low.weights, (1 - share) * high.weights),
        points=np.vstack([low.points, high.points]),
        escapes=low.escapes or high.escapes,
    )


def _worst_for(
    model: Model, block: RandomBlock, excess: Expr, options: SolveOptions
) -> Rays | None:
    ctx = Context.of(model, options, witness=True)
    with ctx.at(block.span):
        bound = worst_mean(ctx, build.maximum(ctx.symbols, excess, 0.0), Scope.of(block))
        solved = ctx.solve(bound)
    traces = [t for t in ctx.traces.get(block.root, []) if isinstance(t, RaysTrace)]
    return traces[0].recover(solved.dual, 1.0) if traces and solved.found else None


def _tail(model: Model, mode: Unimodality, rays: Rays, excess: Expr) -> float:
    """The probability that the excess is positive."""
    ids, knots = model.blocks[0].ids, np.linspace(0, 1, _STEPS + 1)
    masses = np.diff(choquet.head(mode, 0, knots))
    middles = (knots[:-1, None] + knots[1:, None]) / 2
    above = [
        values_at(model.symbols, excess, ids, rays.mode + middles * (end - rays.mode)) > 0
        for end in rays.points
    ]
    return float(rays.weights @ np.hstack(above).T @ masses)
