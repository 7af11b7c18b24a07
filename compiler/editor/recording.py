"""The front end's reader, made to keep the value of each piece of text for hovering."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from droc.frontend.dataflow import descendants
from droc.frontend.evaluator import Evaluator, UserFunction
from droc.frontend.reader import Reader
from droc.frontend.values import Numeric, Value
from droc.ir.arrays import Shape
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.syntax import tree

MOST_ROUNDS = 100


class Superseded(BaseException):
    """The text has changed, so that reading it further is useless."""


@dataclass
class Record:
    """The values of one piece of text: several, if it stands in a loop or in a `let` function."""

    values: list[Value] = field(default_factory=list)
    shapes: set[Shape] = field(default_factory=set)
    rounds: int = 0
    is_batch: bool = False  # a value holds many rounds, along its first axis

    def add(self, value: Value, is_batch: bool) -> None:
        self.rounds += 1
        if self.rounds <= MOST_ROUNDS:
            self.values.append(value)
        if isinstance(value, np.ndarray | Expr):
            self.shapes.add(value.shape[is_batch:])
        self.is_batch = is_batch


class RecordingEvaluator(Evaluator):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.records: dict[tuple[int, int], Record] = defaultdict(Record)  # by start and end
        self.is_superseded: Callable[[], bool] = lambda: False
        self._batched: set[str] = set()  # loop names that are bound to all their values at once
        self._batch: Sequence[tree.Node] = ()

    def evaluate(self, node: tree.Node) -> Value:
        if self.is_superseded():
            raise Superseded
        value = super().evaluate(node)
        if not isinstance(node, tree.Number | tree.Text):
            self.records[node.span.start, node.span.end].add(value, self._is_batch(node))
        return value

    def declare(self, name: tree.Name, value: Value | UserFunction) -> None:
        super().declare(name, value)
        if not isinstance(value, UserFunction):
            self.records[name.span.start, name.span.end].add(value, is_batch=False)

    def at_once(
        self, loops: tuple[tree.Loop, ...], nodes: Sequence[tree.Node]
    ) -> list[Numeric] | None:
        saved = self._batched, self._batch
        self._batched, self._batch = {loop.name.id for loop in loops}, nodes
        try:
            return super().at_once(loops, nodes)
        finally:
            self._batched, self._batch = saved

    def _is_batch(self, node: tree.Node) -> bool:
        """Whether the value's first axis runs over the rounds of a loop."""
        return any(own.span.contains(node.span) for own in self._batch) and any(
            isinstance(inner, tree.Name) and inner.id in self._batched
            for inner in descendants([node])
        )


class RecordingReader(Reader):
    evaluator_type = RecordingEvaluator
    evaluator: RecordingEvaluator
