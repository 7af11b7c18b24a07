"""Bounds that lie far beyond the outcomes' spread, such as 1e9 written for "no limit".

Their constants can swamp a program. Without them the set is larger, and with them drawn in it is
smaller, so those two sets bracket every worst case.
"""

from dataclasses import replace

import numpy as np

from droc.ir.arrays import Array
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.sets import RandomBlock, Regime

# In units of a row's largest coefficient. Any values give a valid bracket.
FAR = 2.0**14
NEAR = 2.0**8


def has_far_bounds(block: RandomBlock) -> bool:
    return farthest_bound(block) > FAR


def farthest_bound(block: RandomBlock) -> float:
    regimes = block.root.walk()
    if not all(regime.takes_any_support for regime in regimes):
        return 0.0
    facts = (fact for regime in regimes for fact in (*regime.support, *regime.moments))
    return max((float(distances(fact).max(initial=0)) for fact in facts), default=0.0)


def with_far_bounds_at(block: RandomBlock, distance: float) -> RandomBlock:
    """The block with each far bound drawn in to `distance`; or left out, if that is infinite."""

    def all_moved(facts: list[Constraint]) -> list[Constraint]:
        return [new for fact in facts if (new := moved(fact, distance)).cone.count]

    def copied(regime: Regime) -> Regime:
        inner = [copied(part) for part in regime.regimes]
        return replace(
            regime,
            support=all_moved(regime.support),
            moments=all_moved(regime.moments),
            regimes=inner,
        )

    return replace(block, root=copied(block.root))


def distances(fact: Constraint) -> Array:
    if fact.cone.kind is not Kind.NONNEGATIVE:
        return np.zeros(1)
    size = fact.expr.magnitudes()
    result: Array = fact.expr.constant / np.where(size > 0, size, np.inf)
    return result


def moved(fact: Constraint, distance: float) -> Constraint:
    away, expr = distances(fact), fact.expr
    far = away > FAR
    if not far.any():
        return fact
    if np.isinf(distance):
        expr = expr.take((~far).nonzero()[0])
    else:
        constant = np.where(far & (away > distance), distance * expr.magnitudes(), expr.constant)
        expr = expr.select(expr.key != 0) + constant
    return replace(fact, cone=fact.cone.times(expr.size), expr=expr)
