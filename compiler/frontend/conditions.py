"""The conditions that follow `if` in a `for`. They are about constants."""

from collections.abc import Callable, Iterator

import numpy as np

from droc.frontend.values import Compared, Joined, Value, broadcast, constant, scalar
from droc.ir.arrays import Array
from droc.ir.errors import ModelError
from droc.ir.tolerances import SUM_ERROR
from droc.syntax import tree

_WHAT = "the condition after `if`"
# For each relation, the signs of the left side less the right one at which it holds.
_SIGNS = {"<": [-1], "<=": [-1, 0], "==": [0], "!=": [-1, 1], ">=": [0, 1], ">": [1]}


def holds(node: tree.Node, evaluate: Callable[[tree.Node], Value], at_once: bool = False) -> Array:
    """As in an event, comparing arrays means that every entry holds; `!=` is the negation of `==`.

    With `at_once`, each value has an entry for each round of the loops, and so has the result.
    """
    if isinstance(node, tree.Not):
        return ~holds(node.operand, evaluate, at_once)
    if isinstance(node, tree.Logical):
        is_and = node.operator == "and"
        result = np.asarray(is_and)
        for operand in node.operands:
            if (result == is_and).any():  # else the rest, which may index out of range, is skipped
                own = holds(operand, evaluate, at_once)
                result = result & own if is_and else result | own
        return result
    if not isinstance(node, tree.Comparison):
        value = evaluate(node)
        return constant(value, _WHAT) != 0 if at_once else np.asarray(_is_true(value))
    sides = [constant(evaluate(operand), _WHAT) for operand in node.operands]
    result = np.asarray(True)
    for a, relation, b in zip(sides, node.relations, sides[1:], strict=False):
        own = _compared(a, relation, b)
        result = result & (own if at_once else own.any() if relation == "!=" else own.all())
    return result


def operands(node: tree.Node) -> Iterator[tree.Node]:
    """The expressions that a condition compares."""
    if isinstance(node, tree.Not):
        yield from operands(node.operand)
    elif isinstance(node, tree.Logical | tree.Comparison):
        yield from (inner for operand in node.operands for inner in operands(operand))
    else:
        yield node


def _compared(a: Array, relation: str, b: Array) -> Array:
    """Numbers that differ only by round-off, as 0.1 + 0.2 and 0.3 do, are equal."""
    if relation not in _SIGNS:
        raise ModelError(f"{_WHAT} cannot use the semidefinite order")
    broadcast(a.shape, b.shape)
    tie = SUM_ERROR * np.nan_to_num(np.abs(a) + np.abs(b), posinf=0)
    return np.isin(1 * (a > b + tie) - (a < b - tie), _SIGNS[relation])


def _is_true(value: Value) -> bool:
    """Of a comparison that a `let` names, or of a number."""
    if isinstance(value, Compared):
        excess = constant(value.g, _WHAT)
        return bool((excess < 0).all() if value.strict else (excess <= 0).all())
    if isinstance(value, Joined):
        parts = [_is_true(part) for part in value.parts]
        return {"and": all(parts), "or": any(parts), "not": not parts[0]}[value.operator]
    return scalar(value, _WHAT) != 0
