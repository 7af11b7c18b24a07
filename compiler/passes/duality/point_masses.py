"""With a support and moments alone, the extreme distributions are point masses.

In: integrands, and a convex support.
Out: a semi-infinite constraint: the bound is at least the integrand at every outcome.
Theorem: Wiesemann, Kuhn and Sim, Theorem 1.
Exact when: the set has no structure.
"""

from dataclasses import dataclass

from droc.ir.derivation import WIESEMANN
from droc.ir.expr import Expr
from droc.ir.semi_infinite import Lineage
from droc.passes.analysis.margins import rewarded_slacks
from droc.passes.analysis.rewards import Rewards
from droc.passes.context import Context
from droc.passes.elimination.driver import require_everywhere
from droc.passes.geometry.cells import Cells
from droc.passes.rule import Declined, Verdict, exact, rule
from droc.passes.scope import Scope


@dataclass(frozen=True, eq=False)
class AtomsTrace:
    lineage: Lineage
    cells: Cells


@rule(
    "bound the mean under each point mass",
    f"{WIESEMANN}, Theorem 1",
    r"\sup \mathbb{E}[f] \le t \iff f(z) \le t \quad \forall z",
)
def point_masses(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    if scope.structures:
        return Declined()
    return exact("only a support is left", _bound, ctx, integrands, scope)


def _bound(ctx: Context, integrands: Expr, scope: Scope) -> Expr:
    cells, rewards = scope.cells(ctx), Rewards.of(ctx)
    if rewards and rewards.with_margins:
        integrands += rewarded_slacks(ctx, rewards, cells.support, jointly=True)
    level = ctx.variable(integrands.size)
    may_be_empty = ctx.witness or scope.regime is not scope.block.root
    if not (may_be_empty and cells.support_is_empty()):
        lineage = require_everywhere(ctx, integrands - level, cells)
        ctx.trace(scope.regime, AtomsTrace(lineage, cells))
    return level
