"""The structure that stands for a finite support in a regime."""

from dataclasses import dataclass

from droc.ir.arrays import Array
from droc.ir.sets import Structure
from droc.ir.source import Span


@dataclass(eq=False)
class Scenarios(Structure):
    """The outcomes `ids` take one of the rows of `points`."""

    ids: Array
    points: Array
    probabilities: Array  # the symbols of prob(z)
    possible: Array  # False where a fact leaves a scenario no probability
    weights: Array | None  # the probabilities, if a fact fixes them
    span: Span

    name = "a finite support"
    rank = 40
    is_inherited = True
