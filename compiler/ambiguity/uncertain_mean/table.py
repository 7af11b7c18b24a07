"""Which rule bounds a mean, when the outcomes' own mean is uncertain."""

from droc.ambiguity.uncertain_mean.affine import of_mean
from droc.ambiguity.uncertain_mean.extremes import is_monotone, listed_means, two_ends
from droc.ambiguity.uncertain_mean.relaxation import random_mean
from droc.ir.expr import Expr
from droc.passes.context import Context
from droc.passes.rule import Rule, Verdict, applied, exact, first_match, rule
from droc.passes.scope import Scope


@rule("give each loss its own worst mean", "each row has a worst case of its own")
def each_loss(ctx: Context, losses: Expr, scope: Scope) -> Verdict[Expr]:
    def apply() -> Expr:
        return Expr.concat([_bound(ctx, loss, scope) for loss in losses.split([1] * losses.size)])

    return exact("the central facts are about an uncertain mean", apply)


def _bound(ctx: Context, loss: Expr, scope: Scope) -> Expr:
    """A random mean keeps the support, but is a loose bound unless the loss is monotone."""
    rules: list[Rule[..., Expr]] = [of_mean, two_ends, listed_means]
    rules.insert(1 if is_monotone(ctx.symbols, loss) else len(rules), random_mean)
    return applied(ctx, first_match(ctx, rules, loss, scope))


RULES = of_mean, each_loss
