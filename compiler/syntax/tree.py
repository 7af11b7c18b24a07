"""The syntax tree. Spellings are already uniform: `<=` for `≤`, `minimize` for `minimise`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from droc.ir.source import Source, Span


@dataclass(frozen=True, slots=True)
class Node:
    span: Span


@dataclass(frozen=True, slots=True)
class Number(Node):
    value: float


@dataclass(frozen=True, slots=True)
class Text(Node):
    value: str


@dataclass(frozen=True, slots=True)
class Name(Node):
    id: str


@dataclass(frozen=True, slots=True)
class ListOf(Node):
    items: tuple[Node, ...]


@dataclass(frozen=True, slots=True)
class Loop(Node):
    """`for name in values`, perhaps with `if condition`, the only place where `!=` may stand."""

    name: Name
    values: Node
    condition: Node | None = None


@dataclass(frozen=True, slots=True)
class Generator(Node):
    """`item for ...` as a call's argument, or in brackets (`listed`) as a list."""

    item: Node
    loops: tuple[Loop, ...]
    listed: bool


@dataclass(frozen=True, slots=True)
class Negation(Node):
    operand: Node


@dataclass(frozen=True, slots=True)
class Chain(Node):
    """Operators of one precedence, `+ -` or `* / @`, applied from the left.

    It is flat so that a long sum is no deep tree.
    """

    operands: tuple[Node, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Power(Node):
    base: Node
    exponent: Node


@dataclass(frozen=True, slots=True)
class Transpose(Node):
    operand: Node


@dataclass(frozen=True, slots=True)
class Slice(Node):
    start: Node | None
    stop: Node | None
    step: Node | None


@dataclass(frozen=True, slots=True)
class Index(Node):
    target: Node
    subscripts: tuple[Node, ...]


@dataclass(frozen=True, slots=True)
class Call(Node):
    function: Name
    args: tuple[Node, ...]
    keywords: tuple[tuple[Name, Node], ...]


@dataclass(frozen=True, slots=True)
class Expectation(Node):
    operand: Node
    given: Node | None


@dataclass(frozen=True, slots=True)
class Probability(Node):
    event: Node
    given: Node | None


@dataclass(frozen=True, slots=True)
class Comparison(Node):
    """A chain of `<= >= == < > << >>`."""

    operands: tuple[Node, ...]
    relations: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Logical(Node):
    operator: str  # and, or
    operands: tuple[Node, ...]


@dataclass(frozen=True, slots=True)
class Not(Node):
    operand: Node


@dataclass(frozen=True, slots=True)
class Declared(Node):
    """A name and its dimensions; `shape` is None without brackets."""

    name: Name
    shape: tuple[Node, ...] | None


@dataclass(frozen=True, slots=True)
class Param(Node):
    declared: Declared
    default: Node | None


@dataclass(frozen=True, slots=True)
class Var(Node):
    declared: Declared
    kinds: tuple[str, ...]  # integer, binary, symmetric
    adapts: tuple[Name, ...]
    bounds: tuple[tuple[str, Node], ...]  # a relation and its right-hand side


@dataclass(frozen=True, slots=True)
class Let(Node):
    name: Name
    parameters: tuple[Name, ...] | None  # None unless it is a function
    body: Node


@dataclass(frozen=True, slots=True)
class Assertion(Node):
    """A constraint, or a fact: a comparison, or a call such as `unimodal(...)`."""

    label: Name | None
    body: Node
    loops: tuple[Loop, ...]
    using: Name | None


@dataclass(frozen=True, slots=True)
class Membership(Node):
    """`target ~ law` or `target in law`."""

    target: Node
    operator: str
    law: Node
    loops: tuple[Loop, ...] = ()


@dataclass(frozen=True, slots=True)
class Regime(Node):
    weight: Node
    loops: tuple[Loop, ...]
    body: tuple[Node, ...]


@dataclass(frozen=True, slots=True)
class Random(Node):
    variables: tuple[Declared, ...]
    body: tuple[Node, ...]


@dataclass(frozen=True, slots=True)
class Goal(Node):
    verb: str  # minimize, maximize, evaluate
    body: Node
    using: Name | None = None


@dataclass(frozen=True, slots=True)
class Tree:
    source: Source
    statements: tuple[Node, ...]
    # The arrays of a model that was built in Python, by the names of its parameters.
    data: Mapping[str, object] = field(default_factory=dict, compare=False, repr=False)
