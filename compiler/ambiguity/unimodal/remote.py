"""Worst rays seldom reach a bound that lies many standard deviations away, such as returns >= -1.

In: several outcomes with second moments and remote bounds, where no rule is exact with the bounds.
Out: the rule for two moments alone. Chords would cost a matrix inequality for each of their knots.
Theorem: a larger set has a larger worst case.
Exact when: the worst rays stay inside the bounds, which is not checked; `--verify` shows it.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from droc.algebra.quadratics import variables_of
from droc.ambiguity.unimodal import directions
from droc.ambiguity.unimodal.parts import Bound, Part
from droc.ir.arrays import Array
from droc.ir.derivation import Theorem
from droc.passes.context import Context
from droc.passes.geometry.cells import Cells
from droc.passes.geometry.support import Support
from droc.passes.rule import (
    Declined,
    Verdict,
    conservative,
    exact,
)

RULE = Theorem("do without a remote support", "a larger set has a larger worst case")

# In the standardised outcomes. With few of them chords are cheap, and only a farther bound goes.
_REMOTE, _REMOTE_FOR_FEW = 8.0, 30.0
_FEW = 4

_T = TypeVar("_T")


def is_remote(support: Support, variables: Array) -> bool:
    if len(variables) < 2 or support.around(variables)[1]:
        return False
    lower, upper = support.box(variables)
    nearest = min(-lower.max(), upper.min())
    return bool((_REMOTE if len(variables) > _FEW else _REMOTE_FOR_FEW) <= nearest < np.inf)


def ignoring_support(found: Verdict[_T]) -> Verdict[_T]:
    """`found` is another rule's verdict on the set without the remote bounds."""
    reason = (
        "under a mode no rule is exact with a support, and this one lies many standard deviations "
        "away, so it is not used"
    )
    return found if isinstance(found, Declined) else conservative(reason, found.apply)


def record(ctx: Context) -> None:
    ctx.record(RULE, ignoring_support(exact("", int)).condition, exact=False)


def bound(part: Part) -> Bound | None:
    symbols, support, averaged = part.ctx.symbols, part.cells.support, part.averaged
    squared = variables_of(symbols, averaged.select(symbols.owner[averaged.right] >= 0))
    if not is_remote(support, part.variables) or not np.isin(part.variables, squared).all():
        return None
    own = np.isin(support.ids, part.variables)
    lower, upper = np.where(own, -np.inf, support.lower), np.where(own, np.inf, support.upper)
    free = Cells(part.ctx, replace(support, lower=lower, upper=upper))
    if found := directions.exact(replace(part, cells=free)):
        record(part.ctx)
    return found
