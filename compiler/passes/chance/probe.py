"""Worst-case means of payoffs with no decisions in them, by an auxiliary program."""

from dataclasses import dataclass

import numpy as np

from droc.algebra import build
from droc.atoms.functions import INDICATOR
from droc.ir.arrays import Array
from droc.ir.events import Indicator, Junction, Leaf
from droc.ir.expr import Expr
from droc.ir.program import Guarantee, Status
from droc.ir.symbols import Symbols
from droc.passes.context import Context, Solved
from droc.passes.duality.expectations import worst_expectation


@dataclass(frozen=True, eq=False)
class Probe:
    """`ratios` are the means over the tails, and `doubt` says why they may be too large."""

    ratios: Array
    doubt: str | None
    solved: Solved

    @property
    def found(self) -> bool:
        return self.solved.status is Status.OPTIMAL


def failure(symbols: Symbols, rows: Expr) -> Expr:
    """For each row of a matrix, the indicator that one of its entries is above zero."""
    count, width = rows.shape
    above = tuple(Leaf(k, strict=True, sign=-1) for k in range(width))
    event = Indicator(above[0] if width == 1 else Junction(False, above), in_fact=False)
    return build.apply(symbols, INDICATOR, rows, Expr.of(np.ones((count, 1))), param=event)


def probe(side: Context, payoffs: Expr, tails: Array) -> Probe:
    """Dividing by the tails makes the solver's error a share of them, however small they are."""
    level, side.has_fallback = side.variable(len(tails)), True
    side.at_most_zero(worst_expectation(side, payoffs / tails) - level)
    solved = side.solve(level.sum())
    doubts = (step.condition for step in side.steps if step.guarantee is not Guarantee.EXACT)
    return Probe(solved.value_of(level), next(doubts, None), solved)
