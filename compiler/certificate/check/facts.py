"""How far a distribution is from meeting the facts of a `random` block, as they are written.

A miss is relative to the size of its fact: the most that the two sides differ by under a few
distributions of the block's own scale.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from droc.certificate.check import distances, shapes
from droc.certificate.check.distributions import Discrete, Law, Mixture
from droc.certificate.check.functions import entries, lifted
from droc.certificate.check.interpreter import Names
from droc.certificate.check.script import Script, comparisons, slack_of
from droc.ir.arrays import Array
from droc.syntax import tree

# The least size of a fact about probabilities; and of any, as a share of its sides.
_PROBABILITY = 0.05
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


class _Checker:
    """For one regime. `rows` has the finite supports in force, by their sorted columns."""

    def __init__(
        self, script: Script, block: int, law: Law, surely: bool, rows: dict[tuple[int, ...], Array]
    ) -> None:
        self.script, self.interpreter, self.block = script, script.interpreter, block
        self.law, self.surely, self.rows = law, surely, dict(rows)
        self.scale = script.model.blocks[block].scale
        self.world = script.under({block: law}, {block: law.extremes()})
        self._radius = 0.0

    def body(self, body: tuple[tree.Node, ...], outer: Names) -> Miss:
        names, interpreter = outer.inner(), self.interpreter
        saved = interpreter.forms
        interpreter.forms = dict.fromkeys(
            (*distances.DIVERGENCES, *distances.STATISTICS), self._distance
        )
        interpreter.forms |= {"prob": self._prob, "wasserstein": self._wasserstein}
        try:
            with interpreter.within(self.world):
                for node in body:
                    self._declare(node, names)
                laws = [node for node in body if isinstance(node, tree.Membership)]
                sizes: list[tuple[float, tree.Node]] = [
                    (self._membership(node, names), node) for node in laws
                ]
                sizes += [(size, node) for node in body for size in self._misses(node, names)]
                found = [Miss(_number(size), node.span.line) for size, node in sizes]
                found += self._regimes([n for n in body if isinstance(n, tree.Regime)], names)
        finally:
            interpreter.forms = saved
        error = max([self.world.nature.error, *(miss.quadrature for miss in found)])
        return replace(max(found, default=Miss()), quadrature=error)

    def _declare(self, node: tree.Node, names: Names) -> None:
        if isinstance(node, tree.Param | tree.Let):
            self.script.declare(node, names)
        elif isinstance(node, tree.Var):
            shape = [round(self._value(size, names).item()) for size in node.declared.shape or ()]
            value = lifted(self.law.unknowns.get(node.declared.name.id, np.zeros(shape)))
            names.values[node.declared.name.id] = partial(self._unknown, value)

    def _unknown(self, value: Array) -> Array:
        self.interpreter.marks.add(("unknown", float(np.abs(value).max())))
        return value

    def _value(self, node: tree.Node, names: Names) -> Array:
        return self.interpreter.watched(partial(self.interpreter.value, node, names))[0]

    def _misses(self, node: tree.Node, names: Names) -> Iterator[float]:
        if isinstance(node, tree.Var) and not self.surely:
            for relation, bound in node.bounds:
                yield self._relation(node.declared.name, relation, bound, names)
        if not isinstance(node, tree.Assertion):
            return
        for inner in self.interpreter.rounds(node.loops, names):
            for fact in comparisons(node.body):
                if isinstance(fact, tree.Comparison):
                    links = zip(fact.operands, fact.relations, fact.operands[1:], strict=False)
                    yield from (self._relation(*link, inner) for link in links)
                elif isinstance(fact, tree.Call) and not self.surely:
                    columns, rest = self._subject(fact, inner)
                    check = shapes.CHECKS[fact.function.id]
                    yield check(self.law, columns, self.scale[columns], *rest[0], **rest[1])

    def _relation(self, left: tree.Node, relation: str, right: tree.Node, names: Names) -> float:
        interpreter = self.interpreter

        def sides() -> Array:
            return np.stack(
                np.broadcast_arrays(interpreter.value(left, names), interpreter.value(right, names))
            )

        for ball, radius in ((left, right), (right, left)):
            if isinstance(ball, tree.Call) and ball.function.id == "wasserstein":
                self._radius = self._value(radius, names).item()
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
            found.append(Miss(abs(self._value(node.weight, inner).item() - weight), node.span.line))
            if part:
                found.append(check(law=part).body(node.body, inner))
        return found

    def _subject(
        self, node: tree.Call, names: Names
    ) -> tuple[Array, tuple[list[Array], dict[str, Array]]]:
        """The columns of a call's random variable, and its other arguments."""
        subject, rest = split_subject(node)
        args, keywords = self.interpreter.arguments(rest, names)
        plain = [arg[..., 0] for arg in args], {k: arg[..., 0] for k, arg in keywords.items()}
        return self._columns(subject, names), plain

    def _columns(self, node: tree.Node, names: Names) -> Array:
        numbers = np.arange(len(self.scale), dtype=float)[:, None]
        outcomes = {**self.world.outcomes, self.block: numbers}
        with self.interpreter.within(replace(self.world, outcomes=outcomes)):
            return np.asarray(self._value(node, names).ravel().round().astype(np.int64))

    def _membership(self, node: tree.Membership, names: Names) -> float:
        assert isinstance(node.law, tree.Call)
        columns, law = self._columns(node.target, names), node.law
        if law.function.id == "sos_density":
            reference = law.args[0]
            assert isinstance(reference, tree.Call)
            stated = self._named(reference, names, shapes.REFERENCES[reference.function.id])
            degrees = self._named(replace(law, args=law.args[1:]), names, ("degree", "steps"))
            check = shapes.in_reference if self.surely else shapes.density
            return check(self.law, columns, reference.function.id, stated, degrees)
        given = self._named(law, names, ("Y", "weights"))
        rows = given["Y"].reshape(-1, len(columns))
        key = tuple(sorted(columns.tolist()))
        self.rows[key] = rows
        weights = None if law.function.id == "rows" else normalised(given.get("weights"), len(rows))
        if self.surely:
            possible = rows if weights is None else rows[weights > 0]
            gaps = np.abs(possible - self.law.points[0, columns]) / self.scale[columns]
            return float(gaps.max(axis=1).min())
        p, points, row = _on_rows(self.law, key)
        off = np.abs(points[:, columns] - rows[row]) / self.scale[columns] if len(p) else np.ones(1)
        wrong = 0 if weights is None else np.abs(np.bincount(row, p, len(rows)) - weights).sum()
        return float(max(off.max(), wrong, abs(p.sum() - 1)))

    def _named(self, node: tree.Call, names: Names, order: tuple[str, ...]) -> dict[str, Array]:
        args, keywords = self.interpreter.arguments(node, names)
        found = dict(zip(order, args, strict=False)) | keywords
        return {name: value[..., 0] for name, value in found.items()}

    def _probabilities(self, subject: tree.Node, names: Names) -> tuple[Array, Array]:
        key = tuple(sorted(self._columns(subject, names).tolist()))
        p, _, row = _on_rows(self.law, key)
        self.interpreter.marks.add(("floor", _PROBABILITY))
        return np.bincount(row, p, len(self.rows[key])), self.rows[key]

    def _prob(self, node: tree.Call, names: Names) -> Array:
        return lifted(self._probabilities(split_subject(node)[0], names)[0])

    def _distance(self, node: tree.Call, names: Names) -> Array:
        name, (subject, rest) = node.function.id, split_subject(node)
        p, rows = self._probabilities(subject, names)
        if name in distances.DIVERGENCES:
            given = self._named(rest, names, ("q", "theta"))
            theta = float(given.get("theta", 0))
            return lifted(distances.divergence(name, p, self._centre(given, len(p)), theta))
        given = self._named(rest, names, ("q", "by") if name == "ks" else ("by",))
        order = given.get("by", rows[:, 0]).argsort(kind="stable")
        return lifted(distances.statistic(name, p[order], self._centre(given, len(p))[order]))

    def _centre(self, given: dict[str, Array], count: int) -> Array:
        """Constants that sum to 1 up to round-off are normalised; unknowns need not sum to 1."""
        q = np.broadcast_to(given.get("q", np.full(1, 1 / count)).ravel(), count).clip(0)
        return np.asarray(q / q.sum() if abs(q.sum() - 1) <= 1e-6 else q)

    def _wasserstein(self, node: tree.Call, names: Names) -> Array:
        if self.surely:
            return lifted(0.0)
        subject, rest = split_subject(node)
        given = self._named(rest, names, ("Y", "norm", "order", "weights"))

        def image(points: Array) -> tuple[Array, list[Array]]:
            outcomes = {**self.world.outcomes, self.block: points.T}
            with self.interpreter.within(replace(self.world, outcomes=outcomes)):
                return entries(self._value(subject, names)), []

        nodes = self.law.nodes(image)
        samples = given["Y"].reshape(-1, len(nodes.values))
        q = normalised(given.get("weights"), len(samples))
        norm, order = float(given.get("norm", 2)), float(given.get("order", 1))
        spread = float(samples.std(axis=0).max())
        self.interpreter.marks.add(("floor", spread))
        enough = self._radius + 5e-7 * max(self._radius, spread)
        mine = nodes.values.T, nodes.weights
        return lifted(distances.wasserstein(*mine, samples, q, norm, order, enough))


