"""Comparisons as events."""

import numpy as np

from droc.algebra import build
from droc.frontend.values import Compared, Joined, Numeric, Predicate, Value, broadcast
from droc.ir.errors import ModelError
from droc.ir.events import Event, Indicator, Junction, Leaf, negated
from droc.ir.expr import Expr, Operand
from droc.ir.symbols import DISTRIBUTION, Symbols


def compared(a: Numeric, relation: str, b: Numeric) -> Predicate:
    if relation in ("<<", ">>"):
        raise ModelError("an event cannot use the semidefinite order")
    if relation == "!=":
        raise ModelError("`!=` only compares constants, directly after `if`")
    broadcast(a.shape, b.shape)
    g = Expr.of(a) - b
    if relation == "==":
        return Compared(_finite(Expr.concat([g, -g])), False)
    return Compared(_finite(g.flat if relation[0] == "<" else -g.flat), len(relation) == 1)


def predicate(value: Value) -> Predicate:
    if not isinstance(value, Compared | Joined):
        raise ModelError(
            "an event is expected here", hint="an event is a comparison, such as z >= 1"
        )
    return value


def indicator(symbols: Symbols, event: Predicate, in_fact: bool, payoff: Operand = 1.0) -> Expr:
    sides: list[Expr] = []
    tree = _tree(event, sides, [0])
    g = Expr.concat(sides)
    if symbols.varies_with(g) & DISTRIBUTION:
        raise ModelError(
            "an event can compare outcomes and decisions, but no functional or unknown"
        )
    if not g.size:
        raise ModelError("this event compares no entries")
    return build.indicator(symbols, Indicator(tree, in_fact), g, payoff)


def _tree(event: Predicate, sides: list[Expr], count: list[int]) -> Event:
    if isinstance(event, Compared):
        sides.append(event.g)
        count[0] += event.g.size
        leaves = tuple(Leaf(k, event.strict) for k in range(count[0] - event.g.size, count[0]))
        return leaves[0] if len(leaves) == 1 else Junction(True, leaves)
    parts = tuple(_tree(part, sides, count) for part in event.parts)
    return (
        negated(parts[0]) if event.operator == "not" else Junction(event.operator == "and", parts)
    )


def _finite(g: Expr) -> Expr:
    """A comparison with an infinity is always true or always false."""
    constant = g.constant
    endless = np.isinf(constant)
    return g.select(~endless[g.row]) + np.sign(constant) * endless if endless.any() else g
