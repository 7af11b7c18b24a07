"""A checked model: names resolved, data bound, every expression a tensor."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from droc.ir.arrays import Array, Shape
from droc.ir.constraints import Constraint
from droc.ir.derivation import Step
from droc.ir.expr import Expr
from droc.ir.labels import Axes, Labelled, Names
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
    using: str | None = None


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
    files: list[Path] = field(default_factory=list)  # the data files that were read
    axes: dict[str, Axes] = field(default_factory=dict)  # of all that is declared and has names
    sizes: dict[str, Names] = field(default_factory=dict)
    synonyms: dict[Names, tuple[Names, ...]] = field(default_factory=dict)  # matched by position
    scenarios: dict[str, Names] = field(default_factory=dict)  # row labels, by random variable
    # The order that matching by name gave an axis of a parameter, by where the `param` starts.
    reordered: dict[int, dict[int, Array]] = field(default_factory=dict)
    decisions: list[Decision] = field(default_factory=list)
    blocks: list[RandomBlock] = field(default_factory=list)
    requirements: list[Requirement] = field(default_factory=list)
    objective: Objective | None = None
    worst_cases: list[WorstCase] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)  # the rewrites made while reading
    part_of: "Model | None" = None  # the whole, if this has only some of its statements

    def chance_methods(self) -> dict[Span | None, str]:
        """The word after `using`, by its statement."""
        words = {each.constraint.span: each.using for each in self.requirements}
        words |= {self.objective.span: self.objective.using} if self.objective else {}
        return {span: word for span, word in words.items() if word}

    def labelled(self, name: str) -> Labelled:
        """A parameter's value with its names, as another reading of the tree needs it."""
        value = self.params[name]
        axes = self.axes.get(name, ())
        fits = len(axes) == value.ndim  # a block's own parameter may have the name of another
        return Labelled(value, axes if fits else (None,) * value.ndim, is_matched=True)

    def given(self) -> dict[str, Labelled]:
        return {name: self.labelled(name) for name in self.supplied}
