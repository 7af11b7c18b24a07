"""If decisions only shift and stretch one random quantity, its quantile is a constant.

In: a row c(x) y(z) + h(x), or several rows y_j(z) + h(x), whose largest is then y.
Out: with q(y) the least t such that sup P[y > t] <= eps, found while compiling, the constraint
c q(y) + h <= 0 where c >= 0, and -c q(-y) + h <= 0 where c <= 0.
Theorem: the definition of VaR.
Exact when: the bounds on P[y > t] are; and if c may have either sign, q(y) + q(-y) >= 0.
"""

import numpy as np

from droc.algebra import build
from droc.algebra.intervals import signs
from droc.ir.arrays import run_starts
from droc.ir.derivation import Rule
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION, Symbols
from droc.passes.builder import Builder
from droc.passes.chance.batches import Batch, decision_free
from droc.passes.chance.search import worst_quantiles

RULE = Rule(
    "a chance constraint as a constant worst-case quantile",
    "the definition of VaR",
    r"\min \{t : \sup \mathbb{P}[y(z) > t] \le \epsilon\} + h(x) \le 0",
)

_ROUND_OFF = 1e-12


def require(builder: Builder, batch: Batch) -> str | None:
    symbols = builder.symbols
    if builder.model.decisions and any(regime.density for regime in batch.scope.regime.walk()):
        return ""
    parts = _shifted(symbols, batch.g) or (None if batch.is_joint else _stretched(symbols, batch.g))
    if parts is None:
        return "" if batch.is_joint else "the decisions change the direction of the event"
    factor, quantity, rest = parts
    sign = signs(symbols, factor)
    entry, side = np.column_stack([sign >= 0, sign <= 0]).nonzero()
    direction = 1 - 2 * side
    found = worst_quantiles(
        builder, quantity.take(entry) * direction, batch.tails[entry], batch.scope
    )
    if isinstance(found, str):
        return found
    width = np.bincount(entry, found)
    if (width < -1e-7 * np.bincount(entry, np.abs(found)))[sign == 0].any():
        return "with a tail this large it is not convex in a factor of unknown sign"
    builder.record(RULE, "the decisions only shift and stretch one random quantity")
    builder.at_most_zero(factor.take(entry) * (direction * found) + rest.take(entry))
    return None


def _shifted(symbols: Symbols, g: Expr) -> tuple[Expr, Expr, Expr] | None:
    """1, y and h, if each constraint's rows are y_j(z) + h(x), up to positive multiples."""
    shift = g.select(~decision_free(symbols, g))
    if not shift.is_certain:
        return None
    size = shift.magnitudes()
    if g.shape[1] > 1 and size.all():
        g, shift = g * (size[:, :1] / size), shift * (size[:, :1] / size)
    if ((shift - shift[:, :1]).magnitudes() > _ROUND_OFF * size[:, :1]).any():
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
    if ((factor * quantity - random).magnitudes() > _ROUND_OFF * random.magnitudes()).any():
        return None
    return factor, quantity, g.select(g.right == 0)
