"""Families whose members are scalars, evaluated for all their members at once.

Where each step of a body maps scalars to a scalar, binding the loop's names to whole vectors gives
the family by broadcasting. Any other body is evaluated member by member.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, fields

from droc.syntax import tree

_INEQUALITIES = ("<=",), (">=",), ("<",), (">",)


def walk(part: object) -> Iterator[tree.Node]:
    """The node and every node inside it."""
    if isinstance(part, tree.Node):
        yield part
        part = tuple(getattr(part, each.name) for each in fields(part))
    for inner in part if isinstance(part, tuple) else ():
        yield from walk(inner)


@dataclass(frozen=True)
class Batching:
    names: Collection[str]  # of the loops
    defined: Collection[str]  # the model's own functions
    is_entrywise: Callable[[str], bool]
    axes: Callable[[tree.Node], int]  # of a node that holds none of the `names`
    events: set[int] = field(default_factory=set)  # the `id` of each P[...] that varies by member

    def is_scalar(self, node: tree.Node) -> bool:
        if not self._varies(node):
            return self._fixed_axes(node) == 0
        if isinstance(node, tree.Name):
            return True
        if isinstance(node, tree.Index):
            return self._picks(node, leaving=0)
        if isinstance(node, tree.Chain) and node.operators[0] == "@":
            row, vector, *rest = node.operands
            inner = (
                isinstance(row, tree.Index) and self._varies(row) and self._picks(row, leaving=1)
            )
            fixed = not self._varies(vector) and self._fixed_axes(vector) == 1
            return (
                inner and fixed and "@" not in node.operators[1:] and all(map(self.is_scalar, rest))
            )
        if isinstance(node, tree.Probability):
            self.events.add(id(node))
        operands = self._operands(node)
        return bool(operands) and all(map(self.is_scalar, operands))

    def _operands(self, node: tree.Node) -> tuple[tree.Node, ...]:
        """Those of a node that works entry by entry; else none."""
        if isinstance(node, tree.Chain):
            return () if "@" in node.operators else node.operands
        if isinstance(node, tree.Power):
            return node.base, node.exponent
        if isinstance(node, tree.Negation) or isinstance(node, tree.Expectation) and not node.given:
            return (node.operand,)
        if isinstance(node, tree.Probability) and not node.given:
            event = node.event
            if isinstance(event, tree.Comparison) and event.relations in _INEQUALITIES:
                return event.operands
        if (
            isinstance(node, tree.Call)
            and not node.keywords
            and node.function.id not in self.defined
        ):
            name = node.function.id
            if self.is_entrywise(name) or name in ("max", "min") and len(node.args) > 1:
                return node.args
        return ()

    def _picks(self, node: tree.Index, leaving: int) -> bool:
        if self._varies(node.target) or any(isinstance(s, tree.Slice) for s in node.subscripts):
            return False
        axes = self._fixed_axes(node.target)
        return axes == len(node.subscripts) + leaving and all(map(self.is_scalar, node.subscripts))

    def _varies(self, node: tree.Node) -> bool:
        return any(isinstance(inner, tree.Name) and inner.id in self.names for inner in walk(node))

    def _fixed_axes(self, node: tree.Node) -> int | None:
        """None where evaluating it once too often would record a worst case too many."""
        calls = (inner.function.id for inner in walk(node) if isinstance(inner, tree.Call))
        if any(name in ("sup", "inf") or name in self.defined for name in calls):
            return None
        return self.axes(node)
