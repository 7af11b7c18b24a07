"""`using integers`: which kind of set has an exact mixed-integer form for a chance constraint."""

from droc.ir.errors import NoRuleError
from droc.ir.program import Guarantee
from droc.passes import registry
from droc.passes.chance.batches import Batch
from droc.passes.context import Context
from droc.passes.rule import Declined, Match, Verdict, first_match


def rule_for(ctx: Context, batch: Batch) -> Match[bool | None]:
    found = _verdict(ctx, batch)
    if isinstance(found, Declined):
        reason = found.reason or "it needs a finite support or a Wasserstein ball"
        hint = "without `using integers`, droc takes the best convex form"
        raise NoRuleError(f"`using integers` does not apply, since {reason}", ctx.span, hint)
    return found


def hint(ctx: Context, batch: Batch) -> str:
    """What to add to the warning of a conservative rule."""
    found = _verdict(ctx, batch)
    is_exact = isinstance(found, Match) and found.guarantee is Guarantee.EXACT
    return ". With a binary for each sample, `using integers` is exact" if is_exact else ""


def _verdict(ctx: Context, batch: Batch) -> Verdict[bool | None]:
    structures = [own for regime in batch.scope.regime.walk() for own in regime.structures]
    return first_match(ctx, registry.rules("using integers", structures), batch)
