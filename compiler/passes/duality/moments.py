"""A regime's facts about its distribution, as a conic set of means, probabilities and unknowns."""

import numpy as np

from droc.algebra import build
from droc.algebra.graph import footprint
from droc.algebra.substitution import replace, unwrap
from droc.atoms.risk import E
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols
from droc.passes.cones.convexity import valid_outer_terms
from droc.passes.cones.lowering import Lowering
from droc.passes.context import Context
from droc.passes.duality.conic_set import ConicSet, Pairs
from droc.passes.scope import Scope


def moment_set(ctx: Context, scope: Scope) -> ConicSet:
    def lowered() -> ConicSet:
        lowering = Lowering(ctx.symbols)
        lowering.add([_lifted(ctx.symbols, fact) for fact in scope.regime.moments])
        return ConicSet(lowering.affine)

    return ctx.cached(("moments", scope.regime), lowered)


def bearing_on(ctx: Context, scope: Scope, losses: Expr) -> Pairs:
    """Pairs of a loss and a cone of the moment set that can change its worst case.

    Facts about outcomes that a loss cannot reach change nothing, once the set is not empty.
    """
    symbols, facts = ctx.symbols, moment_set(ctx, scope)
    separable = scope.only() and scope.regime is scope.block.root and not ctx.witness
    seeds = footprint(symbols, losses if separable else Expr.zeros(0))
    if not separable or len(seeds[0]) == losses.size * len(scope.ids):
        return facts.reach(losses.size, seeds, everything=True)
    # Each mean is linked to its outcomes, and those to each other through the support.
    support, ids = scope.cells(ctx).support, facts.rows.symbols()
    means = ids[symbols.is_op(ids, E)]
    entry, variable = footprint(symbols, symbols.expr(means))
    links = np.append(means[entry], support.ids), np.append(variable, support.label(support.ids))
    return facts.reach(losses.size, seeds, links=links)


def _lifted(symbols: Symbols, fact: Constraint) -> Constraint:
    """Mark each E[outer(e)] that is bounded above in the semidefinite order: it may be lifted."""
    if fact.cone.kind is not Kind.PSD:
        return fact
    inside = unwrap(symbols, fact.expr, E)
    valid = np.unique(inside.right[valid_outer_terms(symbols, Constraint(fact.cone, inside))])
    expr = fact.expr
    for atom, own in symbols.by_atom(valid):
        marked = build.outer(symbols, atom.args[0], lifted=True).take(own - atom.ids[0])
        means = expr.symbols()
        means = means[symbols.is_op(means, E)]
        operands = replace(symbols, unwrap(symbols, symbols.expr(means), E), own, marked)
        expr = replace(symbols, expr, means, build.expectation(symbols, operands))
    return Constraint(fact.cone, expr, fact.span)
