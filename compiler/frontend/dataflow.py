"""Which parts of a model's text an expression takes its value from."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields

from droc.syntax import tree


def children(node: tree.Node) -> list[tree.Node]:
    """The nodes directly inside, but for the names of functions and keywords."""
    if isinstance(node, tree.Call):
        return [*node.args, *(value for _, value in node.keywords)]
    if isinstance(node, tree.Var):
        return [bound for _, bound in node.bounds]
    if isinstance(node, tree.ListOf):
        # A table of data is mostly numbers, which lead nowhere.
        return [item for item in node.items if not isinstance(item, tree.Number)]
    parts = (getattr(node, field.name) for field in fields(node))
    nested = (part if isinstance(part, tuple) else (part,) for part in parts)
    return [inner for part in nested for inner in part if isinstance(inner, tree.Node)]


def descendants(nodes: Iterable[tree.Node]) -> Iterator[tree.Node]:
    """The nodes and all that is inside them."""
    pending = list(nodes)
    while pending:
        yield (node := pending.pop())
        pending += children(node)


class Dataflow:
    """Scopes are ignored: a name stands for everything that is ever bound to it."""

    def __init__(self, statements: tuple[tree.Node, ...]) -> None:
        self.nodes = list(descendants(statements))
        self._functions = {
            node.name.id: node
            for node in self.nodes
            if isinstance(node, tree.Let) and node.parameters is not None
        }
        self._bound: dict[str, list[tree.Node]] = defaultdict(list)
        for node in self.nodes:
            for name, value in self._bindings(node):
                self._bound[name.id].append(value)

    def is_built_in(self, node: tree.Node, *names: str) -> bool:
        """Whether the node calls one of these functions, and the model has not redefined it."""
        return (
            isinstance(node, tree.Call)
            and node.function.id in names
            and node.function.id not in self._functions
        )

    def sources(
        self, start: Iterable[tree.Node], inputs: Callable[[tree.Node], list[tree.Node]] = children
    ) -> Iterator[tree.Node]:
        """The nodes, and those that they lead to through names, calls and their `inputs`."""
        pending, seen = list(start), set()
        while pending:
            if id(node := pending.pop()) in seen:
                continue
            seen.add(id(node))
            yield node
            if isinstance(node, tree.Name):
                pending += self._bound.get(node.id, ())
            elif isinstance(node, tree.Call) and node.function.id in self._functions:
                pending.append(self._functions[node.function.id].body)
            elif not isinstance(node, tree.Random):
                pending += inputs(node)

    def mentions_outcomes(self, node: tree.Node) -> bool:
        """Whether a random variable enters as written, even with a weight of zero."""
        return any(isinstance(source, tree.Random) for source in self.sources([node], _with_rules))

    def _bindings(self, node: tree.Node) -> Iterable[tuple[tree.Name, tree.Node]]:
        if isinstance(node, tree.Param | tree.Var):
            return [(node.declared.name, node)]
        if isinstance(node, tree.Random):
            return [(declared.name, node) for declared in node.variables]
        if isinstance(node, tree.Let) and node.parameters is None:
            return [(node.name, node.body)]
        if isinstance(node, tree.Loop):
            return [(node.name, node.values)]
        if isinstance(node, tree.Call) and node.function.id in self._functions:
            return zip(self._functions[node.function.id].parameters or (), node.args, strict=False)
        return []


def _with_rules(node: tree.Node) -> list[tree.Node]:
    """A decision is random through what it adapts to, and not through its bounds."""
    return list(node.adapts) if isinstance(node, tree.Var) else children(node)
