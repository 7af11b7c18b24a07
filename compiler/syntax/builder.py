"""The actions of grammar.lark: each method turns a rule's children into a piece of the tree."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

from droc.ir.errors import ParseError
from droc.ir.source import Span
from droc.syntax import tree
from droc.syntax.mistakes import require_claim
from droc.syntax.tokens import NUMBER, Token

Children = list[Any]

_SIGNED_NUMBER = re.compile(rf"(-?)({NUMBER})")
_SPACED_NUMBERS = re.compile(rf"[-−]?{NUMBER}(?:\s+[-+−]{NUMBER})+")  # MATLAB's [1 -2]


@dataclass(frozen=True, slots=True)
class _Keyword(tree.Node):
    name: tree.Name
    value: tree.Node


class Builder:
    def start(self, children: Children) -> tuple[tree.Node, ...]:
        return tuple(children[0])

    # Lists grow in place, so a long one takes linear time.

    def no_items(self, children: Children) -> Children:
        return []

    def first_item(self, children: Children) -> Children:
        return children

    def next_item(self, children: Children) -> Any:
        children[0].append(children[1])
        return children[0]

    def same_items(self, children: Children) -> Any:
        return children[0]

    def first_link(self, children: Children) -> tuple[list[str], Children]:
        return [children[0].text], [children[1]]

    def next_link(self, children: Children) -> Any:
        links, operator, operand = children
        links[0].append(operator.text)
        links[1].append(operand)
        return links

    def last_child(self, children: Children) -> Any:
        return children[-1]

    def nothing(self, children: Children) -> None:
        return None

    subject_to = nothing

    # Statements

    def param(self, children: Children) -> tree.Param:
        default = children[2] if len(children) > 2 else None
        return tree.Param(_over(children[0], children[-1]), children[1], default)

    def var(self, children: Children) -> tree.Var:
        word, declared, traits = children
        kinds, bounds = [], []
        adapts: list[tree.Name] = []
        for first, *rest in traits:
            if first.type == "RELATION":
                bounds.append((first.text, rest[0]))
            elif first.type == "ADAPTS":
                adapts += _names(_filled(rest, "`adapts` needs at least one random variable"))
            else:
                kinds.append(first.text)
        span = _over(word, traits[-1][-1] if traits else declared)
        return tree.Var(span, declared, tuple(kinds), tuple(adapts), tuple(bounds))

    trait = first_item

    def declared(self, children: Children) -> tree.Declared:
        shape = None
        if len(children) > 1:
            shape = _plain(_filled(children[1:], "a shape needs at least one size"))
        return tree.Declared(_over(children[0], children[-1]), children[0], shape)

    def let_value(self, children: Children) -> tree.Let:
        word, name, body = children
        return tree.Let(_over(word, body), name, None, body)

    def let_function(self, children: Children) -> tree.Let:
        word, name, _, parameters, _, body = children
        return tree.Let(_over(word, body), name, _names(parameters), body)

    def random(self, children: Children) -> tree.Random:
        word, variables, _, body, closer = children
        return tree.Random(_over(word, closer), tuple(variables), tuple(body))

    def regime(self, children: Children) -> tree.Regime:
        word, weight, loops, _, body, closer = children
        return tree.Regime(_over(word, closer), weight, tuple(loops), tuple(body))

    def goal(self, children: Children) -> tree.Goal:
        word, body, *clause = children
        using = clause[-1] if clause else None
        return tree.Goal(_over(word, using or body), word.text, body, using)

    def labelled(self, children: Children) -> tree.Assertion | tree.Membership:
        """A law has no dual value to look up, so its label stays only in its span."""
        label, _, statement = children
        span = _over(label, statement)
        if isinstance(statement, tree.Assertion):
            return replace(statement, span=span, label=label)
        law: tree.Membership = replace(statement, span=span)
        return law

    def assertion(self, children: Children) -> tree.Assertion | tree.Membership:
        body: tree.Node = children[0]
        before, *clause = children[1:]
        require_claim(body)
        using, after = clause[1:] if clause else (None, [])
        last = after[-1] if after else using or (before[-1] if before else body)
        if isinstance(body, tree.Membership):
            if using:
                raise ParseError("a law takes no `using`", using.span)
            return replace(body, span=_over(body, last), loops=tuple(before))
        return tree.Assertion(_over(body, last), None, body, (*before, *after), using)

    def membership(self, children: Children) -> tree.Membership:
        target, operator, law = children
        return tree.Membership(_over(target, law), target, operator.text, law)

    def loop(self, children: Children) -> tree.Loop:
        word, name, _, values, *clause = children
        return tree.Loop(_over(word, children[-1]), name, values, *clause[1:])

    # Operators

    def logical(self, children: Children) -> tree.Logical:
        first, (operators, rest) = children
        return tree.Logical(_over(first, rest[-1]), operators[0], (first, *rest))

    def denial(self, children: Children) -> tree.Not:
        return tree.Not(_over(*children), children[1])

    def comparison(self, children: Children) -> tree.Comparison:
        first, (relations, rest) = children
        return tree.Comparison(_over(first, rest[-1]), (first, *rest), tuple(relations))

    def chain(self, children: Children) -> tree.Chain:
        first, (operators, rest) = children
        return tree.Chain(_over(first, rest[-1]), (first, *rest), tuple(operators))

    def signed(self, children: Children) -> Any:
        sign, operand = children
        span = _over(sign, operand)
        return tree.Negation(span, operand) if sign.text == "-" else replace(operand, span=span)

    def power(self, children: Children) -> tree.Power:
        return tree.Power(_over(*children), *children)

    # Operands

    def name(self, children: Children) -> tree.Name:
        return tree.Name(children[0].span, children[0].text)

    def number(self, children: Children) -> tree.Number:
        return _number(children[0].span, children[0].text)

    def text(self, children: Children) -> tree.Text:
        return tree.Text(children[0].span, children[0].text[1:-1])

    def numbers(self, children: Children) -> tree.ListOf:
        whole: Span = children[0].span
        source = whole.source
        items: list[tree.Node] = []
        for match in _SIGNED_NUMBER.finditer(source.text, whole.start, whole.end):
            number = _number(Span(source, *match.span(2)), match[2])
            items.append(tree.Negation(Span(source, *match.span()), number) if match[1] else number)
        return tree.ListOf(whole, tuple(items))

    def transpose(self, children: Children) -> tree.Transpose:
        return tree.Transpose(_over(*children), children[0])

    def index(self, children: Children) -> tree.Index:
        subscripts = _plain(_filled(children[1:], "an index is missing"), allowed=tree.Slice)
        return tree.Index(_over(children[0], children[-1]), children[0], subscripts)

    def call(self, children: Children) -> tree.Call:
        function, _, items, closer = children
        if isinstance(function, Token):
            function = self.name([function])
        count = next((i for i, item in enumerate(items) if type(item) is _Keyword), len(items))
        args = _plain(items[:count], allowed=tree.Generator)
        return tree.Call(_over(function, closer), function, args, _keywords(items[count:]))

    def functional(self, children: Children) -> tree.Node:
        word, _, operand, *given, closer = children
        kind = tree.Expectation if word.text == "E" else tree.Probability
        return kind(_over(word, closer), operand, given[0] if given else None)

    def parenthesised(self, children: Children) -> tree.Node:
        """The span takes in the parentheses. With commas it is a list, as in `zeros((m, n))`."""
        items = _filled(children, "an expression is missing between these parentheses")
        span = _over(children[0], children[2])
        if len(items) > 1:
            return tree.ListOf(span, _plain(items))
        (item,) = _plain(items, allowed=tree.Generator)
        return replace(item, span=span)

    def listed(self, children: Children) -> tree.Node:
        opener, items, closer = children
        if len(items) == 1 and _is_bare_generator(items[0]):
            return tree.Generator(_over(opener, closer), items[0].item, items[0].loops, True)
        if len(items) == 1 and _SPACED_NUMBERS.fullmatch(items[0].span.text):
            hint = "separate entries with commas, or put a space after the sign"
            raise ParseError("is this one entry or several?", items[0].span, hint)
        return tree.ListOf(_over(opener, closer), _plain(items))

    def generator(self, children: Children) -> tree.Generator:
        item, loops = children
        return tree.Generator(_over(item, loops[-1]), item, tuple(loops), False)

    def keyword(self, children: Children) -> _Keyword:
        return _Keyword(_over(*children), *children)

    def slice(self, children: Children) -> tree.Slice:
        present = [child for child in children if child is not None]
        start, stop, step = [*children[::2], None][:3]
        return tree.Slice(_over(present[0], present[-1]), start, stop, step)


def _over(first: tree.Node | Token, last: tree.Node | Token) -> Span:
    return Span(first.span.source, first.span.start, last.span.end)


def _number(span: Span, text: str) -> tree.Number:
    value = float(text.replace("−", "-"))
    if math.isinf(value):
        hint = "numbers go up to about 1.8e308; infinity is written `inf`"
        raise ParseError(f"the number `{span.excerpt}` is too large", span, hint)
    return tree.Number(span, value)


def _filled(bracketed: Children, complaint: str) -> list[tree.Node]:
    opener, items, closer = bracketed
    if not items:
        raise ParseError(complaint, _over(opener, closer))
    return list(items)


def _is_bare_generator(item: tree.Node) -> bool:
    return isinstance(item, tree.Generator) and not item.listed


def _plain(items: list[tree.Node], allowed: type | None = None) -> tuple[tree.Node, ...]:
    """The items of a pair of brackets, which are expressions or of the one other allowed kind."""
    for item in items:
        if type(item) is allowed:
            continue
        if isinstance(item, _Keyword):
            hint = "write `==` for equality"
            raise ParseError("`name = value` can only be a function's argument", item.span, hint)
        if isinstance(item, tree.Slice):
            hint = "`range(a, b)` lists a, a + 1, ..., b - 1"
            raise ParseError("a slice can only be an index, as in `x[1:3]`", item.span, hint)
        if _is_bare_generator(item):
            hint = "write it as a list of its own: `[x[i] for i in range(n)]`"
            raise ParseError("`for` needs its own brackets here", item.span, hint)
    return tuple(items)


def _names(items: list[tree.Node]) -> tuple[tree.Name, ...]:
    for item in items:
        if not isinstance(item, tree.Name):
            raise ParseError(f"expected a name, found `{item.span.excerpt}`", item.span)
    return tuple(item for item in items if isinstance(item, tree.Name))


def _keywords(items: list[tree.Node]) -> tuple[tuple[tree.Name, tree.Node], ...]:
    given: dict[str, tuple[tree.Name, tree.Node]] = {}
    for item in items:
        if not isinstance(item, _Keyword):
            hint = "put it first, or give its name"
            raise ParseError("an argument without a name follows a named one", item.span, hint)
        if item.name.id in given:
            raise ParseError(f"the argument `{item.name.id}` is given twice", item.name.span)
        given[item.name.id] = (item.name, item.value)
    return tuple(given.values())
