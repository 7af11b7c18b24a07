"""Which rule compiles a chance constraint.

A rule either adds its constraints and returns None, or returns why it declines; the reason is empty
where the rule is beside the point. What every rule declines is bounded through CVaR, and the
reasons make the warning.
"""

from collections.abc import Callable

import numpy as np

from droc.ambiguity.symmetry import chance as symmetry
from droc.ambiguity.unimodal import chance as unimodal
from droc.ir.derivation import HANASUSANTO, Theorem
from droc.ir.errors import NoRuleError
from droc.passes.analysis.slater import check_outcomes
from droc.passes.chance import conic, cvar, edges, quantile, reach, spread
from droc.passes.chance.batches import WEAK, Batch, Rows, batches, opened
from droc.passes.context import Context
from droc.passes.robust import require_surely

SURELY = Theorem(
    "a level of 1 leaves no exception",
    "the definition",
    r"\mathbb{P}[g \le 0] \ge 1 \iff g \le 0 \text{ almost surely}",
)
BONFERRONI = Theorem(
    "split the tail equally over the rows",
    f"Bonferroni's inequality; {HANASUSANTO}, section 4.2",
    r"\mathbb{P}[g_j > 0] \le \epsilon / J \quad \forall j",
)

Attempt = Callable[[Context, Batch], str | None]

ONE_ROW: list[Attempt] = [
    quantile.for_ties,  # a strict comparison, where mass can lie on its edge
    spread.one_sided,  # a mean and a covariance, with or without a shape
    reach.without_support,  # the same, within bounds that are too far away to matter
    symmetry.at_centre,  # symmetric, with a tail of 1/2 or more
    cvar.where_exact,  # a support and expectations, with or without symmetry
    unimodal.where_exact,  # the same with a mode
    quantile.require,  # any set, if the decisions only shift or stretch one random quantity
    unimodal.safely,
]
SEVERAL_ROWS: list[Attempt] = [
    spread.two_sided,  # a band, under a mean and a covariance
    conic.require,  # fixed slopes, and homogeneous spreads
    quantile.require,
]


def require(ctx: Context, rows: Rows) -> None:
    if ctx.using == "descent":
        raise NoRuleError(
            "`using descent` needs a probability, or one VaR, that stands alone in its constraint",
            ctx.span,
            "write P[event] >= level using descent",
        )
    rows = opened(ctx.symbols, rows.where(rows.tails[rows.owner] < 1))
    certain = np.bincount(rows.g.row, rows.g.right != 0, rows.g.size) == 0
    ctx.at_most_zero(rows.where(certain).g)
    rows = rows.where(~certain)
    always = rows.tails[rows.owner] <= 0
    if always.any():
        _surely(ctx, rows.where(always))
    rows = rows.where(~always)
    if ctx.using == "bonferroni":
        rows = _apart(ctx, rows)
    for batch in batches(ctx, rows):
        if ctx.using == "cvar":
            cvar.as_asked(ctx, batch)
        elif _first_rule(ctx, batch) in (quantile.for_ties, quantile.require):
            continue  # these see to strict comparisons themselves
        if batch.edge != WEAK:
            edges.warn(ctx, batch.g)


def _first_rule(ctx: Context, batch: Batch) -> Attempt | None:
    """Compile the batch, and return the rule that took it."""
    reasons = []
    for attempt in SEVERAL_ROWS if batch.is_joint else ONE_ROW:
        reason = attempt(ctx, batch)
        if reason is None:
            return attempt
        reasons.append(reason)
    cvar.for_want_of_better(ctx, batch, list(dict.fromkeys(filter(None, reasons))))
    return None


def _surely(ctx: Context, rows: Rows) -> None:
    check_outcomes(ctx, rows.g)
    ctx.record(SURELY, "the event must hold on the whole support")
    require_surely(ctx, rows.g)
    edges.warn(ctx, rows.where(rows.edges[rows.owner] != WEAK).g)


def _apart(ctx: Context, rows: Rows) -> Rows:
    counts = np.bincount(rows.owner)[rows.owner]
    if (counts > 1).any():
        reason = "`using bonferroni` gives each row an equal share of the tail"
        ctx.record(BONFERRONI, reason, exact=False)
    shares = rows.tails[rows.owner] / counts
    return Rows(rows.g, np.arange(rows.g.size), shares, rows.edges[rows.owner])
