"""The structure that stands for a mode in a regime."""

from dataclasses import dataclass

from droc.ir.arrays import Array
from droc.ir.sets import Structure
from droc.ir.source import Span


@dataclass(eq=False)
class Unimodality(Structure):
    """The outcomes `ids` are mode + lam*x, with lam ~ Beta(alpha, gamma) independent of x."""

    ids: Array
    mode: Array
    alpha: float
    gamma: int
    span: Span

    name = "a mode"
    rank = 50
