"""By how much a model's statements fail at given decisions, and how large their terms are.

Only what needs no optimisation is evaluated: deterministic statements, and those about one block
whose scenarios are listed, with means and CVaR if its probabilities are given too.
"""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from droc.certificate.check.batches import BatchInterpreter, NotEvaluated
from droc.certificate.check.distributions import Discrete
from droc.certificate.check.functions import normalised, power
from droc.certificate.check.interpreter import Names, Nature, Unchecked, World, operand_of
from droc.certificate.check.penalties import define_penalties
from droc.certificate.check.relations import (
    Relation,
    links,
)
from droc.certificate.check.script import Script
from droc.ir.arrays import Array
from droc.ir.model import Model
from droc.ir.source import Span
from droc.syntax import tree

_CONTINUOUS = ("continuous", None)
# How many leading arguments of each function must be non-negative.
_NONNEGATIVE = {"sqrt": 1, "log": 1, "geo_mean": 1, "rel_entr": 2}


@dataclass(frozen=True, eq=False)
class Residual:
    """`value` is to be at most zero ("<="), zero ("==") or negative semidefinite ("<<").

    `size` sums the sizes of its terms, and `inexact` those of the terms that hold a continuous
    decision, which a solver finds only to within its tolerance.
    """

    value: Array
    relation: str
    size: Array
    inexact: Array
    span: Span


# By the place in the statement, which is the same at all decisions.
Residuals = dict[Hashable, Residual]


class _Interpreter(BatchInterpreter):
    """Takes an argument outside its function's domain at the edge, and lists it in `domains`."""

    def __init__(self, world: World, loaded: Mapping[int, Array]) -> None:
        super().__init__(world, loaded)
        self.domains: Residuals = {}
        self.forms.update(sup=self.extreme, inf=self.extreme)
        self._nodes[tree.Power] = self._power

    def outcome(self, block: int, places: Array) -> Array:
        if block not in self.world.outcomes:
            raise NotEvaluated
        self.refuse_in_batch()
        return super().outcome(block, places)

    def arguments(self, node: tree.Call, names: Names) -> tuple[list[Array], dict[str, Array]]:
        count = _NONNEGATIVE.get(node.function.id)
        if not count or node.keywords:
            return super().arguments(node, names)
        inside = [self._nonnegative(arg, names) for arg in node.args[:count]]
        return [*inside, *(self.value(arg, names) for arg in node.args[count:])], {}

    def _power(self, node: tree.Power, names: Names) -> Array:
        exponent = self.value(node.exponent, names)
        base = self._nonnegative if (exponent % 1).all() else self.value
        return power(base(node.base, names), exponent)

    def _nonnegative(self, node: tree.Node, names: Names) -> Array:
        value, marks = self.watched(partial(self.value, node, names))
        self.marks |= marks
        size = _size(value)
        self.domains[names.key(node)] = Residual(-value, "<=", size, 0 * size, node.span)
        return np.maximum(value, 0)

    def extreme(self, node: tree.Call, names: Names) -> Array:
        # In a batch the last axis runs over rounds, and `outcome` has refused.
        return self.value(operand_of(node), names) if self.width else super().extreme(node, names)

    def _mean(
        self, node: tree.Expectation | tree.Probability, operand: tree.Node, names: Names
    ) -> Array:
        # A probability jumps at the edge of its event, which is where an optimum lies.
        self._needs_law(isinstance(node, tree.Expectation) and node.given is None)
        return super()._mean(node, operand, names)

    def _risk(self, node: tree.Call, names: Names) -> Array:
        self._needs_law(node.function.id == "CVaR")
        return super()._risk(node, names)

    def _needs_law(self, is_cheap: bool) -> None:
        if not (is_cheap and self.world.nature.laws):
            raise NotEvaluated
        self.refuse_in_batch()


