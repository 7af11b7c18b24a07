"""Which family of extreme distributions a set's facts call for.

A family gets a batch of integrands and returns, for each, a convex bound on its mean under every
extreme distribution. It may instead rewrite the integrands and hand them back to this table.
"""

from droc.ir.expr import Expr
from droc.passes.builder import Builder
from droc.passes.families import atoms, margins, pairs, scenarios, transport
from droc.passes.scope import Scope
from droc.passes.weightless import drop_weightless_scenarios


def bound_over_family(builder: Builder, integrands: Expr, scope: Scope) -> Expr:
    if scope.density:
        from droc.passes.families.density import family as density

        return density.bound(builder, integrands, scope)
    if scope.balls:
        return transport.bound(builder, integrands, scope, bound_over_family)
    if scope.symmetry:
        return pairs.bound(builder, integrands, scope, bound_over_family)
    if scope.scenarios and not scope.radial:
        drop_weightless_scenarios(builder, scope.regime, scope.ids, integrands)
        return scenarios.bound(builder, integrands, scope, bound_over_family)
    if scope.radial:
        from droc.passes.families.rays.hull import within_hull

        scope = within_hull(builder, scope)
    if builder.rewards and builder.rewards.with_margins:
        integrands = margins.rewarded(builder, builder.rewards, integrands, scope)
    if scope.radial:
        from droc.passes.families.rays import family as rays

        return rays.bound(builder, integrands, scope)
    return atoms.bound(builder, integrands, scope)
