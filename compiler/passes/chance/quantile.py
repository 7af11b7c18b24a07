"""If decisions only shift and stretch one random quantity, its quantile is a constant.

In: a row c(x) y(z) + h(x), or several rows y_j(z) + h(x), whose largest is then y.
Out: with q(y) the least t such that sup P[y > t] <= eps, found while compiling, the constraint
c q(y) + h <= 0 where c >= 0, and -c q(-y) + h <= 0 where c <= 0. A strict comparison gets a
margin if mass can lie at the quantile itself.
Theorem: the definition of VaR.
Exact when: the bounds on P[y > t] are; and if c may have either sign, q(y) + q(-y) >= 0.
"""

from collections.abc import Callable

import numpy as np

from droc.algebra import build
from droc.algebra.intervals import signs
from droc.ir.arrays import Array, any_by, run_starts
from droc.ir.expr import Expr
from droc.ir.program import Guarantee
from droc.ir.symbols import DECISION, Symbols
from droc.ir.tolerances import ROUND_OFF, SHORT_SUM_ERROR, STRICT_MARGIN
from droc.passes.chance.batches import STRICT, Batch, ChanceRule, decision_free, is_separate
from droc.passes.chance.facts import may_have_atoms
from droc.passes.chance.search import structures_within, worst_quantiles
from droc.passes.context import Context
from droc.passes.rule import (
    Declined,
    Match,
    Verdict,
    conservative,
    exact,
    rule,
)
from droc.passes.scope import Scope

_as_quantile = rule(
    "a chance constraint as a constant worst-case quantile",
    "the definition of VaR",
    r"\min \{t : \sup \mathbb{P}[y(z) > t] \le \epsilon\} + h(x) \le 0",
)

_CENTRING = 2e-15  # the round-off in a value, as a share of the centre that was taken from it


def for_ties(against_pooling: Callable[[Context, Scope], str | None]) -> ChanceRule:
    """Only the quantile tells strict from weak, so it precedes the rules that need pooling."""

    @_as_quantile
    def match(ctx: Context, batch: Batch, /) -> Verdict[bool]:
        symbols, scope = ctx.symbols, batch.scope
        if batch.is_joint or batch.edge != STRICT or not may_have_atoms(symbols, scope.block):
            return Declined()
        if not is_separate(symbols, batch.g).all() or against_pooling(ctx, scope):
            return Declined()
        found = constant.test(ctx, batch)
        is_exact = isinstance(found, Match) and found.guarantee is Guarantee.EXACT
        return found if is_exact else Declined()

    return match


@_as_quantile
def constant(ctx: Context, batch: Batch) -> Verdict[bool]:
    symbols, scope = ctx.symbols, batch.scope
    if ctx.model.decisions and any(own.has_density for own in structures_within(scope)):
        return Declined()
    parts = _shifted(symbols, batch.g) or (None if batch.is_joint else _stretched(symbols, batch.g))
    if parts is None:
        return Declined("" if batch.is_joint else "the decisions change the direction of the event")
    factor, quantity, rest = parts
    sign = signs(symbols, factor)
    entry, side = np.column_stack([sign >= 0, sign <= 0]).nonzero()
    direction = 1 - 2 * side
    y, tails = quantity.take(entry) * direction, batch.tails[entry]
    found = ctx.cached(("quantiles", batch), lambda: worst_quantiles(ctx, y, tails, scope))
    if isinstance(found, Declined):
        return found
    values, factor = found.values, factor.take(entry) * direction
    if (np.bincount(entry, values) < -1e-7 * np.bincount(entry, np.abs(values)))[sign == 0].any():
        return Declined("with a tail this large it is not convex in a factor of unknown sign")
    rows = factor * values + rest.take(entry)
    if has_margin := batch.edge == STRICT and factor.is_constant:
        sizes = np.abs(y.constant) + np.abs(values)
        rows += step_inside(symbols, rows, found.spacing, sizes) * found.has_mass

    def require() -> bool:
        ctx.at_most_zero(rows)
        return has_margin

    if found.doubt:
        return conservative(f"the quantile is only bounded, since {found.doubt}", require)
    return exact("the decisions only shift and stretch one random quantity", require)


def spacing_near(values: Array, quantiles: Array) -> Array:
    """The lower quartile of the distances to other values, up to 1. Outliers do not move it."""
    distances = np.abs(values - quantiles)
    is_tie = distances <= SHORT_SUM_ERROR * np.abs(quantiles)
    ranked = np.sort(np.where(is_tie, np.inf, distances), axis=0)
    result: Array = np.minimum(ranked[(~is_tie).sum(axis=0) // 4, np.arange(len(quantiles))], 1)
    return result


def step_inside(symbols: Symbols, rows: Expr, spacing: Array, sizes: Array) -> Array:
    """What to add to each row so that at most zero means below zero: up to 1 if it is whole.

    `sizes` are those of the numbers that each row's constant was computed from.
    """
    terms, error = rows.select(rows.key != 0), _CENTRING * sizes
    broken = ~symbols.integer[terms.left] | (terms.val != np.round(terms.val))
    constant, margin = rows.constant, STRICT_MARGIN * spacing + error
    to_whole = np.floor(constant + error + ROUND_OFF * (spacing + np.abs(constant))) + 1 - constant
    return np.where(any_by(terms.row, broken, rows.size), margin, to_whole)


def _shifted(symbols: Symbols, g: Expr) -> tuple[Expr, Expr, Expr] | None:
    """1, y and h, if each constraint's rows are y_j(z) + h(x), up to positive multiples."""
    shift = g.select(~decision_free(symbols, g))
    if not shift.is_certain:
        return None
    size = shift.magnitudes()
    if g.shape[1] > 1 and size.all():
        g, shift = g * (size[:, :1] / size), shift * (size[:, :1] / size)
    if ((shift - shift[:, :1]).magnitudes() > ROUND_OFF * size[:, :1]).any():
        return None
    quantity = build.largest(symbols, g.select(decision_free(symbols, g)))
    return Expr.of(np.ones(quantity.size)), quantity, shift[:, 0]


def _stretched(symbols: Symbols, g: Expr) -> tuple[Expr, Expr, Expr] | None:
    """c, y and h, if each row is c(x) y(z) + h(x)."""
    g = g.flat
    random = g.select(g.right != 0)
    if (symbols.depends[random.right] & DECISION).any():
        return None
    row = random.row
    first = run_starts(row).nonzero()[0]
    column = random.select(random.right == random.right[first][row])
    line = random.select(random.left == random.left[first][row])
    factor = Expr(g.shape, column.ptr, column.left, column.val)
    quantity = Expr(g.shape, line.ptr, line.key - line.left, line.val) / random.val[first]
    if ((factor * quantity - random).magnitudes() > ROUND_OFF * random.magnitudes()).any():
        return None
    return factor, quantity, g.select(g.right == 0)
