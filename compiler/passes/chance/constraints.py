"""Chance constraints and value-at-risk, bounded through CVaR."""

import numpy as np

from droc.algebra import build
from droc.ir.arrays import Array
from droc.ir.derivation import HANASUSANTO, Rule
from droc.ir.errors import NoRuleError
from droc.ir.events import Event
from droc.ir.expr import Expr
from droc.passes.builder import Builder
from droc.passes.expectations import worst_expectation

RULE = Rule("bound a chance constraint by CVaR", f"{HANASUSANTO}, section 5")


def require(builder: Builder, event: Event, g: Expr, tail: float) -> None:
    """Require the event about the vector g to fail with probability at most `tail`."""
    raise NoRuleError("no rule covers a chance constraint", builder.span)


def value_at_risk(builder: Builder, losses: Expr, tails: Array) -> Expr:
    """A convex bound on the worst VaR of each loss."""
    builder.record(RULE, "VaR is bounded by CVaR", exact=False)
    t = builder.variable(losses.size)
    return t + worst_expectation(
        builder, build.maximum(builder.symbols, losses - t, 0.0) / np.asarray(tails)
    )
