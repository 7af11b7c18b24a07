"""A checked model: names resolved, data bound, every expression a tensor."""

from dataclasses import dataclass, field
from typing import Any

from droc.ir.arrays import Array, Shape
from droc.ir.constraints import Constraint
from droc.ir.derivation import Step
from droc.ir.expr import Expr
from droc.ir.sets import RandomBlock
from droc.ir.source import Source, Span
from droc.ir.symbols import Symbols


@dataclass(frozen=True, eq=False)
class Decision:
    """Symbols in the decision's shape. `part` is as in `Columns`."""

    name: str
    ids: Array
    span: Span
    part: str | None = None


@dataclass(frozen=True, eq=False)
class Utility:
    """A disutility U: the scalar `body` as a function of the symbol `argument`."""

    name: str
    argument: int
    body: Expr


@dataclass(eq=False)
class Requirement:
    """One relation of a statement, over all members of its family. It holds in the worst case."""

    constraint: Constraint
    shape: Shape
    label: str | None = None
    orientation: int = 1  # the change in `constraint.expr` per unit of the right-hand side
    using: str | None = None
    declared: bool = False  # part of a `var` statement


@dataclass(frozen=True, eq=False)
class Objective:
    """The worst case of `sense * expr` is minimised."""

    expr: Expr
    sense: int
    span: Span
    evaluate: bool = False


@dataclass(frozen=True, eq=False)
class WorstCase:
    """A `sup` (sign 1) or `inf` (sign -1) as written: `sign * sup(sign * operand)`."""

    operand: Expr
    sign: int
    span: Span
    statement: Span
    label: str | None
    call: int = 0  # how often this `sup` was evaluated before, with or without random terms


@dataclass(eq=False)
class Model:
    source: Source
    tree: Any = None  # the `syntax.tree.Tree` that was read; `ir` cannot import its type
    symbols: Symbols = field(default_factory=Symbols)
    params: dict[str, Array] = field(default_factory=dict)
    supplied: set[str] = field(default_factory=set)  # the params that came from outside the text
    loaded: dict[int, Array] = field(default_factory=dict)  # by where each `load` starts
    decisions: list[Decision] = field(default_factory=list)
    blocks: list[RandomBlock] = field(default_factory=list)
    requirements: list[Requirement] = field(default_factory=list)
    objective: Objective | None = None
    worst_cases: list[WorstCase] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)  # the rewrites made while reading
