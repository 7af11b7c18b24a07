"""If decisions only shift and stretch one random quantity, its quantile is a constant.

In: a row c(x) y(z) + h(x), or several rows y_j(z) + h(x), whose largest is then y.
Out: with q(y) the least t such that sup P[y > t] <= eps, found while compiling, the constraint
c q(y) + h <= 0 where c >= 0, and -c q(-y) + h <= 0 where c <= 0. A strict comparison gets a
margin if mass can lie at the quantile itself.
Theorem: the definition of VaR.
Exact when: the bounds on P[y > t] are; and if c may have either sign, q(y) + q(-y) >= 0.
"""

import numpy as np

from droc.algebra import build
from droc.algebra.intervals import signs
from droc.ir.arrays import Array, any_by, run_starts
from droc.ir.derivation import Theorem
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION, Symbols
from droc.ir.tolerances import ROUND_OFF, STRICT_MARGIN
from droc.passes.chance import edges
from droc.passes.chance.batches import STRICT, WEAK, Batch, decision_free, is_separate
from droc.passes.chance.facts import against_pooling, may_have_atoms
from droc.passes.chance.search import worst_quantiles
from droc.passes.context import Context

RULE = Theorem(
    "a chance constraint as a constant worst-case quantile",
    "the definition of VaR",
    r"\min \{t : \sup \mathbb{P}[y(z) > t] \le \epsilon\} + h(x) \le 0",
)

_CENTRING = 2e-15  # the round-off in a value, as a share of the centre that was taken from it


def for_ties(ctx: Context, batch: Batch) -> str | None:
    """Only this rule tells strict from weak, so it goes before the others where that matters."""
    symbols = ctx.symbols
    if batch.edge != STRICT or not may_have_atoms(symbols, batch.scope.block):
        return ""
    if not is_separate(symbols, batch.g).all() or against_pooling(ctx, batch.scope):
        return ""
    return None if require(ctx, batch, exactly=True) is None else ""


def require(ctx: Context, batch: Batch, exactly: bool = False) -> str | None:
    symbols = ctx.symbols
    if ctx.model.decisions and any(regime.density for regime in batch.scope.regime.walk()):
        return ""
    parts = _shifted(symbols, batch.g) or (None if batch.is_joint else _stretched(symbols, batch.g))
    if parts is None:
        return "" if batch.is_joint else "the decisions change the direction of the event"
    factor, quantity, rest = parts
    sign = signs(symbols, factor)
    entry, side = np.column_stack([sign >= 0, sign <= 0]).nonzero()
    direction = 1 - 2 * side
    found = worst_quantiles(ctx, quantity.take(entry) * direction, batch.tails[entry], batch.scope)
    if isinstance(found, str):
        return found
    if exactly and found.doubt:
        return found.doubt
    values, factor, rest = found.values, factor.take(entry) * direction, rest.take(entry)
    if (np.bincount(entry, values) < -1e-7 * np.bincount(entry, np.abs(values)))[sign == 0].any():
        return "with a tail this large it is not convex in a factor of unknown sign"
    if found.doubt:
        ctx.record(RULE, f"the quantile is only bounded, since {found.doubt}", exact=False)
    else:
        ctx.record(RULE, "the decisions only shift and stretch one random quantity")
    rows = factor * values + rest
    if batch.edge == STRICT and factor.is_constant:
        error = _CENTRING * (np.abs(quantity.constant[entry]) + np.abs(values))
        rows += _step_inside(symbols, rows, found.spacing, error) * found.has_mass
    elif batch.edge != WEAK:
        edges.warn(ctx, batch.g)
    ctx.at_most_zero(rows)
    return None


def _step_inside(symbols: Symbols, rows: Expr, spacing: Array, error: Array) -> Array:
    """What to add to each row so that at most zero means below zero: up to 1 if it is whole."""
    terms = rows.select(rows.key != 0)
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
