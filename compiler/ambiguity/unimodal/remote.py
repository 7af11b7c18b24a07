"""Bounds that lie many standard deviations away, such as returns >= -1, are left out.

In: several outcomes with second moments and remote bounds, where no rule is exact with the bounds.
Out: the rule for two moments alone. Chords would cost a matrix inequality for each of their knots.
Theorem: a larger set has a larger worst case.
Exact when: the worst case stays inside the bounds, which is not checked; `--verify` shows it.
"""

from dataclasses import replace

import numpy as np

from droc.algebra.quadratics import variables_of
from droc.ambiguity.unimodal import directions
from droc.ambiguity.unimodal.parts import Bound, Part, relaxing
from droc.ir.arrays import Array
from droc.ir.derivation import Theorem
from droc.passes.analysis.far_support import clearance
from droc.passes.context import Context
from droc.passes.geometry.cells import Cells
from droc.passes.geometry.support import Support
from droc.passes.rule import Declined, Rule, Verdict

RULE = Theorem("do without a remote support", "a larger set has a larger worst case")
REASON = (
    "under a mode no rule is exact with a support, and this one lies many standard deviations "
    "away, so it is not used"
)

# In the standardised outcomes. With few of them chords are cheap, and only a farther bound goes.
_REMOTE, _REMOTE_FOR_FEW = 8.0, 30.0
_FEW = 4


def is_remote(support: Support, variables: Array) -> bool:
    least = _REMOTE if len(variables) > _FEW else _REMOTE_FOR_FEW
    return len(variables) > 1 and bool(least <= clearance(support, variables).min() < np.inf)


def _without_support(ctx: Context, part: Part) -> Verdict[Bound]:
    symbols, support, averaged = ctx.symbols, part.cells.support, part.averaged
    squared = variables_of(symbols, averaged.select(symbols.owner[averaged.right] >= 0))
    if not is_remote(support, part.variables) or not np.isin(part.variables, squared).all():
        return Declined()
    own = np.isin(support.ids, part.variables)
    lower, upper = np.where(own, -np.inf, support.lower), np.where(own, np.inf, support.upper)
    free = Cells(ctx, replace(support, lower=lower, upper=upper))
    return relaxing(REASON, directions.quadratic_majorants.match(ctx, replace(part, cells=free)))


without_support = Rule(RULE, _without_support, never_exact=True)
