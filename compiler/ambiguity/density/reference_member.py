"""The constant polynomial is a square, so the reference is a member if it meets the facts."""

from droc.algebra.points import holds, values_and_noise
from droc.ambiguity.density.members import reference_means
from droc.ambiguity.density.structure import SquaresDensity
from droc.ir.tolerances import ROUND_OFF
from droc.passes.context import Context
from droc.passes.rule import Declined, Verdict, exact, rule
from droc.passes.scope import Scope


@rule("try the reference measure", "the definition")
def reference_member(ctx: Context, scope: Scope) -> Verdict[None]:
    found = reference_means(ctx.model, scope.block) if scope.only(SquaresDensity) else None
    if not found:
        return Declined()
    for fact in scope.regime.moments:
        slack, noise = values_and_noise(ctx.symbols, fact.expr, found[0], found[1][None])
        # The means come from quadrature, in the reference's own units.
        if not holds(fact.cone, slack, noise + ROUND_OFF * fact.expr.magnitudes()).all():
            return Declined()
    return exact("the reference meets every fact", lambda: None)


RULES = (reference_member,)
