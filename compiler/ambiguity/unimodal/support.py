"""The support on which a constraint must hold almost surely, under a mode.

In: a set with a mode.
Out: its stated support. No cell is taken out, since a ray may cross it or end on its boundary.
Exact when: the facts about probabilities confine the rays to no smaller box.
"""

from dataclasses import replace

from droc.ambiguity.unimodal.hull import within_hull
from droc.ambiguity.unimodal.structure import Unimodality
from droc.passes.context import Context
from droc.passes.robust import Restricted
from droc.passes.rule import Verdict, conservative, exact, rule
from droc.passes.scope import Scope


@rule("keep the whole support under a mode", "Slater's condition")
def whole_support(ctx: Context, scope: Scope) -> Verdict[Restricted]:
    kept: Restricted = replace(scope.without(*scope.every(Unimodality)), chain=()), []
    if within_hull(ctx, scope) is scope:
        return exact("no fact about probabilities shortens the rays", lambda: kept)
    reason = (
        f"the facts about {scope.block.names} can only just be met, so part of the support, on "
        "all of which this is required, may have no mass"
    )
    return conservative(reason, lambda: kept)


RULES = (whole_support,)
