"""The conic program: all that a back end knows of a model."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from droc.ir.arrays import Array, Sparse
from droc.ir.cones import Cone, problem_class
from droc.ir.source import Span


class Guarantee(StrEnum):
    """From the strongest to the weakest."""

    EXACT = "exact"
    CONSERVATIVE = "conservative"
    HEURISTIC = "heuristic"


class Status(StrEnum):
    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    EMPTY_AMBIGUITY_SET = "empty_ambiguity_set"
    SOLVER_FAILED = "solver_failed"


@dataclass(frozen=True, eq=False)
class Columns:
    """Where a decision lies in x, in the model's own units.

    `index` has the decision's shape, and a symmetric matrix repeats columns. A recourse decision
    has one entry for its constant (`part` is "") and one for each random variable it adapts to
    (`part` is that variable's name); `part` is None for every other decision.
    """

    name: str
    index: Array
    part: str | None = None


@dataclass(frozen=True, eq=False)
class Rows:
    """Where a labelled constraint lies. Its dual value is `scale * y[index]`."""

    label: str
    index: Array
    scale: Array


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """Minimise c'x + offset subject to b - A x in K and x[integer] whole.

    The model's objective is `sense * (c'x + offset)`, where `sense` is -1 for a maximum.
    The duals y lie in the dual cone of K and satisfy A'y + c = 0.
    """

    c: Array
    A: Sparse
    b: Array
    K: tuple[Cone, ...]
    offset: float = 0.0
    sense: int = 1
    integer: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    decisions: tuple[Columns, ...] = ()
    labels: tuple[Rows, ...] = ()
    origins: tuple[Span | None, ...] = ()  # what caused each run of K; empty if unknown
    guarantee: Guarantee = Guarantee.EXACT
    remarks: tuple[str, ...] = ()  # what a reader of the bare program must be told
    start: Array | None = None  # values of x[integer] that are worth trying first

    @property
    def problem_class(self) -> str:
        return problem_class(self.K, len(self.integer) > 0)
