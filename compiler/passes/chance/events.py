"""Events with decisions in them, as rows that must all hold."""

import numpy as np

from droc.algebra import build
from droc.ir.errors import ModelError, NoRuleError
from droc.ir.events import Event, Leaf
from droc.ir.expr import Expr
from droc.passes.chance.batches import MIXED, STRICT, WEAK, Rows, decision_free
from droc.passes.context import Context

_LEVEL_ERROR = 1e-15


def as_rows(ctx: Context, chances: list[tuple[Event, Expr, float]]) -> Rows:
    parts = [_conjuncts(ctx, event, g) for event, g, _ in chances]
    owner = np.arange(len(parts)).repeat([part.size for part in parts])
    tails = np.array([_checked(ctx, tail) for *_, tail in chances])
    return Rows(Expr.concat(parts), owner, tails, np.array([_edge(event) for event, *_ in chances]))


def _checked(ctx: Context, tail: float) -> float:
    if not -_LEVEL_ERROR <= tail <= 1 + _LEVEL_ERROR:
        raise ModelError(
            "the level of a chance constraint must lie between 0 and 1",
            ctx.span,
            "a level is a probability: write 0.95 for 95%",
        )
    return float(round(tail)) if min(tail, 1 - tail) <= _LEVEL_ERROR else tail


def _conjuncts(ctx: Context, event: Event, g: Expr) -> Expr:
    if isinstance(event, Leaf):
        return g.part(event.index, event.index + 1) * event.sign
    leaves = [part for part in event.parts if isinstance(part, Leaf)]
    plain = g.take(np.array([leaf.index for leaf in leaves], dtype=np.int64))
    plain *= np.array([leaf.sign for leaf in leaves])
    nested = [_conjuncts(ctx, part, g) for part in event.parts if not isinstance(part, Leaf)]
    if event.every:
        return Expr.concat([plain, *nested])
    return _either(ctx, plain.split([1] * plain.size) + nested)


def _either(ctx: Context, options: list[Expr]) -> Expr:
    """A union is one row, the least of its options, if the decisions shift them all alike."""
    symbols = ctx.symbols
    possible = [o for o in options if not (o.is_constant and (o.constant > 0).any())]
    if len(possible) <= 1:
        return (possible or options)[0]
    if any(option.is_constant for option in possible):
        return Expr.zeros(1)
    rows = Expr.concat(possible)
    shift = rows.select(~decision_free(symbols, rows))
    if not shift.is_certain or len((shift - shift.part(0, 1)).val):
        raise NoRuleError(
            "the event that must hold is a union of regions that move with the decisions (`or`, or "
            "the complement of an `and`), which is not convex in them",
            ctx.span,
            "require one of the alternatives with this probability, which is safe",
        )
    fixed = (rows - shift).split([option.size for option in possible])
    each = Expr.concat([build.largest(symbols, part.reshape(1, part.size)) for part in fixed])
    return shift.part(0, 1) - build.largest(symbols, -each.reshape(1, each.size))


def _edge(event: Event) -> int:
    if isinstance(event, Leaf):
        return STRICT if event.strict else WEAK
    found = set(map(_edge, event.parts))
    return found.pop() if len(found) == 1 else MIXED
