"""How far a distribution is from meeting the facts of a `random` block, as they are written.

A miss is relative to the size of its fact: the most that the two sides differ by under a few
distributions of the block's own scale.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib import import_module
from pkgutil import iter_modules

import numpy as np

from droc.certificate.check import confidence, kinds
from droc.certificate.check.block_reader import BlockReader, Fact, split_subject, supports_first
from droc.certificate.check.distributions import Law, Mixture
from droc.certificate.check.functions import lifted
from droc.certificate.check.interpreter import Names, Unchecked
from droc.certificate.check.relations import (
    Relation,
    breaches,
    comparisons,
    links,
    margin,
)
from droc.certificate.check.script import Script
from droc.ir.arrays import Array
from droc.ir.plugins import plugins
from droc.syntax import tree

# The least size of a fact, as a share of its sides.
_SHARE = 1e-3
_NEGLIGIBLE = 1e-13


@dataclass(frozen=True, order=True)
class Miss:
    size: float = 0.0
    line: int = 0
    quadrature: float = field(default=0.0, compare=False)


def largest_miss(script: Script, block: int, law: Law, surely: bool = False) -> Miss:
    """With `surely`, the law is one outcome, and only the facts about the support count."""
    return _Checker(script, block, law, surely, {}).body(script.blocks[block].body, script.names)


@cache
def _own_checks() -> dict[str, Callable[[Fact], Array | float]]:
    files = (import_module(f"{kinds.__name__}.{own.name}") for own in iter_modules(kinds.__path__))
    return {word: check for file in files for word, check in file.CHECKS.items()}


class _Checker(BlockReader):
    """For one regime. `rows` has the finite supports in force, by their sorted columns."""

    def __init__(
        self, script: Script, block: int, law: Law, surely: bool, rows: dict[tuple[int, ...], Array]
    ) -> None:
        super().__init__(script, block, script.under({block: law}, {block: law.extremes()}))
        self.law, self.surely, self.rows = law, surely, dict(rows)
        self.checks = plugins("droc.fact_checks") | _own_checks()
        self._other_side: dict[int, tree.Node] = {}  # by the `id` of a side of the relation at hand

    def body(self, body: tuple[tree.Node, ...], outer: Names) -> Miss:
        names, interpreter = outer.inner(), self.interpreter
        saved, interpreter.forms = interpreter.forms, dict.fromkeys(self.checks, self._word)
        interpreter.forms["confidence"] = partial(confidence.radius, self, self._scenarios)
        try:
            with interpreter.within(self.world):
                for node in body:
                    self._declare(node, names)
                found = [
                    Miss(np.inf if np.isnan(size) else size, node.span.line)
                    for node in supports_first(body)
                    for size in self._misses(node, names)
                ]
                found += self._regimes([n for n in body if isinstance(n, tree.Regime)], names)
        finally:
            interpreter.forms = saved
        error = max([self.world.nature.error, *(miss.quadrature for miss in found)])
        return replace(max(found, default=Miss()), quadrature=error)

    def _scenarios(self, subject: tree.Node, names: Names) -> int:
        return len(self.rows[tuple(sorted(self.columns(subject, names).tolist()))])

    def _declare(self, node: tree.Node, names: Names) -> None:
        if isinstance(node, tree.Param | tree.Let):
            self.script.declare(node, names)
        elif isinstance(node, tree.Var):
            name, default = node.declared.name.id, np.zeros(self.shape_of(node, names))
            names.values[name] = partial(
                self._unknown, lifted(self.law.unknowns.get(name, default))
            )

    def _unknown(self, value: Array) -> Array:
        self.interpreter.marks.add(("unknown", float(np.abs(value).max())))
        return value

    def _misses(self, node: tree.Node, names: Names) -> Iterator[float]:
        if isinstance(node, tree.Membership):
            for inner in self.interpreter.rounds(node.loops, names):
                yield self._word(node.law, inner, node.target).item()
        elif isinstance(node, tree.Var) and not self.surely:
            for relation, bound in node.bounds:
                yield self._relation(Relation(node.declared.name, relation, bound, names))
        elif isinstance(node, tree.Assertion):
            for inner in self.interpreter.rounds(node.loops, names):
                for claim in comparisons(node.body):
                    if isinstance(claim, tree.Comparison):
                        yield from map(self._relation, links(claim, inner))
                    else:
                        yield self._word(claim, inner).item()

    def _word(self, node: tree.Node, names: Names, subject: tree.Node | None = None) -> Array:
        """What a kind's check gives for one of its words. No fact is passed over unchecked."""
        if not isinstance(node, tree.Call) or node.function.id not in self.checks:
            raise Unchecked(node)
        subject, call = (subject, node) if subject else split_subject(node)
        other = self._other_side.get(id(node))
        fact = Fact(self, subject, call, names, self.law, self.surely, self.rows, other)
        return lifted(self.checks[node.function.id](fact))

    def _relation(self, link: Relation) -> float:
        interpreter, relation, nodes = self.interpreter, link.relation, (link.left, link.right)

        def sides() -> Array:
            return np.stack(np.broadcast_arrays(*(interpreter.value(n, link.names) for n in nodes)))

        self._other_side = {id(link.left): link.right, id(link.right): link.left}
        found, marks = interpreter.watched(sides)
        kinds = {kind for kind, _ in marks}
        if self.surely and "outcome" not in kinds:
            return 0.0
        share = min((float(str(p)) for kind, p in marks if kind == "condition"), default=1.0)
        size = np.nan_to_num(np.abs(found).max(axis=0), posinf=0)
        miss = _relative_miss(found, relation, size)
        if miss <= _NEGLIGIBLE or not share:
            return miss * share
        if kinds & {"outcome", "law"}:
            size = np.maximum(_SHARE * size, self._yardstick(sides))
        floors = [float(str(what)) or 1 for kind, what in marks if kind in ("unknown", "floor")]
        return _relative_miss(found, relation, np.maximum(size, max(floors, default=0))) * share

    def _yardstick(self, sides: Callable[[], Array]) -> Array:
        gaps = []
        for world in self.script.probes():
            with self.interpreter.within(world):
                left, right = self.interpreter.watched(sides)[0]
            gaps.append(np.nan_to_num(np.abs(left - right), posinf=0).max(axis=-1, keepdims=True))
        return np.asarray(np.max(gaps, axis=0))

    def _regimes(self, nodes: list[tree.Regime], names: Names) -> list[Miss]:
        rounds = [
            (node, inner)
            for node in nodes
            for inner in self.interpreter.rounds(node.loops, names.inner(node.span.start))
        ]
        if not rounds:
            return []
        check = partial(_Checker, self.script, self.block, surely=self.surely, rows=self.rows)
        if self.surely:
            return [min(check(law=self.law).body(node.body, inner) for node, inner in rounds)]
        if not isinstance(self.law, Mixture) or len(self.law.parts) != len(rounds):
            return [Miss(1.0, nodes[0].span.line)]
        found = []
        for (node, inner), weight, part in zip(
            rounds, self.law.probabilities, self.law.parts, strict=True
        ):
            found.append(Miss(abs(self.value(node.weight, inner).item() - weight), node.span.line))
            if part:
                found.append(check(law=part).body(node.body, inner))
        return found


def _relative_miss(sides: Array, relation: str, size: Array) -> float:
    excess = -margin(sides[0], relation, sides[1])
    return float(breaches(excess, relation, size + 1e-300).max(initial=0.0))
