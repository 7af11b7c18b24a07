"""The structure that stands for a density in a regime."""

from dataclasses import dataclass

from droc.ir.arrays import Array
from droc.ir.sets import Reference, Structure
from droc.ir.source import Span


@dataclass(eq=False)
class SquaresDensity(Structure):
    """The outcomes `ids` have a sum-of-squares density. The reference is in the user's units."""

    ids: Array
    reference: Reference
    degree: int
    steps: int | None
    span: Span
    marginals: Span | None = None

    name = "a density"
    rank = 10
    is_inherited = True
