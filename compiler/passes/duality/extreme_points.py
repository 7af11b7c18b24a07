"""Which family of extreme distributions a set's facts call for.

A family gets a batch of integrands and returns, for each, a convex bound on its mean under every
extreme distribution. It may instead rewrite the integrands and hand them back to this table.
"""

from droc.ambiguity.scenarios import duality as scenarios
from droc.ambiguity.symmetry import mirrored_pairs
from droc.ambiguity.wasserstein import duality as wasserstein
from droc.ir.expr import Expr
from droc.passes.analysis.null_sets import drop_weightless_scenarios
from droc.passes.context import Context
from droc.passes.duality import point_masses
from droc.passes.scope import Scope


def bound_over_family(ctx: Context, integrands: Expr, scope: Scope) -> Expr:
    if scope.density:
        from droc.ambiguity.density import duality as density

        return density.bound(ctx, integrands, scope)
    if scope.balls:
        return wasserstein.bound(ctx, integrands, scope, bound_over_family)
    if scope.symmetry:
        return mirrored_pairs.bound(ctx, integrands, scope, bound_over_family)
    if scope.scenarios and not scope.radial:
        drop_weightless_scenarios(ctx, scope.regime, scope.ids, integrands)
        return scenarios.bound(ctx, integrands, scope, bound_over_family)
    if scope.radial:
        from droc.ambiguity.unimodal import duality as rays
        from droc.ambiguity.unimodal.hull import within_hull
        from droc.ambiguity.unimodal.margins import rewarded

        scope = within_hull(ctx, scope)
        return rays.bound(ctx, rewarded(ctx, integrands, scope), scope)
    return point_masses.bound(ctx, integrands, scope)
