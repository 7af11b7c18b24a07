"""Names, and the evaluation of expression nodes."""

from collections import ChainMap, Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from droc import limits
from droc.atoms.table import BUILT_IN, GROUP
from droc.frontend import conditions, functions, operators
from droc.frontend.batching import Batching, walk
from droc.frontend.calls import call
from droc.frontend.matrix_uses import MatrixUses
from droc.frontend.naming import Naming, Quoted
from droc.frontend.predicates import compared, predicate
from droc.frontend.values import Joined, Numeric, Value, constant, numeric, settled, stacked, whole
from droc.ir.arrays import Array
from droc.ir.errors import DrocError, LimitError, ModelError, did_you_mean
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.plugins import plugins
from droc.ir.source import Span
from droc.ir.symbols import Origin
from droc.syntax import tree

CONSTANTS = {"pi": np.asarray(np.pi), "inf": np.asarray(np.inf)}
_LONGEST_RUNNING_SUM = 64


@dataclass(frozen=True, eq=False)
class UserFunction:
    definition: tree.Let
    values: ChainMap[str, Value]
    functions: ChainMap[str, "UserFunction"]

    @cached_property
    def calls(self) -> int:
        """The calls of other such functions that one call of this leads to, loops aside."""
        calls = (node for node in walk(self.definition.body) if isinstance(node, tree.Call))
        called = (self.functions.get(node.function.id) for node in calls)
        return sum(1 + function.calls for function in called if function)