class Statements(Script):
    """The bounds, constraints and objective of a model, at decisions that `move_to` sets."""

    interpreter: _Interpreter

    def __init__(self, model: Model) -> None:
        super().__init__(model, np.zeros(0), _Interpreter)
        define_penalties(self)
        self._world = World({}, Nature({}))
        with suppress(Unchecked):
            self._world = next(self._finite_worlds(), self._world)
        self._whole = {
            node.declared.name.id
            for node in self.nodes
            if isinstance(node, tree.Var) and {"integer", "binary"} & set(node.kinds)
        }

    def move_to(self, values: Array) -> None:
        self.values = values
        self.interpreter.world = World(self._world.outcomes, Nature(self._world.nature.laws))

    def residuals(self, node: tree.Node) -> Residuals:
        """Those of its relations, and of the domains of the functions that it is first to call."""
        found: Residuals = {}
        self.interpreter.domains, self.interpreter.marks = found, set()
        if isinstance(node, tree.Var):
            name = node.declared.name
            bounds = list(node.bounds)
            if "binary" in node.kinds:
                bounds += [(">=", tree.Number(node.span, 0)), ("<=", tree.Number(node.span, 1))]
            own = [
                self._residual(Relation(name, *bound, self.names), node.span) for bound in bounds
            ]
        elif isinstance(node, tree.Assertion):
            names = self.names.inner(-node.span.start)
            batches = self.interpreter.batches(node.loops, names, partial(self._relations, node))
            own = [residual for batch, _ in batches for residual in batch]
        else:
            assert isinstance(node, tree.Goal)
            own = []
            self.interpreter.value(node.body, self.names)
        return found | dict(enumerate(own))

    def objective_terms(self) -> Array:
        """The terms whose sum is the objective, in its worst scenario."""
        assert self.goal and self.model.objective
        parts = [value.ravel() for value, _ in self._terms(self.goal.body, self.names, 1)]
        terms = np.array(np.broadcast_arrays(*parts))
        return np.asarray(terms[:, (self.model.objective.sense * terms.sum(axis=0)).argmax()])

    def _relations(self, node: tree.Assertion, names: Names) -> list[Residual]:
        return [self._residual(link, node.span) for link in links(node.body, names)]

    def _residual(self, link: Relation, span: Span) -> Residual:
        sign = -1 if link.relation[0] == ">" else 1
        value = size = inexact = np.zeros(1)
        for term, is_inexact in (
            *self._terms(link.left, link.names, sign),
            *self._terms(link.right, link.names, -sign),
        ):
            own = _size(term)
            value, size = value + term, size + own
            inexact = inexact + own if is_inexact else inexact
        return Residual(value, link.relation.replace(">", "<"), size, inexact, span)

    def _terms(self, node: tree.Node, names: Names, sign: int) -> Iterator[tuple[Array, bool]]:
        """The signed terms of a sum, and whether each holds a continuous decision."""
        if isinstance(node, tree.Negation):
            yield from self._terms(node.operand, names, -sign)
        elif isinstance(node, tree.Chain) and node.operators[0] in "+-":
            for operator, operand in zip(("+", *node.operators), node.operands, strict=True):
                yield from self._terms(operand, names, sign if operator == "+" else -sign)
        else:
            value, marks = self.interpreter.watched(partial(self.interpreter.value, node, names))
            self.interpreter.marks |= marks
            yield sign * value, _CONTINUOUS in marks

    def _decision(self, name: str) -> Array:
        if name not in self._whole:
            self.interpreter.marks.add(_CONTINUOUS)
        return super()._decision(name)

    def _finite_worlds(self) -> Iterator[World]:
        """One for each block of a single variable that lists scenarios which can all occur."""
        for number, (node, block) in enumerate(zip(self.blocks, self.model.blocks, strict=True)):
            facts = [part for part in node.body if not isinstance(part, tree.Param | tree.Let)]
            laws = [
                fact.law
                for fact in facts
                if isinstance(fact, tree.Membership)
                and isinstance(fact.target, tree.Name)
                and not fact.loops
            ]
            if len(block.variables) > 1 or len(laws) != 1 or not isinstance(laws[0], tree.Call):
                continue
            kind = laws[0].function.id
            # Other facts may rule out a scenario, unless its probability is given.
            if kind == "empirical" or kind == "rows" and len(facts) == 1:
                points, weights = self._scenarios(node, laws[0], len(block.ids))
                law = Discrete(block.variables, weights, points)
                known = {number: law} if kind == "empirical" else {}
                yield World({number: points[weights > 0].T}, Nature(known))

    def _scenarios(self, node: tree.Random, law: tree.Call, width: int) -> tuple[Array, Array]:
        names = self.names.inner()
        for part in node.body:
            if isinstance(part, tree.Param | tree.Let):
                self.declare(part, names)
        given = self.interpreter.named(law, names, "Y", "weights")
        points = given["Y"].reshape(-1, width)
        return points, normalised(given.get("weights"), len(points))


def _size(value: Array) -> Array:
    return np.where(np.isfinite(value), np.abs(value), 0.0)
