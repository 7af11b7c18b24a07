"""Sets that are empty by less than the test for emptiness can see, and wider ones instead."""

from dataclasses import replace

import numpy as np

from droc.algebra.substitution import unwrap
from droc.atoms.risk import E
from droc.backends.options import SolveOptions
from droc.ir.cones import Kind, triangle
from droc.ir.constraints import Constraint, nonnegative
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.program import Status
from droc.ir.sets import RandomBlock, Regime
from droc.ir.symbols import Symbols
from droc.ir.tolerances import DEFAULT_TOLERANCE
from droc.passes.analysis.members import has_evident_member
from droc.passes.context import Context
from droc.passes.duality.lagrangian import worst_mean
from droc.passes.scope import Scope


def has_vacuous_dual(model: Model, block: RandomBlock, options: SolveOptions) -> bool:
    """Whether the multipliers of the facts alone can drive the worst mean of 0 below zero."""
    ctx = Context.of(model, options, witness=True)
    if not any(regime.moments for regime in block.root.walk()) or has_evident_member(ctx, block):
        return False
    with ctx.at(block.span):
        bound, level = worst_mean(ctx, Expr.zeros(1), Scope.of(block)), ctx.variable(1)
        ctx.at_most_zero(bound - level)
        solved = ctx.solve(level + 1, tolerance=DEFAULT_TOLERANCE)
    return solved.status is Status.UNBOUNDED


def widened(symbols: Symbols, block: RandomBlock, width: float) -> RandomBlock:
    """The block with each bound on a mean or a probability eased by `width`, in scaled units."""

    def copied(regime: Regime) -> Regime:
        moments = [_eased(symbols, fact, width) for fact in regime.moments]
        return replace(regime, moments=moments, regimes=[copied(r) for r in regime.regimes])

    return replace(block, root=copied(block.root))


def _eased(symbols: Symbols, fact: Constraint, width: float) -> Constraint:
    expr, cone = fact.expr, fact.cone
    room = width * np.maximum(unwrap(symbols, expr, E).magnitudes(), np.abs(expr.constant))
    if cone.kind is Kind.ZERO:
        return replace(nonnegative(Expr.concat([expr + room, room - expr])), span=fact.span)
    if cone.kind is Kind.PSD:
        room = room * np.tile(triangle(cone.size)[2] == 1, cone.count)
    return replace(fact, expr=expr + room) if cone.kind in (Kind.NONNEGATIVE, Kind.PSD) else fact