class Evaluator:
    """`forms` are calls that need their syntax or their context; `nodes` likewise."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.symbols = model.symbols
        self.matrices = MatrixUses(model)
        self.naming = Naming(model, self._is_entrywise)
        self.values: ChainMap[str, Value] = ChainMap()
        self.functions: ChainMap[str, UserFunction] = ChainMap()
        self.forms: ChainMap[str, Callable[[tree.Call], Value]] = ChainMap()
        self.declared: ChainMap[tuple[bool, str], Span] = ChainMap()
        self.suprema: Counter[int] = Counter()  # calls of each `sup`, by where it starts
        self.batched_events: set[int] = set()  # P[...] whose entries are members of a family
        self.in_let = False
        self.in_facts = False
        self.statement: Span | None = None
        self.label: str | None = None
        self._rounds = self._calls = self._depth = 0
        self._pending = 1
        self.nodes: dict[type, Callable[[Any], Value]] = {
            tree.Number: lambda node: np.asarray(node.value),
            tree.Text: Quoted.of,
            tree.Name: self._name,
            tree.ListOf: lambda node: stacked([self.numeric(item) for item in node.items]),
            tree.Generator: self._generator,
            tree.Negation: lambda node: _negated(self.numeric(node.operand)),
            tree.Chain: self._chain,
            tree.Power: self._power,
            tree.Transpose: lambda node: self.numeric(node.operand).T,
            tree.Index: self._index,
            tree.Call: self._call,
            tree.Comparison: self._comparison,
            tree.Logical: lambda node: self._joined(node.operator, node.operands),
            tree.Not: lambda node: self._joined("not", (node.operand,)),
        }

    def close(self) -> None:
        """Break the cycles that would keep a large model alive until the collector runs."""
        self.naming.close()
        self.nodes.clear()
        self.forms.clear()

    def evaluate(self, node: tree.Node) -> Value:
        self._depth += 1
        try:
            if self._depth > limits.EVALUATION_DEPTH:
                limits.enforce(
                    self._depth,
                    limits.EVALUATION_DEPTH,
                    "the depth of expressions inside `let` functions",
                )
            value = self.nodes[type(node)](node)
            value = self.matrices.settled(node, value) if self.matrices.uses else value
            if self.naming.is_active:
                self.naming.follow(node, value)
            return value
        except DrocError as error:
            error.span = error.span or node.span
            raise
        finally:
            self._depth -= 1

    def numeric(self, node: tree.Node) -> Numeric:
        value = self.evaluate(node)
        if isinstance(value, np.ndarray | Expr):
            return value
        with placed(node.span):
            return numeric(value)

    def mark(self, span: Span) -> None:
        """Name the source of the atoms that are built next."""
        self.symbols.origin = Origin(span, self.in_let or self.in_facts)

    def declare(self, name: tree.Name, value: Value | UserFunction) -> None:
        is_function = isinstance(value, UserFunction)
        if (earlier := self.declared.get((is_function, name.id))) is not None:
            raise ModelError(f"`{name.id}` is already declared, on line {earlier.line}", name.span)
        self.declared[is_function, name.id] = name.span
        if isinstance(value, UserFunction):
            self.functions[name.id] = value
        else:
            self.values[name.id] = value

    def define(self, let: tree.Let) -> None:
        if let.parameters is not None:
            names = [parameter.id for parameter in let.parameters]
            if len(set(names)) < len(names):
                raise ModelError(f"`{let.name.id}` has two parameters of one name", let.name.span)
            # Only what is declared by now is in sight, which also rules out recursion.
            function = UserFunction(
                let, ChainMap(dict(self.values)), ChainMap(dict(self.functions))
            )
            limits.enforce(
                function.calls, limits.LET_CALLS, "calls of `let` functions", let.name.span
            )
            self.declare(let.name, function)
            return
        self.in_let = True
        value = self.evaluate(let.body)
        self.in_let = False
        self.declare(let.name, value)
        self.naming.bind(let, value, self.naming.of(let.body))

    @contextmanager
    def nested(self) -> Iterator[None]:
        """A scope whose declarations end with it."""
        saved = self.values, self.functions, self.declared, self.forms
        self.values, self.functions, self.declared, self.forms = (m.new_child() for m in saved)  # type: ignore[assignment]
        try:
            yield
        finally:
            self.values, self.functions, self.declared, self.forms = saved

    def rounds(self, loops: tuple[tree.Loop, ...]) -> Iterator[None]:
        """Bind the loops' names to each combination of their values in turn."""
        if not loops:
            yield
            return
        loop = loops[0]
        items = self._items(loop)
        count, axes = items.shape[0], self.naming.of(loop.values)[1:]
        around = self._pending
        with self.nested():
            self.declare(loop.name, np.zeros(()))
            own = self.values.maps[0]
            for k in range(count):
                self._pending = around * (count - k)
                own[loop.name.id] = settled(items[k]) if isinstance(items, Expr) else items[k, ...]
                self.naming.bind(loop, own[loop.name.id], axes)
                if self._passes(loop):
                    yield from self.rounds(loops[1:])
        self._pending = around

    def _passes(self, loop: tree.Loop, at_once: bool = False) -> Array:
        if loop.condition is None:
            return np.ones((), dtype=bool)
        with placed(loop.condition.span):
            return conditions.holds(loop.condition, self.evaluate, at_once)

    def at_once(
        self, loops: tuple[tree.Loop, ...], nodes: Sequence[tree.Node]
    ) -> list[Numeric] | None:
        """Each node's values over a whole family of scalars; None if it must go round by round."""
        names, spent = [loop.name.id for loop in loops], (self._rounds, self._pending)
        batching = Batching(names, self.functions, self._is_entrywise, self._axes)
        condition, around = loops[-1].condition if loops else None, self.batched_events
        scalars = [*nodes, *(conditions.operands(condition) if condition else ())]
        try:
            if loops and all(map(batching.is_scalar, scalars)):
                columns, self.batched_events = self._columns(loops), batching.events
                if columns and (found := self._on_columns(loops, columns, nodes)):
                    return found
        except LimitError:
            raise
        except DrocError:
            pass  # the loop will meet the same fault, and name it more exactly
        finally:
            self.batched_events = around
        self._rounds, self._pending = spent
        return None

    def _on_columns(
        self, loops: tuple[tree.Loop, ...], columns: list[Array], nodes: Sequence[tree.Node]
    ) -> list[Numeric]:
        """With each loop's name bound to its column. Empty if no round passes the last `if`."""
        with self.nested():
            for loop, column in zip(loops, columns, strict=True):
                self.declare(loop.name, column)
            kept = np.broadcast_to(self._passes(loops[-1], at_once=True), columns[0].shape)
            for loop, column in zip(loops, columns, strict=True):
                self.values[loop.name.id] = column[kept]
            shape = (int(np.count_nonzero(kept)),)
            found = [self.numeric(node) for node in nodes] if kept.any() else []
        return [
            v.broadcast(shape) if isinstance(v, Expr) else np.broadcast_to(v, shape) for v in found
        ]

    def _axes(self, node: tree.Node) -> int:
        return 0 if isinstance(node, tree.Text) else self.numeric(node).ndim

    def _is_entrywise(self, name: str) -> bool:
        if name in self.forms:
            return name in BUILT_IN and BUILT_IN[name].as_minimum is not None
        return bool((function := functions.find(name)) and function.is_entrywise)

    def _columns(self, loops: tuple[tree.Loop, ...]) -> list[Array]:
        """The value of each loop's name in each round, if those are all single numbers."""
        rows: list[Array] = []
        for _ in self.rounds(loops[:-1]):
            outer = [self.values[loop.name.id] for loop in loops[:-1]]
            given = [
                constant(value, "a loop's value") for value in (*outer, self._items(loops[-1]))
            ]
            if any(value.ndim for value in given[:-1]) or given[-1].ndim != 1:
                raise ModelError("a loop's value is not a number")
            rows.append(np.array(np.broadcast_arrays(*given)))
        table = np.hstack(rows) if rows else np.zeros((0, 0))
        return list(table) if table.size else []

    def _items(self, loop: tree.Loop) -> Numeric:
        items = self.numeric(loop.values)
        if not items.shape:
            raise ModelError(
                "`for` runs over an array, not a scalar", loop.values.span, "write range(n)"
            )
        # What is left of the loops around this one will take about as many rounds each.
        expected = self._rounds + items.shape[0] * self._pending
        limits.enforce(expected, limits.EXPANSIONS, "rounds of `for`", loop.span)
        self._rounds += items.shape[0]
        return items

    def arguments(self, node: tree.Call) -> tuple[list[Value], dict[str, Value]]:
        keywords = {name.id: self.evaluate(value) for name, value in node.keywords}
        if len(keywords) < len(node.keywords):
            raise ModelError(f"`{node.function.id}` is given one argument twice", node.span)
        return [self.evaluate(arg) for arg in node.args], keywords

    def apply(self, function: UserFunction, args: list[Value], use: Span) -> Value:
        let = function.definition
        names = [parameter.id for parameter in let.parameters or ()]
        if len(args) != len(names):
            raise ModelError(
                f"`{let.name.id}` takes {len(names)} arguments, but is given {len(args)}", use
            )
        self._calls += 1
        limits.enforce(
            self._calls + function.calls, limits.LET_CALLS, "calls of `let` functions", use
        )
        saved = self.values, self.functions, self.declared, self.in_let
        self.values = function.values.new_child(dict(zip(names, args, strict=True)))
        self.functions, self.declared, self.in_let = function.functions, ChainMap(), True
        try:
            return self.evaluate(let.body)
        except DrocError as error:
            error.notes = [*error.notes[:3], f"used on line {use.line}: {use.excerpt}"]
            raise
        finally:
            self.values, self.functions, self.declared, self.in_let = saved

    def _name(self, node: tree.Name) -> Value:
        for scope in self.values.maps:
            if node.id in scope:
                return scope[node.id]
        if node.id in CONSTANTS:
            return CONSTANTS[node.id]
        if node.id in self.functions or node.id in self.forms or functions.find(node.id):
            raise ModelError(
                f"`{node.id}` is a function, and no value has that name",
                hint=f"call it: {node.id}(...)",
            )
        hint = did_you_mean(node.id, self.values) or "a name must be declared before it is used"
        raise ModelError(f"unknown name `{node.id}`", hint=hint)

    def _generator(self, node: tree.Generator) -> Numeric:
        if found := self.at_once(node.loops, [node.item]):
            return found[0]
        return stacked([self.numeric(node.item) for _ in self.rounds(node.loops)])

    def _chain(self, node: tree.Chain) -> Numeric:
        values: Iterator[Numeric] = map(self.numeric, node.operands)
        if len(node.operands) > _LONGEST_RUNNING_SUM and node.operators[0] in "+-":
            terms = list(values)
            if len({term.shape for term in terms} - {()}) <= 1:
                return self._pairwise_sum(terms, ("+", *node.operators))
            values = iter(terms)
        result = next(values)
        for operator, operand, right in zip(node.operators, node.operands[1:], values, strict=True):
            result = self._binary(node, operator, result, operand, right)
        return result

    def _pairwise_sum(self, terms: list[Numeric], signs: Sequence[str]) -> Numeric:
        """A running sum would copy all the earlier terms for each new one."""
        terms = [t if sign == "+" else _negated(t) for t, sign in zip(terms, signs, strict=True)]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            sums = [operators.binary(self.symbols, "+", a, b) for a, b in pairs]
            terms = sums + terms[2 * len(sums) :]
        return terms[0]

    def _power(self, node: tree.Power) -> Numeric:
        base, exponent = self.numeric(node.base), self.numeric(node.exponent)
        return self._binary(node, "^", base, node.exponent, exponent)

    def _binary(
        self, node: tree.Node, operator: str, left: Numeric, operand: tree.Node, right: Numeric
    ) -> Numeric:
        """One step of the node, which ends with `operand`."""
        span = Span(node.span.source, node.span.start, operand.span.end)
        if operator not in "+-":
            self.mark(span)
        try:
            return operators.binary(self.symbols, operator, left, right)
        except DrocError as error:
            error.span = error.span or span
            raise

    def _index(self, node: tree.Index) -> Numeric:
        target = self.numeric(node.target)
        parts = [self._subscript(node, axis) for axis in range(len(node.subscripts))]
        subscripts = [subscript for subscript, _ in parts]
        name = node.target.id if isinstance(node.target, tree.Name) else node.target.span.excerpt
        result = operators.indexed(target, subscripts, name)
        if self.naming.is_active and result.shape:
            self.naming.indexed(node, subscripts, [by_name for _, by_name in parts])
        return result

    def _subscript(self, outer: tree.Index, axis: int) -> tuple[Any, bool]:
        """A slice, a position or an array of them; and whether it was given by name."""
        node = outer.subscripts[axis]
        if isinstance(node, tree.Slice):
            parts = (node.start, node.stop, node.step)
            ends = [
                None if p is None else whole(self.evaluate(p), "the end of a slice") for p in parts
            ]
            if ends[2] == 0:
                raise ModelError("the step of a slice cannot be 0", node.span)
            return slice(*ends), False

        def position(item: tree.Node) -> tuple[Value, bool]:
            if not isinstance(value := self.evaluate(item), Quoted):
                return value, False
            with placed(item.span):
                return np.asarray(float(self.naming.position(outer, axis, value))), True

        if isinstance(node, tree.ListOf) and node.items:
            values, named = zip(*map(position, node.items), strict=True)
            found, by_name = stacked([numeric(value) for value in values]), all(named)
            index = constant(found, "an index")
        else:
            value, by_name = position(node)
            index = constant(value, "an index")
        if not index.shape:
            return whole(index, "an index"), by_name
        if not (np.abs(index - index.round()) < 1e-9).all():
            raise ModelError("an index must be a whole number", node.span)
        return index.round().clip(-1e15, 1e15).astype(np.int64), by_name

    def _call(self, node: tree.Call) -> Value:
        name = node.function.id
        if name in self.functions:
            if node.keywords:
                raise ModelError(f"`{name}` takes its arguments by position")
            own, args = self.functions[name], self.arguments(node)[0]
            for arg, value in zip(node.args, args, strict=True):
                self.naming.bind(arg, value, self.naming.of(arg))
            result = self.apply(own, args, node.span)
            self.naming.forward(node, self.naming.of(own.definition.body))
            return result
        if name in self.forms:
            return self.forms[name](node)
        if (function := functions.find(name)) is None:
            if name in plugins("droc.structures"):
                return self.forms[""](node)  # the reader of any fact
            known = [*self.functions, *self.forms, *functions.FUNCTIONS, *plugins(GROUP)]
            hint = (
                f"to index `{name}`, write {name}[...]"
                if name in self.values
                else did_you_mean(name, known)
            )
            raise ModelError(f"unknown function `{name}`", node.function.span, hint)
        args, keywords = self.arguments(node)
        lone = node.args[0] if len(node.args) == 1 else None
        if (
            name in functions.OVER_GENERATORS
            and isinstance(lone, tree.Generator)
            and not lone.listed
        ):
            keywords.setdefault("axis", np.zeros(()))
        self.mark(node.span)
        return settled(call(name, function.build, self.symbols, args, keywords))

    def _comparison(self, node: tree.Comparison) -> Value:
        sides = [self.numeric(operand) for operand in node.operands]
        parts = tuple(map(compared, sides, node.relations, sides[1:]))
        return parts[0] if len(parts) == 1 else Joined("and", parts)

    def _joined(self, operator: str, operands: tuple[tree.Node, ...]) -> Joined:
        return Joined(operator, tuple(predicate(self.evaluate(operand)) for operand in operands))


@contextmanager
def placed(span: Span) -> Iterator[None]:
    """Give this place to an error that has none."""
    try:
        yield
    except DrocError as error:
        error.span = error.span or span
        raise


def _negated(value: Numeric) -> Numeric:
    return -value if isinstance(value, Expr) else np.asarray(-value)
