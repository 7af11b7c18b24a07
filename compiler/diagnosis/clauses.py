"""The smallest parts of a model that can be left out, and the syntax tree without some of them.

The front end learns signs from bounds and puts in fixed means as it reads, so a part is left out
of the tree, which is then read again.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from droc.diagnosis.finding import listed
from droc.ir.source import Span
from droc.syntax import tree

_MOST_QUOTED = 4


class Role(Enum):
    OBJECTIVE = auto()
    WHOLE = auto()  # `integer` or `binary`
    BOUND = auto()  # on a `var` line
    STATEMENT = auto()  # one link of a chain of relations, or another fact


@dataclass(frozen=True)
class Clause:
    """`node` is a statement that says just this; `name` is what messages call it."""

    role: Role
    span: Span
    name: str = field(compare=False)
    node: tree.Node = field(compare=False)

    @property
    def relation(self) -> str | None:
        body = self.node.body if isinstance(self.node, tree.Assertion) else None
        return body.relations[0] if isinstance(body, tree.Comparison) else None

    @property
    def cited(self) -> str:
        return f"{self.name} (line {self.span.line})"


def cited(clauses: Collection[Clause]) -> str:
    """The clauses by name and line, or by line alone if they are many."""
    ordered = sorted(clauses, key=lambda clause: clause.span.start)
    if len(ordered) <= _MOST_QUOTED:
        return listed([clause.cited for clause in ordered])
    return listed([f"line {n}" for n in dict.fromkeys(c.span.line for c in ordered)], most=12)


def clauses_of(statements: Iterable[tree.Node]) -> list[Clause]:
    """Those of these statements and of their regimes, but not of `random` blocks among them."""
    return [
        clause
        for node in statements
        for clause in (clauses_of(node.body) if isinstance(node, tree.Regime) else _own(node))
    ]


def keeping(statements: Iterable[tree.Node], kept: Collection[Clause]) -> tuple[tree.Node, ...]:
    """The statements with no clause but these."""
    given = {clause: clause.node for clause in kept}
    return tuple(_kept(statements, given))


def _kept(statements: Iterable[tree.Node], kept: dict[Clause, tree.Node]) -> Iterator[tree.Node]:
    for node in statements:
        own = [clause for clause in _own(node) if clause in kept]
        if isinstance(node, tree.Regime):
            yield replace(node, body=tuple(_kept(node.body, kept)))
        elif isinstance(node, tree.Var) and not any(c.role is Role.WHOLE for c in own):
            yield replace(node, bounds=(), kinds=tuple(k for k in node.kinds if k == "symmetric"))
        elif isinstance(node, tree.Param | tree.Let | tree.Random):
            yield node
        yield from (kept[clause] for clause in own)


def _own(node: tree.Node) -> Iterator[Clause]:
    if isinstance(node, tree.Goal):
        yield Clause(Role.OBJECTIVE, node.body.span, "the objective", node)
    elif isinstance(node, tree.Membership):
        yield Clause(Role.STATEMENT, node.span, f"`{node.span.excerpt}`", node)
    elif isinstance(node, tree.Var):
        yield from _of_declaration(node)
    elif isinstance(node, tree.Assertion):
        links = list(_links(node.body))
        for link in links:
            name = node.label.id if node.label and len(links) == 1 else link.span.excerpt
            alone = replace(node, span=link.span, label=None, body=link)
            yield Clause(Role.STATEMENT, link.span, f"`{name}`", alone)


def _links(node: tree.Node) -> Iterator[tree.Node]:
    if isinstance(node, tree.Logical) and node.operator == "and":
        for operand in node.operands:
            yield from _links(operand)
    elif isinstance(node, tree.Comparison) and len(node.relations) > 1:
        for a, relation, b in zip(node.operands, node.relations, node.operands[1:], strict=False):
            yield tree.Comparison(replace(a.span, end=b.span.end), (a, b), (relation,))
    else:
        yield node


def _of_declaration(node: tree.Var) -> Iterator[Clause]:
    name, text = node.declared.name, node.span.source.text
    after = node.declared.span.end
    if word := re.compile(r"\b(integer|binary)\b").search(text, after, node.span.end):
        span = Span(node.span.source, *word.span())
        yield Clause(Role.WHOLE, span, f"`{name.id} {word[0]}`", replace(node, bounds=()))
    for relation, bound in node.bounds:
        sign = re.compile(r"[<>=≤≥]").search(text, after, bound.span.start)
        span = replace(bound.span, start=sign.start()) if sign else bound.span
        alone = tree.Assertion(
            span, None, tree.Comparison(span, (name, bound), (relation,)), (), None
        )
        yield Clause(Role.BOUND, span, f"`{name.id} {relation} {bound.span.excerpt}`", alone)
        after = bound.span.end
