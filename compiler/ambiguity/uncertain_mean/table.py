"""Which rule bounds a mean, when the outcomes' own mean is uncertain."""

from droc.ambiguity.uncertain_mean.affine import of_mean
from droc.ambiguity.uncertain_mean.extremes import listed_means, two_ends
from droc.ambiguity.uncertain_mean.relaxation import random_mean
from droc.ir.expr import Expr
from droc.passes.context import Context
from droc.passes.rule import Verdict, applied, exact, first_match, rule
from droc.passes.scope import Scope

_OF_ONE_LOSS = of_mean, two_ends, listed_means, random_mean


@rule("give each loss its own worst mean", "each row has a worst case of its own")
def each_loss(ctx: Context, losses: Expr, scope: Scope) -> Verdict[Expr]:
    def apply() -> Expr:
        rows = losses.split([1] * losses.size)
        return Expr.concat([applied(ctx, first_match(ctx, _OF_ONE_LOSS, r, scope)) for r in rows])

    return exact("the central facts are about an uncertain mean", apply)


RULES = of_mean, each_loss
