"""The price of a labelled fact, from solving again with its right-hand side moved both ways.

No multiplier is read, so the price is in the units of the text whatever the rules made of the fact.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from droc.certificate.check.interpreter import Names
from droc.certificate.check.relations import (
    Relation,
    comparisons,
    links,
)
from droc.certificate.check.script import Script
from droc.certificate.search.stated_set import Part, StatedSet
from droc.frontend.reader import read
from droc.ir.arrays import Array
from droc.ir.errors import DrocError
from droc.ir.labels import Labelled
from droc.ir.model import Model
from droc.ir.source import Span
from droc.syntax import tree

# The optimal value of a model, or NaN.
Solve = Callable[[Model], float]

# The first step as a share of the fact's size; and how often it shrinks until the slopes agree.
_STEP, _SHRINKS = 2e-3, 3
_AGREE = 0.01
# The share of the objective that a solver's error can change.
_NOISE = 1e-8


def fact_labels(nodes: tuple[tree.Node, ...]) -> Iterator[str]:
    for block in (node for node in nodes if isinstance(node, tree.Random | tree.Regime)):
        yield from (n.label.id for n in block.body if isinstance(n, tree.Assertion) and n.label)
        yield from fact_labels(block.body)


def price(model: Model, values: Array, objective: float, label: str, solve: Solve) -> Array:
    """A chain of relations, and then a family, each add a leading axis, as for a constraint."""
    script = Script(model, values)
    sets = [StatedSet(script, k) for k in range(len(model.blocks))]
    found = {
        node.span.start: _Fact(stated, part, node, names, objective, solve)
        for stated in sets
        for node, part, names in reversed(stated.labelled)
        if node.label and node.label.id == label
    }
    if len(found) != 1:
        raise DrocError(f"{len(found)} facts have the label `{label}`, so it has no single price")
    with np.errstate(all="ignore"):
        return found.popitem()[1].prices()


@dataclass(frozen=True, eq=False)
class _Fact:
    stated: StatedSet
    part: Part
    node: tree.Assertion
    names: Names
    objective: float
    solve: Solve

    def prices(self) -> Array:
        node, parts = self.node, comparisons(self.node.body)
        if not all(isinstance(part, tree.Comparison) for part in parts):
            raise DrocError("this fact has no right-hand side, and so no price", node.span)
        with self.stated.reading(self.part):
            rounds = list(self.stated.interpreter.rounds(node.loops, self.names))
        members = list(zip(*(links(node.body, names) for names in rounds), strict=True))
        every = [member for own in members for member in own]
        found = [np.array([self._entries(member, every) for member in own]) for own in members]
        table = np.stack(np.broadcast_arrays(*found))
        table = table if node.loops else table[:, 0]
        return table if len(members) > 1 else np.asarray(table[0])

    def _entries(self, member: Relation, every: list[Relation]) -> Array:
        """A symmetric matrix's mirrored entries move together, and share the price."""
        sizes = self._sizes(member)
        is_square = sizes.ndim == 2 and sizes.shape[0] == sizes.shape[1]
        is_symmetric = is_square and (member.relation in ("<<", ">>") or self._is_symmetric(member))
        if is_symmetric:
            sizes = np.sqrt(np.outer(sizes.diagonal(), sizes.diagonal()))
        prices = np.zeros(sizes.shape)
        for index in np.ndindex(sizes.shape):
            if is_symmetric and index[0] > index[1]:
                prices[index] = prices[index[::-1]]
                continue
            unit = np.zeros(sizes.shape)
            unit[index] = 1
            unit = (unit + unit.T) / 2 if is_symmetric else unit
            prices[index] = self._slope(
                partial(self._value, member, every, unit), sizes.item(index)
            )
        return prices

    def _slope(self, value: Callable[[float], float], size: float) -> float:
        """Central differences; one side alone if the other has no optimum, as at a radius of 0."""
        step, slope = _STEP * size, np.nan
        for _ in range(_SHRINKS):
            rise, fall = value(step) - self.objective, self.objective - value(-step)
            if np.isnan(rise) != np.isnan(fall):
                step = step if np.isnan(fall) else -step
                half = value(step / 2) - self.objective
                slope = (4 * half - (rise if step > 0 else -fall)) / step
            elif not np.isnan(rise):
                slope = (rise + fall) / (2 * step)
                if abs(rise - fall) <= _AGREE * abs(rise + fall) + _NOISE * abs(self.objective):
                    break
            step = abs(step) / 8
        if np.isnan(slope):
            message = "this fact has no price, since the model has no optimum once it is moved"
            raise DrocError(message, self.node.span)
        return float(slope)

    def _margins(self, member: Relation) -> Array:
        """The difference of the sides under a few distributions, on the last axis."""
        found = []
        for world in self.stated.script.probes():
            with self.stated.reading(self.part, world):
                found.append(self.stated.margin(member)[..., :1])
        return np.concatenate(found, axis=-1)

    def _is_symmetric(self, member: Relation) -> bool:
        margins = self._margins(member)
        return bool(np.allclose(margins, margins.transpose(1, 0, 2), 1e-9, 0))

    def _sizes(self, member: Relation) -> Array:
        """The bound itself, or how far the other side can vary if that is less."""
        interpreter, margins = self.stated.interpreter, self._margins(member)
        with self.stated.reading(self.part):
            sides = [
                partial(interpreter.value, s, member.names) for s in (member.left, member.right)
            ]
            constants = [x[..., 0] for x, marks in map(interpreter.watched, sides) if not marks]
        sizes = np.stack(np.broadcast_arrays(np.ptp(margins, axis=-1), *map(np.abs, constants)))
        least = np.where(np.isfinite(sizes) & (sizes > 0), sizes, np.inf).min(axis=0)
        is_ball = any(
            isinstance(side, tree.Call) and side.function.id == "wasserstein"
            for side in (member.left, member.right)
        )
        scale = self.stated.script.model.blocks[self.stated.block].scale.min() if is_ball else 1
        return np.where(np.isinf(least), 0.1 * scale, least)

    def _value(self, member: Relation, every: list[Relation], unit: Array, step: float) -> float:
        """The optimum with the fact written out member by member, and this one moved."""
        script, span, written = self.stated.script, self.node.span, []
        for each in every:
            right = each.right
            if each is member:
                right = tree.Chain(right.span, (right, _literal(step * unit, span)), ("+",))
            body = tree.Comparison(self.node.body.span, (each.left, right), (each.relation,))
            places = each.names.path[len(self.names.path) :]
            loops = tuple(map(_one_round, self.node.loops, places))
            written.append(replace(self.node, label=None, body=body, loops=loops))
        model = script.model
        statements = tree.Tree(model.source, _replaced(script.nodes, self.node, written))
        try:
            return self.solve(read(statements, _data(script), Path(model.source.name).parent))
        except DrocError:
            return np.nan


