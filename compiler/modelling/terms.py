"""What a `Model` records: a graph of terms, and the statements that hold them.

Unlike the syntax tree that is written from it, the graph shares terms and may be of any depth, so
that each operator takes constant time.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from droc.ir.source import Place
from droc.syntax.tokens import RESERVED


class Kind(Enum):
    """With the `detail` and the `operands` of each."""

    NUMBER = auto()  # a float
    TEXT = auto()  # a str
    ABSENT = auto()  # a missing end of a slice, or a missing condition
    DATA = auto()  # a `Data`
    SYMBOL = auto()  # a `Declaration`
    SIZE = auto()  # an `Axis`; its parameter
    NAMED = auto()  # the name of a `let`; its value
    ARGUMENT = auto()  # the name, so far as it is free, of a loop's or a function's argument
    FUNCTION = auto()  # the body, and the argument
    FAMILY = auto()  # the member, the argument, its values and the condition
    LIST = auto()
    OPERATOR = auto()  # one of + - * / @ and or; two operands
    POWER = auto()
    NEGATION = auto()
    TRANSPOSE = auto()
    INDEX = auto()  # the target, and the subscripts
    SLICE = auto()
    CALL = auto()  # the name, and the keywords of the last operands
    EXPECTATION = auto()  # the operand, and the condition
    PROBABILITY = auto()
    RELATION = auto()  # such as <=; two operands
    NOT = auto()
    LAW = auto()  # in or ~; the random variable, and its law


class Term:
    """`free` has the arguments in it of the loops and functions around it."""

    __slots__ = ("detail", "free", "kind", "operands", "place")

    def __init__(
        self,
        kind: Kind,
        detail: Any = None,
        operands: tuple[Term, ...] = (),
        place: Place | None = None,
    ) -> None:
        self.kind, self.detail, self.operands, self.place = kind, detail, operands, place
        self.free: frozenset[Term] = frozenset([self]) if kind is Kind.ARGUMENT else _CLOSED
        for operand in operands:
            if operand.free:
                self.free |= operand.free
        if kind is Kind.FUNCTION or kind is Kind.FAMILY:
            self.free -= {operands[1]}


_CLOSED: frozenset[Term] = frozenset()
ABSENT = Term(Kind.ABSENT)


@dataclass(eq=False)
class Axis:
    """Of a declaration. A parameter's axis that is not fixed takes its length from the value."""

    length: int | None = None
    names: tuple[str, ...] | None = None
    size: Term | None = None  # an expression of parameters
    is_fixed: bool = True


@dataclass(eq=False)
class Declaration:
    word: str  # param, var or random
    name: str
    axes: list[Axis] | None  # None for a parameter with the shape of whatever it is given
    home: Section
    place: Place
    value: Term | None = None
    holds_data: bool = False  # a parameter that is its array, with that shape
    kinds: tuple[str, ...] = ()
    adapts: tuple[Term, ...] = ()
    bounds: tuple[tuple[str, Term], ...] = ()

    @property
    def inputs(self) -> list[Term]:
        """What its shape and its value are made of."""
        sizes = [axis.size for axis in self.axes or ()]
        return [term for term in (*sizes, self.value) if term]


@dataclass(eq=False)
class Statement:
    word: str  # minimize, maximize, evaluate, let, or "" for constraints and facts
    terms: tuple[Term, ...]
    place: Place
    label: str | None = None
    using: str | None = None


@dataclass(eq=False)
class Section:
    """The whole model; a `random` block, with `variables`; or a regime, with a `weight`."""

    place: Place
    outer: Section | None = None
    variables: list[Declaration] = field(default_factory=list)
    weight: Term | None = None
    body: list[Declaration | Statement | Section] = field(default_factory=list)

    @property
    def path(self) -> list[Section]:
        """From the whole model down to this one."""
        return [*(self.outer.path if self.outer else ()), self]

    def entries(self) -> Iterator[Declaration | Statement | Section]:
        """All that it holds, at any depth."""
        yield from self.variables
        for entry in self.body:
            yield entry
            if isinstance(entry, Section):
                yield from entry.entries()


def inputs(term: Term) -> Iterable[Term]:
    return term.detail.inputs if term.kind is Kind.SYMBOL else term.operands


def postorder(
    roots: Iterable[Term], is_done: Callable[[Term], bool] = lambda _: False
) -> Iterator[Term]:
    """Each term once, after its inputs, and without recursion."""
    seen: set[Term] = set()
    stack: list[tuple[Term | None, Iterator[Term]]] = [(None, iter(roots))]
    while stack:
        term, pending = stack[-1]
        for inner in pending:
            if inner not in seen and not is_done(inner):
                seen.add(inner)
                stack.append((inner, iter(inputs(inner))))
                break
        else:
            stack.pop()
            if term:
                yield term


def conjuncts(terms: Iterable[Term]) -> Iterator[Term]:
    """The conditions, with those that `&` joins taken apart."""
    pending = list(terms)[::-1]
    while pending:
        term = pending.pop()
        if term.kind is Kind.OPERATOR and term.detail == "and":
            pending += term.operands[::-1]
        else:
            yield term


def is_name(text: object) -> bool:
    """Whether a model file could declare it. `inf` must keep its meaning, for bounds."""
    return (
        isinstance(text, str)
        and text.isidentifier()
        and unicodedata.is_normalized("NFC", text)
        and text not in (*RESERVED, "minimise", "maximise", "inf")
    )
