"""The table of extreme distributions.

Each rule gets a batch of integrands and returns, for each, a convex bound on its mean under every
extreme distribution. It may rewrite the integrands and hand them back, without its own structure.
"""

from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.passes import registry
from droc.passes.context import Context
from droc.passes.duality.point_masses import point_masses
from droc.passes.rule import Declined, Verdict, first_match
from droc.passes.scope import Scope


def bound_over_family(ctx: Context, integrands: Expr, scope: Scope) -> Expr:
    """The structure of the lowest rank chooses the rule."""
    table = [*registry.rules("bound", scope.structures[:1]), point_masses]
    found: Verdict[Expr] = first_match(ctx, table, integrands, scope)
    if isinstance(found, Declined):
        names = " and ".join(dict.fromkeys(own.name for own in scope.structures))
        reason = found.reason or f"no rule covers a set with {names}"
        raise NoRuleError(reason, scope.structures[0].span)
    return found.apply()
