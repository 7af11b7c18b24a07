"""The meaning of an expression: plain NumPy on the syntax tree.

Nothing here comes from the front end, the algebra or the passes. A `let` is evaluated where it is
used, since a functional evaluates its operand at outcomes of its own choice.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from droc.certificate.check import risk_measures
from droc.certificate.check.distributions import Law
from droc.certificate.check.functions import (
    BRANCHES,
    FUNCTIONS,
    OPERATORS,
    entries,
    lifted,
    matmul,
    power,
    stacked,
    transposed,
    whole,
)
from droc.certificate.check.plugin_functions import plugin_function
from droc.ir.arrays import Array
from droc.ir.errors import DrocError
from droc.ir.tolerances import SUM_ERROR
from droc.syntax import tree

# What a value was seen to depend on: a kind, and the number of a block or the key of a `sup`.
Mark = tuple[str, Hashable]

_THRESHOLD_ROUNDS = 14
_DEEPEST = 12
_RISK_MEASURES = {*risk_measures.PLAIN, *risk_measures.WITH_TAIL, *risk_measures.WITH_UTILITY}


class Unchecked(DrocError):
    """A function or a fact has no definition in the checker."""

    def __init__(self, node: tree.Node) -> None:
        text = node.function.id if isinstance(node, tree.Call) else node.span.excerpt
        super().__init__(
            f"`{text}` cannot be checked, since no check is installed for it", node.span
        )


@dataclass(frozen=True, eq=False)
class Functional:
    """One use of a functional. A conditional mean has its event in `given`, under `given_key`."""

    name: str
    operand: Callable[[], Array]
    tails: Array | None = None
    utility: Callable[[Array], Array] | None = None
    given: Callable[[], Array] | None = None
    given_key: Hashable = None


@dataclass(eq=False)
class Nature:
    """A distribution for each block, with the functionals that are already known under it."""

    laws: Mapping[int, Law]
    known: dict[Hashable, tuple[Array, set[Mark]]] = field(default_factory=dict)
    error: float = 0.0  # the largest relative error that a quadrature has owned up to
    asked: dict[Hashable, Functional] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class World:
    """`outcomes` has, for each block, a row for each of its entries and a column for each outcome.

    An event holds if it fails by no more than `leeway`.
    """

    outcomes: Mapping[int, Array]
    nature: Nature
    leeway: float = 0.0
    branches: list[Array] | None = None  # collects on which side of each kink the outcomes lie
    margins: list[Array] | None = None  # collects by how much each comparison fails


class Lazy:
    """A value that is computed once in each world, or once for all if it depends on none."""

    def __init__(self, interpreter: "Interpreter", compute: Callable[[], Array]) -> None:
        self._interpreter, self._compute = interpreter, compute
        self._last: tuple[World, Array, set[Mark]] | None = None

    def __call__(self) -> Array:
        interpreter = self._interpreter
        if self._last is None or self._last[2] and self._last[0] is not interpreter.world:
            interpreter.depth += 1
            try:
                if interpreter.depth == _DEEPEST and self in interpreter.lets:
                    # A long chain of names is taken from its start, to spare Python's stack.
                    for earlier in interpreter.lets[: interpreter.lets.index(self)]:
                        interpreter.watched(earlier)
                self._last = interpreter.world, *interpreter.watched(self._compute)
            finally:
                interpreter.depth -= 1
        interpreter.marks |= self._last[2]
        return self._last[1]


@dataclass(frozen=True, eq=False)
class Names:
    """What is in sight. `path` tells apart the rounds of loops and the calls of functions."""

    values: dict[str, Callable[[], Array]] = field(default_factory=dict)
    functions: dict[str, tuple[tree.Let, "Names"]] = field(default_factory=dict)
    outer: "Names | None" = None
    path: tuple[int, ...] = ()

    def inner(self, *steps: int) -> "Names":
        return Names(outer=self, path=self.path + steps)

    def value(self, name: str) -> Callable[[], Array] | None:
        return self.values.get(name) or (self.outer.value(name) if self.outer else None)

    def function(self, name: str) -> "tuple[tree.Let, Names] | None":
        return self.functions.get(name) or (self.outer.function(name) if self.outer else None)

    def key(self, node: tree.Node) -> Hashable:
        return node.span.start, node.span.end, self.path


class Interpreter:
    """`forms` holds the calls whose meaning is the caller's: `sup`, `inf` and those of facts."""

    def __init__(self, world: World, loaded: Mapping[int, Array]) -> None:
        self.world, self._loaded = world, loaded
        self.marks: set[Mark] = set()
        self.lets: list[Lazy] = []  # those outside the blocks, in order
        self.depth = 0
        self.forms: dict[str, Callable[[tree.Call, Names], Array]] = {}
        self._nodes: dict[type, Callable[[Any, Names], Array]] = {
            tree.Number: lambda node, _: lifted(node.value),
            tree.Text: lambda node, _: lifted(loaded[node.span.start]),  # a name's position
            tree.Name: self._name,
            tree.ListOf: self._list,
            tree.Generator: lambda node, names: stacked(
                [self.value(node.item, inner) for inner in self.rounds(node.loops, names)]
            ),
            tree.Negation: lambda node, names: -self.value(node.operand, names),
            tree.Chain: self._chain,
            tree.Power: lambda node, names: power(
                self.value(node.base, names), self.value(node.exponent, names)
            ),
            tree.Transpose: lambda node, names: transposed(self.value(node.operand, names)),
            tree.Index: self._index,
            tree.Call: self._call,
            tree.Expectation: lambda node, names: self._mean(node, node.operand, names),
            tree.Probability: lambda node, names: self._mean(node, node.event, names),
            tree.Comparison: self._comparison,
            tree.Logical: self._logical,
            tree.Not: self._not,
        }

    def value(self, node: tree.Node, names: Names) -> Array:
        return self._nodes[type(node)](node, names)

    @contextmanager
    def within(self, world: World) -> Iterator[None]:
        saved, self.world = self.world, world
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            self.world = saved

    def watched(self, compute: Callable[[], Array]) -> tuple[Array, set[Mark]]:
        """A value and what it depends on, which is not yet added to `marks`."""
        saved, self.marks = self.marks, set()
        try:
            return compute(), self.marks
        finally:
            self.marks = saved

    def lazy(self, node: tree.Node, names: Names) -> Lazy:
        return Lazy(self, partial(self.value, node, names))

    def define(self, let: tree.Let, names: Names) -> None:
        if let.parameters is None:
            names.values[let.name.id] = value = self.lazy(let.body, names)
            if names.outer is None:
                self.lets.append(value)
        else:
            names.functions[let.name.id] = let, replace(names, functions=dict(names.functions))

    def outcome(self, block: int, places: Array) -> Array:
        self.marks.add(("outcome", block))
        return np.asarray(self.world.outcomes[block][places])

    def rounds(self, loops: tuple[tree.Loop, ...], names: Names) -> Iterator[Names]:
        if not loops:
            yield names
            return
        items = self.lazy(loops[0].values, names)
        for k in range(len(self.watched(items)[0])):
            inner = names.inner(k)
            inner.values[loops[0].name.id] = partial(_item, items, k)
            if loops[0].condition is None or self.holds(loops[0].condition, inner).item():
                yield from self.rounds(loops[1:], inner)

    def holds(self, condition: tree.Node, names: Names) -> Array:
        """Of the condition of a `for`. An operand that cannot change the result is skipped."""
        if isinstance(condition, tree.Not):
            return ~self.holds(condition.operand, names)
        if isinstance(condition, tree.Logical):
            result = np.full(1, is_and := condition.operator == "and")
            for operand in condition.operands:
                if (is_open := result == is_and).any():
                    result = np.where(is_open, self.holds(operand, names), result)
            return result
        with self.within(replace(self.world, leeway=0.0, branches=None, margins=None)):
            value = self.watched(partial(self.value, condition, names))[0]
        return np.asarray(entries(value)[0] != 0)

    def arguments(self, node: tree.Call, names: Names) -> tuple[list[Array], dict[str, Array]]:
        args = [self.value(arg, names) for arg in node.args]
        return args, {name.id: self.value(arg, names) for name, arg in node.keywords}

    def named(self, node: tree.Call, names: Names, *order: str) -> dict[str, Array]:
        """A call's arguments by name, given the names of those that may come without one."""
        args, keywords = self.arguments(node, names)
        return dict(zip(order, args, strict=False)) | keywords

    def extreme(self, node: tree.Call, names: Names) -> Array:
        """`sup` or `inf` over the outcomes of the current world."""
        value, marks = self.watched(partial(self.value, operand_of(node), names))
        self.marks |= {("law" if kind == "outcome" else kind, what) for kind, what in marks}
        worst = np.max if node.function.id == "sup" else np.min
        return np.asarray(worst(value, axis=-1, keepdims=True))

    def _name(self, node: tree.Name, names: Names) -> Array:
        found = names.value(node.id)
        return found() if found else lifted({"pi": np.pi, "inf": np.inf}[node.id])

    def _list(self, node: tree.ListOf, names: Names) -> Array:
        if node.span.start in self._loaded:  # a rounded matrix, as it was mended
            return lifted(self._loaded[node.span.start])
        return stacked([self.value(item, names) for item in node.items])

    def _chain(self, node: tree.Chain, names: Names) -> Array:
        result = self.value(node.operands[0], names)
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            result = OPERATORS[operator](result, self.value(operand, names))
        return result

    def _index(self, node: tree.Index, names: Names) -> Array:
        subscripts: list[Any] = []
        for part in node.subscripts:
            if isinstance(part, tree.Slice):
                ends = part.start, part.stop, part.step
                subscripts.append(slice(*(end and whole(self.value(end, names)) for end in ends)))
            else:
                subscripts.append(self.value(part, names)[..., 0].round().astype(np.int64))
        return np.asarray(self.value(node.target, names)[tuple(subscripts)])

    def _call(self, node: tree.Call, names: Names) -> Array:
        name = node.function.id
        if found := names.function(name):
            given = [self.lazy(arg, names) for arg in node.args]
            if "sup" in self.forms:  # worst cases are numbered in the order of the text
                for argument in given:
                    self.watched(argument)
            return self._apply(found, given, (*names.path, node.span.start))
        if name in self.forms:
            return self.forms[name](node, names)
        if name in ("load", "names"):
            return lifted(self._loaded[node.span.start])
        if name in _RISK_MEASURES:
            return self._risk(node, names)
        if exponent := _under_softplus(node, names):  # exp alone would overflow far out
            return np.asarray(np.logaddexp(0, self.value(exponent, names)))
        function = FUNCTIONS.get(name) or plugin_function(name)
        if function is None:
            raise Unchecked(node)
        args, keywords = self.arguments(node, names)
        lone = node.args[0] if len(node.args) == 1 else None
        reduces = name in ("sum", "mean", "max", "min")
        if reduces and isinstance(lone, tree.Generator) and not lone.listed:
            keywords.setdefault("axis", lifted(0))
        if self.world.branches is not None and name in BRANCHES:
            self.world.branches.append(BRANCHES[name](*args, **keywords))
        result = np.asarray(function(*args, **keywords))
        if name == "log" and np.isposinf(result).any():
            return np.where(np.isposinf(result), self._logarithm(operand_of(node), names), result)
        return result

    def _logarithm(self, node: tree.Node, names: Names) -> Array:
        """Of sums and products of exponentials, which may themselves overflow."""
        if isinstance(node, tree.Call) and node.function.id == "exp" and not names.function("exp"):
            return self.value(operand_of(node), names)
        if isinstance(node, tree.Chain) and set(node.operators) in ({"+"}, {"*"}):
            parts = stacked([self._logarithm(operand, names) for operand in node.operands])
            return np.asarray((np.logaddexp if "+" in node.operators else np.add).reduce(parts))
        return np.asarray(np.log(self.value(node, names)))

    def _apply(
        self, function: tuple[tree.Let, Names], args: list[Any], path: tuple[int, ...]
    ) -> Array:
        let, outer = function
        bound = dict(zip((p.id for p in let.parameters or ()), args, strict=True))
        return self.value(let.body, Names(bound, {}, outer, path))

    def _comparison(self, node: tree.Comparison, names: Names) -> Array:
        sides = [self.value(side, names) for side in node.operands]
        result = np.ones(1, dtype=bool)
        for a, relation, b in zip(sides, node.relations, sides[1:], strict=False):
            gap = np.where(a == b, 0.0, a - b)  # also for two infinities
            excess = gap if "<" in relation else -gap if ">" in relation else np.abs(gap)
            if self.world.margins is not None:
                self.world.margins.append(excess)
            excess = excess - self.world.leeway
            tie = SUM_ERROR * np.nan_to_num(np.abs(a) + np.abs(b), posinf=0)
            holds = excess < -tie if len(relation) == 1 else excess <= tie
            if self.world.branches is not None:
                self.world.branches.append(holds)
            result = result & (entries(holds).all(axis=0) != (relation == "!="))
        return result.astype(float)

    def _logical(self, node: tree.Logical, names: Names) -> Array:
        parts = stacked([self.value(operand, names) for operand in node.operands])
        return np.asarray(parts.min(axis=0) if node.operator == "and" else parts.max(axis=0))

    def _not(self, node: tree.Not, names: Names) -> Array:
        if not self.world.leeway:
            return 1 - self.value(node.operand, names)
        with self.within(replace(self.world, leeway=-self.world.leeway)):
            return 1 - self.value(node.operand, names)

    def _mean(
        self, node: tree.Expectation | tree.Probability, operand: tree.Node, names: Names
    ) -> Array:
        inside, mean = partial(self.value, operand, names), risk_measures.PLAIN["E"]
        asked = self.world.nature.asked
        if node.given is None:
            asked[names.key(node)] = Functional("E", inside)
            return self._functional(names.key(node), inside, mean)
        given = partial(self.value, node.given, names)
        asked[names.key(node)] = Functional(
            "E", lambda: inside() * given(), given=given, given_key=names.key(node.given)
        )
        chance = self._functional(names.key(node.given), given, mean)
        # A fact about what happens in an event holds of itself if the event never does.
        self.marks.add(("condition", chance.item()))
        joint = self._functional(names.key(node), lambda: inside() * given(), mean)
        return joint / max(chance.item(), 1e-300)

    def _risk(self, node: tree.Call, names: Names) -> Array:
        name, key = node.function.id, names.key(node)
        given = dict(zip(("X", "second"), node.args, strict=False))
        given |= {"X" if word.id == "X" else "second": arg for word, arg in node.keywords}
        loss = partial(self.value, given["X"], names)
        asked = self.world.nature.asked
        if name in risk_measures.WITH_TAIL:
            eps = self.value(given["second"], names)
            shape = np.broadcast_shapes(self.watched(loss)[0].shape[:-1], eps.shape[:-1])
            tails = np.broadcast_to(eps[..., 0], shape).ravel()
            measure = risk_measures.WITH_TAIL[name]
            asked[key] = Functional(name, lambda: loss() + 0 * eps, tails)
            return self._functional(key, asked[key].operand, lambda w, x: measure(w, x, tails))
        if name in risk_measures.WITH_UTILITY:
            function = names.function(given["second"].span.text)
            assert function is not None
            utility = partial(self._utility, function)
            with_utility = partial(risk_measures.WITH_UTILITY[name], utility=utility)
            asked[key] = Functional(name, loss, utility=utility)
            return self._functional(key, loss, with_utility, utility)
        asked[key] = Functional(name, loss)
        return self._functional(key, loss, risk_measures.PLAIN[name], square=name == "cov")

    def _utility(self, function: tuple[tree.Let, Names], x: Array) -> Array:
        return np.stack(
            [self._apply(function, [partial(np.asarray, row)], ()).ravel() for row in x]
        )

    def _functional(
        self,
        key: Hashable,
        operand: Callable[[], Array],
        measure: Callable[[Array, Array], tuple[Array, Array | None]],
        kinked: Callable[[Array], Array] | None = None,
        square: bool = False,
    ) -> Array:
        """No entry holds two blocks, so each block is taken with the others held still."""
        nature = self.world.nature
        if key not in nature.known:
            still = {block: columns[:, :1] for block, columns in self.world.outcomes.items()}
            world = replace(self.world, outcomes=still, branches=None)
            with self.within(world):
                anchor, marks = self.watched(operand)
                blocks = [block for block in still if ("outcome", block) in marks]
                found = [self._over(block, operand, measure, kinked) for block in blocks]
                value = found[0] if len(found) == 1 else measure(np.ones(1), entries(anchor))[0]
            fixed = value
            for other in found if len(found) > 1 else ():
                value = np.where(np.abs(other - fixed) <= np.abs(value - fixed), value, other)
            shape = (anchor.size, anchor.size) if square else anchor.shape[:-1]
            marks = {("law" if kind == "outcome" else kind, what) for kind, what in marks}
            nature.known[key] = value.reshape(*shape, 1), marks
        value, marks = nature.known[key]
        self.marks |= marks
        return value

    def _over(
        self,
        block: int,
        operand: Callable[[], Array],
        measure: Callable[[Array, Array], tuple[Array, Array | None]],
        kinked: Callable[[Array], Array] | None,
    ) -> Array:
        """A threshold is a kink too, so the nodes are laid again until the value settles."""
        world = self.world
        thresholds: list[Array] = []

        def integrand(points: Array) -> tuple[Array, list[Array]]:
            branches: list[Array] = []
            outcomes = {**world.outcomes, block: points.T}
            with self.within(replace(world, outcomes=outcomes, branches=branches)):
                x = entries(self.watched(operand)[0])
                x = np.broadcast_to(x, (len(x), len(points)))
                for t in thresholds:
                    branches.append(x > t[:, None])
                    if kinked:
                        kinked(x - t[:, None])
            return x, branches

        value = np.zeros(0)
        for _ in range(_THRESHOLD_ROUNDS):
            nodes = world.nature.laws[block].nodes(integrand)
            world.nature.error = max(world.nature.error, nodes.error)
            last, (value, threshold) = value, measure(nodes.weights, nodes.values)
            settled = len(thresholds) > 2 and np.allclose(value, last, 1e-10, 0)
            if threshold is None or nodes.discrete or settled:
                break
            thresholds.append(threshold)
        return value


def operand_of(node: tree.Call) -> tree.Node:
    return node.args[0] if node.args else node.keywords[0][1]


def _under_softplus(node: tree.Call, names: Names) -> tree.Node | None:
    """The u of log(1 + exp(u))."""
    match node:
        case tree.Call(args=(tree.Chain(operators=("+",), operands=terms),), keywords=()):
            for one, other in (terms, terms[::-1]) if node.function.id == "log" else ():
                if isinstance(one, tree.Number) and one.value == 1 and isinstance(other, tree.Call):
                    is_exp = other.function.id == "exp" and not names.function("exp")
                    return other.args[0] if is_exp and other.args else None
    return None


def rule(constant: Array, terms: list[tuple[Array, Array]]) -> Array:
    """A recourse decision, from its constant and pairs of coefficients and outcomes."""
    total = lifted(constant)
    for slopes, outcomes in terms:
        flat = lifted(slopes.reshape(constant.size, -1))
        total = total + matmul(flat, entries(outcomes)).reshape(*constant.shape, -1)
    return total


def _item(items: Lazy, k: int) -> Array:
    return np.asarray(items()[k])
