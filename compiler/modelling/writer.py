"""From what a `Model` recorded to a syntax tree, its data, and the Python place of each part."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from droc.frontend.vocabulary import vocabulary
from droc.ir.arrays import Array
from droc.ir.errors import ModelError
from droc.ir.labels import Labelled, Names
from droc.ir.source import Place, Places, Source
from droc.modelling.alignment import Alignment
from droc.modelling.arrays import MOST_PRINTED, Data, require_unchanged
from droc.modelling.nodes import NOWHERE, Nodes, call, literal, name
from droc.modelling.places import span_at
from droc.modelling.sharing import named_terms
from droc.modelling.terms import (
    Axis,
    Declaration,
    Kind,
    Section,
    Statement,
    Term,
    is_name,
    postorder,
)
from droc.syntax import tree
from droc.syntax.parser import parse_source
from droc.syntax.printer import Printer

# More arrays of one shape than this, as from a loop over rows, become one parameter.
_MOST_APART = 16


@dataclass
class _Scope:
    section: Section
    statements: list[tree.Node] = field(default_factory=list)
    lets: dict[Term, str] = field(default_factory=dict)


class Writer:
    """Statements keep their order, except that each follows the declarations that it needs.

    With `is_bare`, the section only holds expressions of some model, whose variables are then
    declared without their bounds and facts. `locate` gives the path by which to load a file.
    """

    def __init__(
        self, model: Section, is_bare: bool = False, locate: Callable[[str], str] = str
    ) -> None:
        self.data: dict[str, Labelled] = {}
        self._model, self._is_bare = model, is_bare
        self._nodes = Nodes(self._reference, self._fresh, locate)
        entries = list(model.entries())
        roots = [term for entry in entries for term in _terms(entry)]
        terms = list(postorder(roots))
        symbols = [term.detail for term in terms if term.kind is Kind.SYMBOL]
        own = [entry for entry in entries if isinstance(entry, Declaration)]
        declarations = list(dict.fromkeys([*own, *symbols]))
        self._taken = {declaration.name for declaration in declarations}
        self._taken |= {term.detail for term in terms if term.kind is Kind.NAMED}
        self._counts: Counter[str] = Counter()
        self._named = named_terms(terms, roots)
        self._alignment = Alignment(declarations, terms)
        self._values = {own.value for own in declarations if own.value and own.holds_data}
        loose = (term for term in terms if term.kind is Kind.DATA and term not in self._values)
        self._stacks = _stacks({term.detail.key: term.detail for term in loose}.values())
        require_unchanged(term.detail for term in terms if term.kind is Kind.DATA)
        self._fixed = {t.detail.key for t in terms if t.kind is Kind.DATA and t.detail.is_fixed}
        self._arrays: dict[Hashable, Callable[[], tree.Node]] = {}
        self._sizes: dict[Names, str] = {}
        self._dimensions: dict[Axis, Callable[[], tree.Node]] = {}
        self._written: set[Declaration | Section] = set()
        self._top = _Scope(model)
        self._scopes = [self._top]
        self._body()
        self.statements = tuple(self._top.statements)

    def parsed(self) -> tree.Tree:
        """The tree of the printed text, since much of droc finds and quotes a node by its span."""
        printer = Printer()
        printer.statements(self.statements)
        places = Places(self._model.place, self._nodes.parts(printer.extents))
        source = Source(self._model.place.file, printer.text, places)
        return replace(parse_source(source), data=self.data)

    def _fresh(self, stem: str) -> str:
        found = stem
        while found in self._taken or not is_name(found):
            self._counts[stem] += 1
            found = f"{stem}_{self._counts[stem] + 1}"
        self._taken.add(found)
        return found

    def _add(self, node: tree.Node, place: Place | None, scope: _Scope | None = None) -> None:
        (scope or self._scopes[-1]).statements.append(self._nodes.placed(node, place))

    def _body(self) -> None:
        for entry in self._scopes[-1].section.body:
            if isinstance(entry, Declaration):
                self._declare(entry)
            elif isinstance(entry, Section):
                self._section(entry)
            else:
                self._prepare(entry.terms)
                if entry.word != "let":
                    self._add(self._nodes.statement(entry), entry.place)

    def _section(self, section: Section) -> None:
        if section in self._written:
            return
        self._written.add(section)
        around = self._scopes
        self._scopes = around if section.weight else [self._top]
        weight = section.weight and self._expression(section.weight)
        variables = tuple(map(self._declared, section.variables))
        self._written.update(section.variables)
        self._scopes.append(_Scope(section))
        self._body()
        body = tuple(self._scopes.pop().statements)
        if weight:
            self._add(tree.Regime(NOWHERE, weight, (), body), section.place)
        else:
            self._add(tree.Random(NOWHERE, variables, body), section.place)
        self._scopes = around

    def _expression(self, term: Term) -> tree.Node:
        self._prepare([term])
        return self._nodes.of(term)

    def _prepare(self, terms: Iterable[Term]) -> None:
        """Write the declarations and the `let` statements that these terms need."""
        for term in postorder(terms, self._is_ready):
            if term.kind is Kind.SYMBOL:
                self._declare(term.detail)
            elif term.kind is Kind.DATA and term not in self._values:
                self._array(term.detail)
            elif term in self._named:
                self._let(term)

    def _is_ready(self, term: Term) -> bool:
        if term.kind is Kind.SYMBOL:
            return term.detail in self._written
        return self._let_name(term) is not None

    def _let_name(self, term: Term) -> str | None:
        """Each regime has its own, since a mean or a probability there is conditional."""
        own = self._scopes[-1].lets.get(term)
        return own or (self._top.lets.get(term) if term.kind is Kind.NAMED else None)

    def _let(self, term: Term) -> None:
        scope = self._scopes[-1]
        if term.kind is Kind.NAMED:
            word = term.detail if scope is self._top else self._fresh(term.detail)
        elif term.kind is Kind.FUNCTION:
            word = self._fresh("U" if term.detail in vocabulary() else term.detail)
        else:
            word = self._fresh("part")
        self._add(self._nodes.definition(word, term), term.place)
        scope.lets[term] = word

    def _reference(self, term: Term) -> tree.Node | None:
        """What stands for a term that is defined elsewhere."""
        if term.kind is Kind.DATA:
            return self._arrays[term.detail.key]()
        if term.kind is Kind.SIZE:
            return self._dimensions[term.detail]()
        return name(word) if (word := self._let_name(term)) else None

    def _declare(self, declaration: Declaration) -> None:
        if declaration in self._written:
            return
        home = self._model if self._is_bare else declaration.home
        if home.path[0] is not self._model:
            message = f"`{declaration.name}` is used in another model than the one that declares it"
            raise ModelError(message, span_at(declaration.place))
        if declaration.word == "random" and not self._is_bare:
            self._section(home)
            return
        scopes = [self._top] if home is self._model else self._scopes
        depth = next((k for k, scope in enumerate(scopes) if scope.section is home), None)
        if depth is None:
            message = f"`{declaration.name}` is an unknown, and is used outside its set or regime"
            raise ModelError(message, span_at(declaration.place))
        self._written.add(declaration)
        around, self._scopes = self._scopes, scopes[: depth + 1]
        self._add(self._declaration(declaration), declaration.place)
        self._scopes = around

    def _declaration(self, own: Declaration) -> tree.Node:
        if own.value and own.holds_data:
            return self._parameter(own.name, own.value.detail, own.axes or [])
        declared = self._declared(own)
        if own.word == "param":
            return tree.Param(NOWHERE, declared, self._expression(own.value) if own.value else None)
        if own.word == "random":
            return tree.Random(NOWHERE, (declared,), ())
        if self._is_bare:
            return tree.Var(NOWHERE, declared, (), (), ())
        self._prepare(own.adapts)
        adapts = tuple(name(term.detail.name) for term in own.adapts)
        bounds = tuple((relation, self._expression(bound)) for relation, bound in own.bounds)
        return tree.Var(NOWHERE, declared, own.kinds, adapts, bounds)

    def _declared(self, own: Declaration) -> tree.Declared:
        self._prepare(own.inputs)
        axes = own.axes or []
        declared = self._shaped(own.name, axes, [axis.names for axis in axes])
        return self._nodes.placed(declared, own.place)

    def _shaped(self, word: str, axes: list[Axis], names: Sequence[Names | None]) -> tree.Declared:
        stems = {1: ["size"], 2: ["rows", "columns"]}.get(len(axes), ["size"] * len(axes))
        for axis, own, stem in zip(axes, names, stems, strict=True):
            self._dimensions[axis] = self._dimension(axis, own, f"{word}_{stem}")
        shape = tuple(self._dimensions[axis]() for axis in axes)
        return tree.Declared(NOWHERE, name(word), shape or None)

    def _dimension(self, axis: Axis, names: Names | None, stem: str) -> Callable[[], tree.Node]:
        if size := axis.size:
            return lambda: self._expression(size)
        if names is None and axis.is_fixed:
            return lambda: literal(np.asarray(axis.length))
        word = self._named_size(names) if names else self._fresh(stem)
        return lambda: name(word)

    def _named_size(self, names: Names) -> str:
        if names not in self._sizes:
            word = self._sizes[names] = self._fresh("n")
            listed = call("names", [tree.Text(NOWHERE, text) for text in names])
            declared = tree.Declared(NOWHERE, name(word), None)
            self._add(tree.Param(NOWHERE, declared, listed), None, self._top)
        return self._sizes[names]

    def _array(self, data: Data) -> None:
        """Let a list or a parameter stand for an array that is used as it is."""
        if data.key in self._arrays:
            return
        if stack := self._stacks.get(data.key):
            word = self._held("data", np.array([self._alignment.aligned(d).values for d in stack]))
            for k, member in enumerate(stack):
                self._arrays[member.key] = _entry(word, k)
        elif data.values.size <= MOST_PRINTED and not any(data.axes):
            self._arrays[data.key] = lambda: literal(data.values)
        else:
            word = self._fresh(data.name or "data")
            is_fixed = data.key in self._fixed or not data.name
            axes = [Axis(length, is_fixed=is_fixed) for length in data.values.shape]
            self._add(self._parameter(word, data, axes), data.place, self._top)
            self._arrays[data.key] = lambda: name(word)

    def _parameter(self, word: str, data: Data, axes: list[Axis]) -> tree.Param:
        found = self._alignment.aligned(data)
        values, names = found.values, [*map(self._alignment.stated, found.axes, count())]
        declared = self._shaped(word, axes, names)
        if values.size <= MOST_PRINTED and names.count(None) == found.axes.count(None):
            return tree.Param(NOWHERE, declared, literal(values))
        if np.isfinite(values).all():
            self.data[word] = found
            return tree.Param(NOWHERE, declared, None)
        # Data must be finite, so the infinite entries are added from a list.
        finite = name(self._held(f"{word}_finite", np.where(np.isinf(values), 0, values)))
        signs = name(self._held(f"{word}_signs", np.where(np.isinf(values), np.sign(values), 0)))
        rest = tree.Index(NOWHERE, literal(np.array([0, np.inf, -np.inf])), (signs,))
        return tree.Param(NOWHERE, declared, tree.Chain(NOWHERE, (finite, rest), ("+",)))

    def _held(self, stem: str, values: Array) -> str:
        word = self._fresh(stem)
        self.data[word] = Labelled.plain(values)
        declared = self._shaped(word, list(map(Axis, values.shape)), [None] * values.ndim)
        self._add(tree.Param(NOWHERE, declared, None), None, self._top)
        return word


def _terms(entry: Declaration | Statement | Section) -> Iterator[Term]:
    if isinstance(entry, Statement):
        yield from entry.terms
    elif isinstance(entry, Declaration):
        yield from (*entry.inputs, *entry.adapts, *(bound for _, bound in entry.bounds))
    elif entry.weight:
        yield entry.weight


def _stacks(arrays: Iterable[Data]) -> dict[Hashable, list[Data]]:
    groups = defaultdict(list)
    for data in arrays:
        is_held = data.values.size > MOST_PRINTED or any(data.axes)
        if is_held and np.isfinite(data.values).all():
            groups[data.values.shape].append(data)
    return {d.key: group for group in groups.values() if len(group) > _MOST_APART for d in group}


def _entry(word: str, at: int) -> Callable[[], tree.Node]:
    return lambda: tree.Index(NOWHERE, name(word), (literal(np.asarray(at)),))
