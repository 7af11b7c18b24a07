"""A model's statements at given decisions, ready to be evaluated under any distribution."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from droc.certificate.check.distributions import Discrete, Law
from droc.certificate.check.functions import lifted, whole
from droc.certificate.check.interpreter import Interpreter, Lazy, Names, Nature, World, rule
from droc.certificate.check.relations import (
    Relation,
    links,
)
from droc.ir.arrays import Array
from droc.ir.model import Model
from droc.syntax import tree


class Script:
    """`values` has a value for each symbol of the model; only the decisions' are read."""

    def __init__(self, model: Model, values: Array, kind: type[Interpreter] = Interpreter) -> None:
        self.model, self.values = model, values
        self.interpreter = kind(self.under({}, {}), model.loaded)
        self.names = Names()
        self.nodes: tuple[tree.Node, ...] = model.tree.statements
        self.blocks = [node for node in self.nodes if isinstance(node, tree.Random)]
        self.goal = next((node for node in self.nodes if isinstance(node, tree.Goal)), None)
        for number, block in enumerate(model.blocks):
            for name, places in block.variables.items():
                self.names.values[name] = partial(self.interpreter.outcome, number, places)
        for node in self.nodes:
            if isinstance(node, tree.Var):
                self.names.values[node.declared.name.id] = Lazy(
                    self.interpreter, partial(self._decision, node.declared.name.id)
                )
            elif isinstance(node, tree.Param | tree.Let):
                self.declare(node, self.names)

    def under(self, laws: Mapping[int, Law], outcomes: Mapping[int, Array]) -> World:
        """A world with these distributions and rows of outcomes; other blocks stay put."""
        points = {k: block.centre[None] for k, block in enumerate(self.model.blocks)}
        points |= {k: law.extremes()[:1] for k, law in laws.items()} | dict(outcomes)
        sure = {
            k: Discrete(block.variables, np.ones(1), points[k][:1])
            for k, block in enumerate(self.model.blocks)
        }
        return World({k: rows.T for k, rows in points.items()}, Nature({**sure, **laws}))

    def probes(self) -> list[World]:
        """A few arbitrary worlds on the blocks' own scales, which show how large a term can be."""
        random, worlds = np.random.default_rng(0), []
        for _ in range(3):
            laws = {
                k: Discrete(
                    block.variables,
                    np.array([0.37, 0.63]),
                    block.centre + block.scale * random.uniform(-1, 1, (2, len(block.ids))),
                )
                for k, block in enumerate(self.model.blocks)
            }
            worlds.append(self.under(laws, {k: law.points for k, law in laws.items()}))
        return worlds

    def probed(self, quantity: Callable[[], Array], sizes: Array) -> Array:
        """Its values, on the last axis, in those worlds and with decisions moved by such sizes."""
        saved, found = self.values, []
        self.values = saved + sizes * np.random.default_rng(0).uniform(0.1, 1, len(saved))
        try:
            for world in self.probes():
                with self.interpreter.within(world):
                    found.append(self.interpreter.watched(quantity)[0])
        finally:
            self.values = saved
        return np.concatenate(found, axis=-1)

    def declare(self, node: tree.Param | tree.Let, names: Names) -> None:
        if isinstance(node, tree.Let):
            self.interpreter.define(node, names)
            return
        name, sizes = node.declared.name.id, node.declared.shape or ()
        # A parameter of a regime may differ from round to round, and the model keeps only the last.
        default, model = node.default, self.model
        is_table = default is not None and default.span.start in model.loaded
        if names is self.names or default is None or name in model.supplied and not is_table:
            value = lifted(model.params[name])
        else:
            value = self.interpreter.value(default, names)
            if value.ndim == 1 and sizes:
                shape = [whole(self.interpreter.value(size, names)) for size in sizes]
                value = value * np.ones((*shape, 1))
            elif len(sizes) == 1 or not sizes and is_table and name in model.supplied:
                value = lifted(value.squeeze())
            elif value.ndim == len(sizes):
                value = value[..., None]
            for axis, order in model.reordered.get(node.span.start, {}).items():
                value = value.take(order, axis)
        names.values[name] = partial(np.asarray, value)
        for size, length in zip(sizes, value.shape, strict=False):
            if isinstance(size, tree.Name) and not names.value(size.id):
                names.values[size.id] = partial(lifted, length)

    def relations(self, node: tree.Assertion | tree.Var) -> list[list[Relation]]:
        """The rounds of each relation of a constraint, or of each bound of a decision."""
        if isinstance(node, tree.Var):
            name = node.declared.name
            return [[Relation(name, sign, bound, self.names)] for sign, bound in node.bounds]
        with self.interpreter.within(self.interpreter.world):
            rounds = list(self.interpreter.rounds(node.loops, self.names.inner(-node.span.start)))
        members = [links(node.body, names) for names in rounds]
        return [list(link) for link in zip(*members, strict=True)]

    def _decision(self, name: str) -> Array:
        interpreter = self.interpreter
        interpreter.marks.add(("decision", None))
        constant, *slopes = (part for part in self.model.decisions if part.name == name)
        terms = [(self.values[part.ids], self.names.values[part.part or ""]()) for part in slopes]
        return rule(self.values[constant.ids], terms)


def label_of(node: tree.Node) -> str:
    if isinstance(node, tree.Goal):
        return "objective"
    if isinstance(node, tree.Assertion) and node.label:
        return node.label.id
    return f"line {node.span.line}"
