"""Where the other passes meet chance constraints. The rules are imported on first use."""

from droc.ir.arrays import Array
from droc.ir.errors import NoRuleError
from droc.ir.events import Event
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION
from droc.passes.context import Context


def require_all(ctx: Context, chances: list[tuple[Event, Expr, float]]) -> None:
    """Require each event about its vector g to fail with at most the given probability."""
    from droc.passes.chance import table

    table.require_all(ctx, chances)


def value_at_risk(ctx: Context, losses: Expr, tails: Array) -> Expr:
    """A convex bound on the worst VaR of each loss: a threshold that is rarely passed."""
    from droc.passes.chance import table
    from droc.passes.chance.batches import Rows

    threshold = ctx.variable(losses.size)
    table.require(ctx, Rows.weak(losses.flat - threshold, tails))
    return threshold


def refuse_moving_events(ctx: Context, integrands: Expr) -> None:
    """The probability of an event with decisions in it is not convex in them."""
    symbols, ids = ctx.symbols, integrands.right
    if symbols.is_op(ids[symbols.depends[ids] & DECISION != 0], "indicator").any():
        raise NoRuleError(
            "the probability of an event that depends on decisions is not convex in them, so it "
            "can only be compared with a constant level",
            ctx.span,
            "write P[event] >= level with a `param` as the level, and solve for several levels; "
            "or minimise VaR(loss, eps)",
        )
