"""A `random` block's facts as rows in the weights of candidate atoms, read by evaluating them.

Beside the weights, the rows hold `extras`: each regime's mass, and each unknown times the mass of
the regime that declares it. All rows are then homogeneous, and the whole mass, extra 0, is 1.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from droc.certificate.check import confidence, distances
from droc.certificate.check.block_reader import BlockReader, split_subject, supports_first
from droc.certificate.check.functions import FUNCTIONS, entries, lifted, matmul, normalised
from droc.certificate.check.interpreter import Functional, Names, Unchecked, World
from droc.certificate.check.kinds import unimodal, wasserstein
from droc.certificate.check.relations import (
    Relation,
    comparisons,
    links,
    margin,
    slack_of,
)
from droc.certificate.check.script import Script
from droc.certificate.search.gelbrich import moment_matrix
from droc.certificate.search.linearisation import NoSearch, Outer, affine_form
from droc.certificate.search.support import Table
from droc.ir.arrays import Array
from droc.ir.cones import Kind
from droc.syntax import tree

# The Jacobian of a fact takes time quadratic in the number of its moments or probabilities.
_MOST_INPUTS = 4000


@dataclass(frozen=True, eq=False)
class Ball:
    table: Table
    cost: Callable[[Array], Array]  # of each row of labels, at the outcomes of the current world
    budget: float


@dataclass(frozen=True, eq=False)
class Divergence:
    table: Table
    name: str
    centre: Array
    theta: float
    radius: float


@dataclass(frozen=True, eq=False)
class Shape:
    """Outcomes lie on rays from `origin`, by the law Beta(alpha, gamma). NaN is for no mode."""

    origin: Array
    alpha: float
    gamma: int


@dataclass(eq=False)
class Part:
    """The whole distribution or a regime. `mass` is its place among the extras."""

    parent: "Part | None"
    mass: int
    share: float = 1.0  # of the parent's mass; NaN if nature chooses it
    weight: Outer | None = None
    parts: list["Part"] = field(default_factory=list)
    support: list[Relation] = field(default_factory=list)
    facts: list[tuple[Outer, Kind]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    marginals: list[tuple[Table, Array]] = field(default_factory=list)
    balls: list[Ball] = field(default_factory=list)
    divergences: list[Divergence] = field(default_factory=list)
    unknowns: dict[str, Array] = field(default_factory=dict)  # places among the extras
    mirror: Array | None = None  # the centre of symmetry; NaN for the other outcomes
    shape: Shape | None = None

    def lineage(self) -> list["Part"]:
        return [self, *(self.parent.lineage() if self.parent else ())]

    def walk(self) -> list["Part"]:
        return [self, *(inner for part in self.parts for inner in part.walk())]


class StatedSet(BlockReader):
    """`labelled` has each labelled fact with its scope. `obstacle` is why no search applies."""

    def __init__(self, script: Script, block: int) -> None:
        super().__init__(script, block, script.under({}, {}))
        self.variables = script.model.blocks[block].variables
        self.size = len(self.scale)
        self.extras, self.label_count = 1, 0
        self.owners: dict[Hashable, tuple[Part, Array]] = {}  # of unknowns
        self.labelled: list[tuple[tree.Assertion, Part, Names]] = []
        self.obstacle: str | None = None
        self.root = Part(None, 0)
        self._tables: dict[Hashable, Table] = {}
        self._part = self.root
        with np.errstate(all="ignore"):
            self._read(self.root, script.blocks[block].body, script.names)

    @contextmanager
    def reading(self, part: Part, world: World | None = None) -> Iterator[None]:
        """Gives the calls that belong to facts their meaning within a part."""
        saved = self.interpreter.forms, self._part
        self.interpreter.forms = dict.fromkeys(distances.ARGUMENTS, self._distance)
        self.interpreter.forms |= {"prob": self._prob, "wasserstein": lambda *_: lifted(0.0)}
        self.interpreter.forms["gelbrich"] = lambda *_: lifted(0.0)
        self.interpreter.forms["confidence"] = partial(confidence.radius, self, self._scenarios)
        self._part = part
        try:
            with self.interpreter.within(world or self.world):
                yield
        finally:
            self.interpreter.forms, self._part = saved

    @property
    def is_support_only(self) -> bool:
        """Whether every outcome that meets the facts about the support is possible."""
        root = self.root
        return not (root.parts or root.facts or root.balls or root.divergences)

    def table_of(self, key: Hashable) -> Table:
        return self._tables[key]

    def margin(self, fact: Relation) -> Array:
        left, right = (self.interpreter.value(side, fact.names) for side in (fact.left, fact.right))
        return margin(left, fact.relation, right)

    def slack(self, fact: Relation) -> Array:
        found = self.margin(fact)
        return slack_of(found, ">>", 0 * found) if fact.relation in ("<<", ">>") else found

    def _read(self, part: Part, body: tuple[tree.Node, ...], outer: Names) -> None:
        names = outer.inner()
        with self.reading(part):
            for node in body:
                if isinstance(node, tree.Param | tree.Let):
                    self.script.declare(node, names)
                elif isinstance(node, tree.Var):
                    self._declare(node, names)
            for node in supports_first(body):
                if isinstance(node, tree.Assertion) and node.label:
                    self.labelled.append((node, part, names))
                try:
                    self._statement(node, names)
                except (NoSearch, Unchecked) as obstacle:
                    self.obstacle = str(obstacle)

    def _statement(self, node: tree.Node, names: Names) -> None:
        if isinstance(node, tree.Membership):
            for inner in self.interpreter.rounds(node.loops, names):
                self._membership(node, inner)
        elif isinstance(node, tree.Var):
            for relation, bound in node.bounds:
                self._relation(Relation(node.declared.name, relation, bound, names))
        elif isinstance(node, tree.Regime):
            for inner in self.interpreter.rounds(node.loops, names.inner(node.span.start)):
                weight = self._outer(partial(self.interpreter.value, node.weight, inner))
                share = np.nan if weight.functionals else weight.value.item()
                self._part.parts.append(Part(self._part, self._allocate(()).item(), share, weight))
                self._read(self._part.parts[-1], node.body, inner)
        elif isinstance(node, tree.Assertion):
            for inner in self.interpreter.rounds(node.loops, names):
                for fact in comparisons(node.body):
                    for link in links(fact, inner):
                        self._relation(link)
                    if not isinstance(fact, tree.Comparison):
                        self._shape(fact, inner)

    def _allocate(self, shape: tuple[int, ...]) -> Array:
        places = self.extras + np.arange(np.prod(shape, dtype=np.int64)).reshape(shape)
        self.extras += places.size
        return places

    def _declare(self, node: tree.Var, names: Names) -> None:
        shape = self.shape_of(node, names)
        places, key = self._allocate(shape), names.key(node)
        places = np.minimum(places, places.T) if "symmetric" in node.kinds else places
        self._part.unknowns[node.declared.name.id] = places
        self.owners[key] = self._part, places.ravel()
        names.values[node.declared.name.id] = partial(self._input, "unknown", key, np.zeros(shape))

    def _input(self, kind: str, key: Hashable, default: Array) -> Array:
        """A value that `Outer` may vary as it does a functional's."""
        nature = self.interpreter.world.nature
        nature.asked[key] = Functional(kind, partial(lifted, default))
        self.interpreter.marks.add((kind, None))
        return nature.known.setdefault(key, (lifted(default), set()))[0]

    def _outer(self, quantity: Callable[[], Array]) -> Outer:
        return Outer(self.interpreter, self.world, quantity)

    def _table(self, columns: Array, rows: Array, weights: Array | None, finite: bool) -> Table:
        usable = np.arange(len(rows)) if weights is None else weights.nonzero()[0]
        table = Table(self.label_count, columns, rows, usable, finite)
        self.label_count += 1
        self._part.tables.append(table)
        if weights is not None:
            self._part.marginals.append((table, weights))
        return table

    def _membership(self, node: tree.Membership, names: Names) -> None:
        if not isinstance(node.law, tree.Call) or node.law.function.id not in ("rows", "empirical"):
            raise NoSearch("only a finite support can be given to atoms")
        columns = self.columns(node.target, names)
        given = self.interpreter.named(node.law, names, "Y", "weights")
        rows, is_free = given["Y"].reshape(-1, len(columns)), node.law.function.id == "rows"
        self._table(
            columns, rows, None if is_free else normalised(given.get("weights"), len(rows)), True
        )

    def _shape(self, node: tree.Node, names: Names) -> None:
        order = {"symmetric": ("center",), **unimodal.ARGUMENTS}
        if not isinstance(node, tree.Call) or node.function.id not in order:
            raise NoSearch("only symmetry and a mode can be given to atoms")
        name, (subject, rest) = node.function.id, split_subject(node)
        columns, given = (
            self.columns(subject, names),
            self.interpreter.named(rest, names, *order[name]),
        )
        point = np.full(self.size, np.nan)
        point[columns] = given[order[name][0]].ravel()
        if name == "symmetric":
            self._part.mirror = point
            return
        alpha, gamma = (
            given.get(k, lifted(v)).item() for k, v in (("alpha", len(columns)), ("gamma", 1))
        )
        if old := self._part.shape:
            alpha, gamma = min(alpha, old.alpha), max(gamma, old.gamma)
        if not np.isfinite(gamma):
            raise NoSearch("the rays have no end")
        self._part.shape = Shape(point, alpha, round(gamma))

    def _relation(self, fact: Relation) -> None:
        outer = self._outer(partial(self.margin, fact))
        if "outcome" in outer.kinds:
            self._part.support.append(fact)
            return
        small, large = (fact.left, fact.right)[:: -1 if fact.relation[0] == ">" else 1]
        call = small if isinstance(small, tree.Call) else None
        if call and call.function.id == "wasserstein":
            self._ball(call, self.value(large, fact.names).item(), fact.names)
        elif call and call.function.id == "gelbrich" and not fact.names.function("gelbrich"):
            self._gelbrich(call, self.value(large, fact.names).item(), fact.names)
        elif call and call.function.id in distances.DIVERGENCES and len(outer.places) == 1:
            self._divergence(call, self.value(large, fact.names).item(), fact.names)
        elif len(outer.point) > _MOST_INPUTS:
            raise NoSearch("a fact has too many moments")
        elif outer.functionals:
            is_matrix = fact.relation in ("<<", ">>") and len(outer.shape) == 2
            cone = (
                Kind.PSD if is_matrix else Kind.ZERO if fact.relation == "==" else Kind.NONNEGATIVE
            )
            as_norm = call and self._as_norm(call, large, fact.names)
            self._part.facts.append(as_norm or (outer, cone))

    def _as_norm(
        self, node: tree.Call, bound: tree.Node, names: Names
    ) -> tuple[Outer, Kind] | None:
        """A bound on a norm as the entries of a cone, which would take many cuts to trace."""
        name, value = node.function.id, partial(self.interpreter.value, names=names)
        order = {"abs": (), "norm": ("p",), "sum_squares": (), "quad_form": ("Q",)}.get(name)
        if order is None or not node.args or names.function(name):
            return None
        given = self.interpreter.named(replace(node, args=node.args[1:]), names, *order)
        p = np.inf if name == "abs" else given.get("p", lifted(2)).item()
        if set(given) - set(order) or p not in (1, 2, np.inf):
            return None
        size = self.value(node.args[0], names).size
        if p == 1:
            self.owners[key := names.key(node)] = self._part, self._allocate((size,))

        def cone() -> Array:
            x, limit = value(node.args[0]), value(bound)
            if "Q" in given:
                x = matmul(FUNCTIONS["sqrtm"](given["Q"].reshape(size, size, 1)), entries(x))
            if p == 2:
                parts = [limit if name == "norm" else np.sqrt(limit), x]
            else:
                each = self._input("unknown", key, np.zeros(x.shape[:-1])) if p == 1 else limit
                parts = [each - x, each + x, *[limit - entries(each).sum(axis=0)] * (p == 1)]
            return FUNCTIONS["concat"](*map(entries, parts))

        return self._outer(cone), Kind.SECOND_ORDER if p == 2 else Kind.NONNEGATIVE

    def _ball(self, node: tree.Call, radius: float, names: Names) -> None:
        subject, rest = split_subject(node)
        given = self.interpreter.named(rest, names, *wasserstein.ARGUMENTS)
        image = partial(self.interpreter.value, subject, names)
        matrix, offset, _ = affine_form(partial(self.at, image), self.size)
        own = wasserstein.Transport.of({k: v[..., 0] for k, v in given.items()}, len(offset))
        if own.confines:
            raise NoSearch("each sample has a support of its own")
        samples, columns = own.samples, np.unique(matrix.indices)
        rows = (samples - offset) @ np.linalg.pinv(matrix.toarray()[:, columns]).T
        table = self._table(columns, rows, own.weights, False)

        def cost(labels: Array) -> Array:
            return own.length(entries(image()).T, samples[labels[:, table.label]]) ** own.order

        self._part.balls.append(Ball(table, cost, radius**own.order))

    def _gelbrich(self, node: tree.Call, radius: float, names: Names) -> None:
        size, key = self.value(split_subject(node)[0], names).size, ("coupling", names.key(node))
        if not 0 < radius < np.inf or 2 * size * size > _MOST_INPUTS:
            raise NoSearch("a Gelbrich ball needs a finite, positive radius and few outcomes")
        self.owners[key] = self._part, self._allocate((size * size,))
        unknown = partial(self._input, "unknown", key, np.zeros((size, size)))
        matrix = partial(moment_matrix, self.interpreter, node, names, radius, unknown)
        unspent = self._outer(lambda: 1 - np.trace(matrix()[:size, :size]))
        self._part.facts += [(self._outer(matrix), Kind.PSD), (unspent, Kind.NONNEGATIVE)]

    def _divergence(self, node: tree.Call, radius: float, names: Names) -> None:
        subject, rest = split_subject(node)
        table = self._tables[self._support_key(subject, names)]
        given = self.interpreter.named(rest, names, "q", "theta")
        centre, theta = normalised(given.get("q"), len(table.rows)), given.get("theta", lifted(0))
        self._part.divergences.append(
            Divergence(table, node.function.id, centre, theta.item(), radius)
        )

    def _support_key(self, subject: tree.Node, names: Names) -> Hashable:
        columns = set(self.columns(subject, names).tolist())
        for table in (table for part in self._part.lineage() for table in part.tables):
            if table.is_support and set(table.columns.tolist()) == columns:
                self._tables["prob", table.label] = table
                return "prob", table.label
        raise NoSearch("the finite support is stated in another regime")

    def _scenarios(self, subject: tree.Node, names: Names) -> int:
        return len(self._tables[self._support_key(subject, names)].rows)

    def _prob(self, node: tree.Call, names: Names) -> Array:
        key = self._support_key(split_subject(node)[0], names)
        count = len(self._tables[key].rows)
        return self._input("prob", key, np.full(count, 1 / count))

    def _distance(self, node: tree.Call, names: Names) -> Array:
        name, (subject, rest) = node.function.id, split_subject(node)
        given = self.interpreter.named(rest, names, *distances.ARGUMENTS[name])
        p, rows = self._prob(node, names), self._tables[self._support_key(subject, names)].rows
        p, q = np.broadcast_arrays(p.clip(0), given.get("q", lifted(1 / len(p))).clip(0))
        pairs = zip(p.T, q.T, strict=True)
        return np.array([distances.between(name, *pair, given, rows) for pair in pairs])
