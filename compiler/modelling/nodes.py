"""Terms as nodes of the syntax tree."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from droc.ir.arrays import Array
from droc.ir.source import Place, Source, Span
from droc.modelling.sharing import continues
from droc.modelling.terms import ABSENT, Kind, Statement, Term, conjuncts
from droc.syntax import tree

_Node = TypeVar("_Node", bound=tree.Node)

# Nodes have no place in a text until they are printed.
NOWHERE = Span(Source("", ""), 0, 0)


def name(word: str) -> tree.Name:
    return tree.Name(NOWHERE, word)


def call(word: str, args: Sequence[tree.Node], /, **keywords: tree.Node) -> tree.Call:
    named = tuple((name(keyword), value) for keyword, value in keywords.items())
    return tree.Call(NOWHERE, name(word), tuple(args), named)


def literal(values: Array) -> tree.Node:
    if values.ndim:
        return tree.ListOf(NOWHERE, tuple(map(literal, values)))
    return _number(float(values))


def _number(value: float) -> tree.Node:
    size = name("inf") if math.isinf(value) else tree.Number(NOWHERE, abs(value))
    return tree.Negation(NOWHERE, size) if value < 0 else size


class Nodes:
    """Makes a node for each use of a term, unless `reference` has one that stands for it."""

    def __init__(
        self,
        reference: Callable[[Term], tree.Node | None],
        fresh: Callable[[str], str],
        locate: Callable[[str], str],
    ) -> None:
        self._reference, self._fresh, self._locate = reference, fresh, locate
        self._arguments: dict[Term, str] = {}
        self._places: list[tuple[tree.Node, tree.Node, Place]] = []  # from one node to another

    def parts(self, extents: Mapping[int, tuple[int, int]]) -> Iterator[tuple[int, int, Place]]:
        """The Python place of each part of the printed text."""
        for first, last, place in self._places:
            if id(first) in extents and id(last) in extents:
                yield extents[id(first)][0], extents[id(last)][1], place

    def placed(self, node: _Node, place: Place | None) -> _Node:
        if place:
            self._places.append((node, node, place))
        return node

    def of(self, term: Term) -> tree.Node:
        return self._reference(term) or self._spelt_out(term)

    def definition(self, word: str, term: Term) -> tree.Let:
        if term.kind is Kind.FUNCTION:
            body, argument = term.operands
            return tree.Let(NOWHERE, name(word), (self._argument(argument),), self.of(body))
        value = self.of(term.operands[0]) if term.kind is Kind.NAMED else self._spelt_out(term)
        return tree.Let(NOWHERE, name(word), None, value)

    def statement(self, statement: Statement) -> tree.Node:
        label, using = (name(word) if word else None for word in (statement.label, statement.using))
        terms = statement.terms
        if statement.word:
            return tree.Goal(NOWHERE, statement.word, self.of(terms[0]), using)
        member, loops = self._family(terms[0]) if len(terms) == 1 else (None, ())
        if member and member.kind is Kind.LAW:
            target, law = map(self.of, member.operands)
            return tree.Membership(NOWHERE, target, member.detail, law, loops)
        parts = tuple(map(self.of, conjuncts([member] if member else terms)))
        body = parts[0] if len(parts) == 1 else tree.Logical(NOWHERE, "and", parts)
        return tree.Assertion(NOWHERE, label, body, loops, using)

    def _optional(self, term: Term) -> tree.Node | None:
        return None if term is ABSENT else self.of(term)

    def _argument(self, term: Term) -> tree.Name:
        if term not in self._arguments:
            self._arguments[term] = self._fresh(term.detail)
        return name(self._arguments[term])

    def _family(self, term: Term) -> tuple[Term, tuple[tree.Loop, ...]]:
        loops = []
        while term.kind is Kind.FAMILY:
            term, argument, values, condition = term.operands
            parts = self._argument(argument), self.of(values), self._optional(condition)
            loops.append(tree.Loop(NOWHERE, *parts))
        return term, tuple(loops)

    def _spelt_out(self, term: Term) -> tree.Node:
        return self.placed(self._node(term), term.place)

    def _node(self, term: Term) -> tree.Node:
        operands, detail = term.operands, term.detail
        match term.kind:
            case Kind.NUMBER:
                return _number(detail)
            case Kind.SYMBOL:
                return name(detail.name)
            case Kind.INDEX:
                return tree.Index(NOWHERE, self.of(operands[0]), tuple(map(self.of, operands[1:])))
            case Kind.OPERATOR:
                return self._chain(term)
            case Kind.RELATION:
                return tree.Comparison(NOWHERE, tuple(map(self.of, operands)), (detail,))
            case Kind.CALL:
                return self._call(term)
            case Kind.TEXT:
                return tree.Text(NOWHERE, detail)
            case Kind.ARGUMENT:
                return self._argument(term)
            case Kind.FAMILY:
                member, loops = self._family(term)
                return tree.Generator(NOWHERE, self.of(member), loops, True)
            case Kind.LIST:
                return tree.ListOf(NOWHERE, tuple(map(self.of, operands)))
            case Kind.POWER:
                return tree.Power(NOWHERE, *map(self.of, operands))
            case Kind.SLICE:
                return tree.Slice(NOWHERE, *map(self._optional, operands))
            case Kind.EXPECTATION | Kind.PROBABILITY:
                functional = tree.Expectation if term.kind is Kind.EXPECTATION else tree.Probability
                return functional(NOWHERE, self.of(operands[0]), self._optional(operands[1]))
        unary = {Kind.NEGATION: tree.Negation, Kind.TRANSPOSE: tree.Transpose, Kind.NOT: tree.Not}
        node: tree.Node = unary[term.kind](NOWHERE, self.of(operands[0]))
        return node

    def _run(self, term: Term) -> list[Term]:
        """The terms that it continues, from the innermost to itself."""
        run = [term]
        while continues(run[-1]) and not self._reference(run[-1].operands[0]):
            run.append(run[-1].operands[0])
        return run[::-1]

    def _chain(self, term: Term) -> tree.Node:
        run = self._run(term)
        parts = (self.of(run[0].operands[0]), *(self.of(link.operands[1]) for link in run))
        if term.detail in ("and", "or"):
            return tree.Logical(NOWHERE, term.detail, parts)
        chain = tree.Chain(NOWHERE, parts, tuple(link.detail for link in run))
        # Each operator of a long sum may come from a line of its own.
        links = zip(run[:-1], parts[1:], strict=False)
        self._places += [(chain, last, link.place) for link, last in links if link.place]
        return chain

    def _call(self, term: Term) -> tree.Call:
        word, keywords = term.detail
        run = self._run(term) if term.operands else [term]
        operands = [*run[0].operands, *(inner for link in run[1:] for inner in link.operands[1:])]
        values = list(map(self.of, operands))
        args = values[: len(values) - len(keywords)]
        if word == "load" and args and isinstance(args[0], tree.Text):
            args[0] = replace(args[0], value=self._locate(args[0].value))
        return call(word, args, **dict(zip(keywords, values[len(args) :], strict=True)))
