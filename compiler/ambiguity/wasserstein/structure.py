"""The structure that stands for a Wasserstein ball in a regime."""

from dataclasses import dataclass

from droc.ir.arrays import Array
from droc.ir.expr import Expr
from droc.ir.sets import Structure
from droc.ir.source import Span


@dataclass(eq=False)
class WassersteinBall(Structure):
    """The Wasserstein distance from the vector `of` to weighted samples is at most `radius`."""

    of: Expr
    samples: Array
    weights: Array
    norm: float
    order: float
    radius: float
    span: Span

    name = "a Wasserstein ball"
    rank = 20