def _number(size: float) -> float:
    return np.inf if np.isnan(size) else float(size)


def split_subject(node: tree.Call) -> tuple[tree.Node, tree.Call]:
    """A fact's random variable, and the call without it."""
    if node.args:
        return node.args[0], replace(node, args=node.args[1:])
    others = tuple(pair for pair in node.keywords if pair[0].id != "z")
    return next(v for k, v in node.keywords if k.id == "z"), replace(node, keywords=others)


def normalised(given: Array | None, count: int) -> Array:
    weights = np.ones(count) if given is None else np.broadcast_to(given.ravel(), count)
    return np.asarray(weights / weights.sum())


def _on_rows(law: Law, key: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """The mass, the point and the row of each atom that claims to be a row of this support."""
    if isinstance(law, Discrete) and key in law.scenarios:
        return law.probabilities, law.points, law.scenarios[key]
    found = [(np.zeros(0), law.points[:0], np.zeros(0, dtype=np.int64))]
    for weight, part in zip(law.probabilities, getattr(law, "parts", ()), strict=False):
        if part:
            p, points, row = _on_rows(part, key)
            found.append((weight * p, points, row))
    p, points, row = (np.concatenate(column) for column in zip(*found, strict=True))
    return p, points, row


def _relative_miss(sides: Array, relation: str, size: Array) -> float:
    size = np.broadcast_to(size, sides.shape[1:]) + 1e-300
    if relation in ("<<", ">>") and size.ndim == 3:
        root = np.sqrt(size.diagonal().T + 1e-12 * size.max())
        size = root[:, None] * root
    return _number(np.max(-slack_of(sides[0] / size, relation, sides[1] / size), initial=0.0))
