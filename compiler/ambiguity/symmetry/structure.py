"""The structure that stands for symmetry in a regime."""

from dataclasses import dataclass

from droc.ir.arrays import Array
from droc.ir.sets import Structure
from droc.ir.source import Span


@dataclass(eq=False)
class Symmetry(Structure):
    """The outcomes `ids` are symmetric about a point."""

    ids: Array
    centre: Array
    span: Span

    name = "symmetry"
    rank = 30
