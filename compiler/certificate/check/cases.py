"""The worst cases of a model, each as the compiler's row and as the interpreter's expression."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from droc.certificate.check.interpreter import Mark, Names, operand_of
from droc.certificate.check.relations import (
    Relation,
    slack_of,
)
from droc.certificate.check.script import Script, label_of
from droc.ir.arrays import Array, Shape
from droc.ir.cones import Kind, triangle
from droc.ir.constraints import Constraint
from droc.ir.errors import DrocError
from droc.ir.expr import Expr
from droc.ir.model import Requirement, WorstCase
from droc.ir.source import Span
from droc.syntax import tree


@dataclass(frozen=True, eq=False)
class Entry:
    """One number, entry `index` of `quantity()`. It is `base + sign * row`, and large rows are bad.

    `limit` is what a constraint holds it to. Where the two sides of a constraint are both random,
    the quantity is their difference; for a matrix inequality it is the least eigenvalue.
    """

    label: str
    text: str
    quantity: Callable[[], Array]
    index: int
    sign: int
    base: float = 0.0
    limit: float | None = None


@dataclass(frozen=True, eq=False)
class Case:
    """Entries that are solved for together. `site` is the key of an explicit `sup` or `inf`."""

    span: Span
    entries: list[Entry]
    rows: Expr
    site: Hashable = None
    using: str | None = None
    two_sided: bool = False
    matrices: Constraint | None = None


@dataclass(eq=False)
class _Site:
    node: tree.Call
    operand: Callable[[], Array]
    statement: tree.Node
    call: int  # how often its `sup` was evaluated before
    limit: Array | None = None


class Cases:
    """`worst` has the value that each explicit worst case takes in the expressions around it."""

    def __init__(self, script: Script) -> None:
        self.script, self.model, self.interpreter = script, script.model, script.interpreter
        self.worst: dict[Hashable, Array] = {}
        self.around: list[tuple[Relation, set[Mark]]] = []  # constraints with worst cases inside
        self._sites: dict[Hashable, _Site] = {}
        self._certain: set[Hashable] = set()
        self._calls: Counter[int] = Counter()
        self._requirements: dict[int, list[Requirement]] = defaultdict(list)
        for requirement in self.model.requirements:
            assert requirement.constraint.span is not None
            self._requirements[requirement.constraint.span.start].append(requirement)
        self.interpreter.forms.update(sup=self._sup, inf=self._sup)
        with self.interpreter.within(script.under({}, {})):
            for node in script.nodes if self.model.worst_cases else ():
                self._statement = node
                self._discover(node)

    def explicit(self) -> Iterator[Case]:
        """Inner ones come first."""
        written = {(case.span.start, case.call): case for case in self.model.worst_cases}
        rounds: dict[Hashable, list[int]] = defaultdict(list)
        for site in self._sites.values():
            rounds[site.node.span.start, site.statement.span.start].append(site.call)
        for key, site in self._sites.items():
            self.worst[key] = self.at_centre(site.operand).copy()
            if case := written.pop((site.node.span.start, site.call), None):
                calls = rounds[site.node.span.start, site.statement.span.start]
                yield self._explicit(key, site, case, (site.call - calls[0],) * (len(calls) > 1))
        for case in written.values():
            raise DrocError("this worst case could not be found again, to verify it", case.span)

    def implicit(self) -> Iterator[Case]:
        goal = self.model.objective
        for node in self.script.nodes:
            if isinstance(node, tree.Goal) and goal and not goal.expr.is_certain:
                quantity = partial(self.interpreter.value, node.body, self.script.names)
                entry = Entry("objective", node.body.span.excerpt, quantity, 0, goal.sense)
                yield Case(node.span, [entry], goal.expr.flat * goal.sense)
            own = self._requirements[node.span.start]
            if isinstance(node, tree.Assertion | tree.Var) and not all(
                requirement.constraint.expr.is_certain for requirement in own
            ):
                yield from self._constraint(
                    node, own[isinstance(node, tree.Var) and bool(node.adapts) :]
                )

    def at_centre(self, quantity: Callable[[], Array]) -> Array:
        return self.watched(quantity)[0]

    def watched(self, quantity: Callable[[], Array]) -> tuple[Array, set[Mark]]:
        with self.interpreter.within(self.script.under({}, {})):
            return self.interpreter.watched(quantity)

    def _sup(self, node: tree.Call, names: Names) -> Array:
        interpreter, key = self.interpreter, names.key(node)
        if key not in self._sites:
            operand = partial(interpreter.value, operand_of(node), names)
            value, marks = self.watched(operand)
            if key not in self._certain:
                self._calls[node.span.start] += 1
            if not _is_random(marks):
                self._certain.add(key)
                return operand()
            call = self._calls[node.span.start] - 1
            self._sites[key], self.worst[key] = _Site(node, operand, self._statement, call), value
        interpreter.marks.add(("worst", key))
        return self.worst[key]

    def _discover(self, node: tree.Node) -> None:
        script, value = self.script, self.interpreter.value
        if isinstance(node, tree.Let) and node.parameters is None:
            self.interpreter.watched(script.names.values[node.name.id])
        elif isinstance(node, tree.Goal):
            self.interpreter.watched(partial(value, node.body, script.names))
        elif isinstance(node, tree.Assertion | tree.Var):
            for member in (m for ms in zip(*script.relations(node), strict=True) for m in ms):
                nodes = member.left, member.right
                sides = [self.interpreter.watched(partial(value, n, member.names)) for n in nodes]
                marks = sides[0][1] | sides[1][1]
                if _is_random(marks) or not _has_worst(marks):
                    continue
                for side, (other, its) in zip(nodes, sides[::-1], strict=True):
                    site = self._sites.get(key := member.names.key(side))
                    if site and not _has_worst(its) and other.size <= self.worst[key].size:
                        site.limit = np.broadcast_to(other, self.worst[key].shape).ravel()
                        break
                else:
                    self.around.append((member, marks))

    def _explicit(self, key: Hashable, site: _Site, case: WorstCase, lead: Shape) -> Case:
        node, rows = site.statement, case.operand.flat * case.sign
        name = node.name.id if isinstance(node, tree.Let) else label_of(node)
        shape = () if isinstance(node, tree.Goal) and rows.size == 1 else case.operand.shape
        places = _random_rows(rows)
        entries = [
            Entry(
                _label(name, lead, shape, k),
                case.span.excerpt,
                site.operand,
                k,
                case.sign,
                limit=None if site.limit is None else float(site.limit[k]),
            )
            for k in places.tolist()
        ]
        using = node.using.id if isinstance(node, tree.Assertion) and node.using else None
        return Case(node.span, entries, rows.take(places), key, using)

    def _constraint(
        self, node: tree.Assertion | tree.Var, requirements: list[Requirement]
    ) -> Iterator[Case]:
        relations = [rounds for rounds in self.script.relations(node) if rounds]
        name = node.declared.name.id if isinstance(node, tree.Var) else label_of(node)
        is_family = isinstance(node, tree.Assertion) and bool(node.loops)
        waiting = iter(requirements)
        for number, rounds in enumerate(relations):
            chain = (number,) * (len(relations) > 1)
            found = [
                self._entries(member, name, chain + (k,) * is_family)
                for k, member in enumerate(rounds)
            ]
            if rounds[0].relation in ("<<", ">>"):
                for size in dict.fromkeys(size for _, size in found):
                    own = [entry for entries, its in found if its == size for entry in entries]
                    matrices = next(waiting).constraint
                    if not matrices.expr.is_certain:
                        yield Case(node.span, own, Expr.zeros(len(own)), matrices=matrices)
                continue
            requirement = next(waiting)
            entries, rows = [e for some, _ in found for e in some], -requirement.constraint.expr
            if len(entries) > rows.size and rounds[0].relation == "==":
                row, column, _ = triangle(order := int(len(entries) ** 0.5))
                entries = [entries[k] for k in (row * order + column).tolist()]
            elif len(entries) > rows.size:
                entries = [e for e in entries if e.sign * e.base < np.inf]
            if len(places := _random_rows(rows)):
                yield Case(
                    node.span,
                    [entries[k] for k in places.tolist()],
                    rows.take(places),
                    using=requirement.using,
                    two_sided=requirement.constraint.cone.kind is Kind.ZERO,
                )

    def _entries(self, member: Relation, name: str, lead: Shape) -> tuple[list[Entry], int]:
        """The entries of one relation, and their number as a matrix."""
        left, right = (
            partial(self.interpreter.value, side, member.names)
            for side in (member.left, member.right)
        )
        (a, on_left), (b, on_right) = self.watched(left), self.watched(right)
        texts, shape = (member.left.span.excerpt, member.right.span.excerpt), (a + b).shape
        sign = -1 if member.relation[0] == ">" else 1
        if member.relation in ("<<", ">>"):
            text = "the least eigenvalue of " + " - ".join(texts[::-sign])
            least = partial(_least_eigenvalue, left, member.relation, right)
            return [Entry(_label(name, lead, (), 0), text, least, 0, -1, limit=0.0)], (a + b).size
        if _is_random(on_left) and _is_random(on_right):
            text, limits, side = f"{texts[0]} - ({texts[1]})", 0 * a, partial(_minus, left, right)
        elif _is_random(on_left):
            text, limits, side = texts[0], b, partial(_minus, left, partial(np.zeros, shape))
        else:
            text, limits, side = texts[1], a, partial(_minus, right, partial(np.zeros, shape))
            sign = -sign
        first = Entry(name, text, side, 0, sign)
        return [
            replace(
                first, label=_label(name, lead, shape[:-1], k), index=k, base=limit, limit=limit
            )
            for k, limit in enumerate(np.broadcast_to(limits, shape).ravel().tolist())
        ], 0


def _minus(left: Callable[[], Array], right: Callable[[], Array]) -> Array:
    return np.asarray(left() - right())


def _least_eigenvalue(left: Callable[[], Array], sign: str, right: Callable[[], Array]) -> Array:
    return slack_of(left(), sign, right())


def _is_random(marks: set[Mark]) -> bool:
    return any(kind in ("outcome", "law") for kind, _ in marks)


def _has_worst(marks: set[Mark]) -> bool:
    return any(kind == "worst" for kind, _ in marks)


def _random_rows(rows: Expr) -> Array:
    return np.unique(rows.row[rows.right != 0])


def _label(name: str, lead: Shape, shape: Shape, place: int) -> str:
    index = [*lead, *(np.unravel_index(place, shape) if shape else ())]
    return f"{name}[{', '.join(map(str, index))}]" if index else name
