"""Which rule compiles a chance constraint.

The rules here accept a support and moments. Each kind of structure adds its own to the tables
"chance" (tried before the search for a quantile), "chance fallback" (after it), "using cvar" and
"using integers". What every rule declines is bounded through CVaR, and their reasons make the
warning.

Import this module only once a model is known to have a chance constraint.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from droc.ir.arrays import Array
from droc.ir.derivation import HANASUSANTO
from droc.ir.errors import NoRuleError
from droc.ir.events import Event
from droc.ir.expr import Expr
from droc.passes import registry
from droc.passes.analysis.slater import check_outcomes
from droc.passes.chance import conic, cvar, edges, events, facts, integers, quantile, reach, spread
from droc.passes.chance.batches import WEAK, Batch, ChanceRule, Rows, batches, opened
from droc.passes.context import Context
from droc.passes.robust import require_surely
from droc.passes.rule import (
    Declined,
    Verdict,
    applied,
    conservative,
    exact,
    first_match,
    identity,
    rule,
)

RULES: list[ChanceRule] = [
    quantile.for_ties(facts.against_pooling),
    spread.one_sided,
    spread.two_sided,
    reach.without_support(
        lambda ctx, free: reach.of_atoms(spread.covariance_of(ctx, free), free.tails),
        spread.one_sided,
    ),
    cvar.concave,
    cvar.quadratic,
    conic.joint,
]


def require_all(ctx: Context, chances: list[tuple[Event, Expr, float]]) -> None:
    """Require each event about its vector g to fail with at most the given probability."""
    require(ctx, events.as_rows(ctx, chances))


def value_at_risk(ctx: Context, losses: Expr, tails: Array) -> Expr:
    """A convex bound on the worst VaR of each loss: a threshold that is rarely passed."""
    threshold = ctx.variable(losses.size)
    require(ctx, Rows.weak(losses.flat - threshold, tails))
    return threshold


def require(ctx: Context, rows: Rows) -> None:
    rows = opened(ctx.symbols, rows.where(rows.tails[rows.owner] < 1))
    certain = np.bincount(rows.g.row, rows.g.right != 0, rows.g.size) == 0
    ctx.at_most_zero(rows.where(certain).g)
    rows = rows.where(~certain)
    always = rows.tails[rows.owner] <= 0
    if always.any():
        _surely(ctx, rows.where(always))
    (USING[ctx.using] if ctx.using else _by_best_rule)(ctx, rows.where(~always))


def _each_batch(
    choose: Callable[[Context, Batch], Verdict[bool | None]], ctx: Context, rows: Rows
) -> None:
    for batch in batches(ctx, rows):
        if not applied(ctx, choose(ctx, batch)) and batch.edge != WEAK:
            edges.warn(ctx, batch.g)


def _best_rule(ctx: Context, batch: Batch) -> Verdict[bool | None]:
    own = partial(registry.rules, structures=batch.scope.structures)
    rules = [*RULES, *own("chance"), quantile.constant, *own("chance fallback")]
    if not isinstance(found := first_match(ctx, rules, batch), Declined):
        return found
    others = "`using bonferroni` or `using descent`" if batch.is_joint else "`using descent`"
    why = f"no exact form applies, since {found.reason}"
    advice = integers.hint(ctx, batch) or f"; {others} may do better"
    return cvar.bound.match(ctx, batch, f"{why}. CVaR stands in for it{advice}")


_by_best_rule = partial(_each_batch, _best_rule)


def _cvar_rule(ctx: Context, batch: Batch) -> Verdict[bool | None]:
    rules = [cvar.concave, cvar.quadratic, *registry.rules("using cvar", batch.scope.structures)]
    if not isinstance(found := first_match(ctx, rules, batch), Declined):
        return found
    why = f"`using cvar` is safe but not exact, since {found.reason}"
    return cvar.bound.match(ctx, batch, why + integers.hint(ctx, batch))


@identity(
    "a level of 1 leaves no exception",
    "the definition",
    r"\mathbb{P}[g \le 0] \ge 1 \iff g \le 0 \text{ almost surely}",
    "the event must hold on the whole support",
)
def _surely(ctx: Context, rows: Rows) -> None:
    check_outcomes(ctx, rows.g)
    require_surely(ctx, rows.g)
    edges.warn(ctx, rows.where(rows.edges[rows.owner] != WEAK).g)


@rule(
    "split the tail equally over the rows",
    f"Bonferroni's inequality; {HANASUSANTO}, section 4.2",
    r"\mathbb{P}[g_j > 0] \le \epsilon / J \quad \forall j",
)
def _bonferroni(ctx: Context, rows: Rows) -> Verdict[None]:
    counts = np.bincount(rows.owner)[rows.owner]
    if (counts == 1).all():
        return exact("each event has one row", _by_best_rule, ctx, rows)
    shares = rows.tails[rows.owner] / counts
    apart = Rows(rows.g, np.arange(rows.g.size), shares, rows.edges[rows.owner])
    reason = "`using bonferroni` gives each row an equal share of the tail"
    reason += min(integers.hint(ctx, batch) for batch in batches(ctx, rows))
    return conservative(reason, _by_best_rule, ctx, apart)


def _refuse_descent(ctx: Context, rows: Rows) -> None:
    """The method of that name takes the constraints that it can treat before they come here."""
    raise NoRuleError(
        "`using descent` needs a probability, or one VaR, that stands alone in its constraint",
        ctx.span,
        "write P[event] >= level using descent",
    )


# The words that may follow `using`. Each gets the random rows whose tails lie between 0 and 1.
USING: dict[str, Callable[[Context, Rows], None]] = {
    "cvar": partial(_each_batch, _cvar_rule),
    "bonferroni": _bonferroni,
    "descent": _refuse_descent,
    "integers": partial(_each_batch, integers.rule_for),
}