def _data(script: Script) -> dict[str, Labelled]:
    """What the caller gave, and the tables as they were when they were loaded."""
    model = script.model
    outer = [node for node in script.nodes if isinstance(node, tree.Param)]
    loaded = {
        n.declared.name.id for n in outer if n.default and n.default.span.start in model.loaded
    }
    return {name: model.labelled(name) for name in model.supplied | loaded - model.sizes.keys()}


def _literal(value: Array, span: Span) -> tree.Node:
    nowhere = Span(span.source, span.start, span.start)
    if not value.ndim:
        return tree.Number(nowhere, float(value))
    return tree.ListOf(nowhere, tuple(_literal(row, span) for row in value))


def _one_round(loop: tree.Loop, place: int) -> tree.Loop:
    chosen = _literal(np.array([place]), loop.span)
    return replace(loop, values=tree.Index(loop.values.span, loop.values, (chosen,)))


def _replaced(
    nodes: tuple[tree.Node, ...], old: tree.Node, new: list[tree.Assertion]
) -> tuple[tree.Node, ...]:
    found: list[tree.Node] = []
    for node in nodes:
        if isinstance(node, tree.Random | tree.Regime):
            node = replace(node, body=_replaced(node.body, old, new))
        found += new if node is old else [node]
    return tuple(found)
