"""On a finite support, a chance constraint is a choice of the scenarios in which it may fail.

In: rows that depend on the scenarios alone, and are convex in the decisions.
Out: a binary z for each scenario, and sup p'z <= eps. Under fixed weights that is a knapsack row.
Under a divergence it is one too, at the nominal level that the ball raises to eps.
Formula: g(x, y_n) <= M_n z_n, and sup p'z <= eps.
Theorem: Luedtke, Ahmed and Nemhauser; for divergences, Jiang and Guan, Data-driven chance
constrained stochastic program.
Exact when: always.
"""

from dataclasses import dataclass

import numpy as np

from droc.algebra.quadratics import variables_of
from droc.ambiguity.scenarios.divergences import DivergenceBall
from droc.ambiguity.scenarios.duality import within_support
from droc.ambiguity.scenarios.null_scenarios import possible_scenarios
from droc.ambiguity.scenarios.structure import Scenarios
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.ir.arrays import Array
from droc.ir.constraints import nonnegative
from droc.ir.expr import Expr
from droc.ir.program import Status
from droc.ir.tolerances import INACCURATE_ERROR
from droc.passes.chance.batches import Batch
from droc.passes.chance.knapsack import TIE, Knapsack
from droc.passes.context import Context
from droc.passes.duality.lagrangian import worst_mean
from droc.passes.robust import leaf_scopes
from droc.passes.rule import Declined, Verdict, exact, rule
from droc.passes.scope import Scope

# A worst-case probability that a solver finds within this share of the tail counts as equal to it.
_SOLVED_TIE = 1e-7


@dataclass(frozen=True, eq=False)
class _Part:
    """The scenarios `kept` of one finite support are those that can have probability."""

    scenarios: Scenarios
    kept: Array


@rule(
    "a binary for each scenario",
    "Luedtke, Ahmed and Nemhauser, An integer programming approach for linear programs with "
    "probabilistic constraints",
    r"g(x, y_n) \le M_n z_n, \quad \sup_p p^\top z \le \epsilon, \quad z \in \{0, 1\}^N",
)
def on_scenarios(ctx: Context, batch: Batch) -> Verdict[bool]:
    variables, leaves = variables_of(ctx.symbols, batch.g), leaf_scopes(ctx, batch.scope)
    if not all(isinstance(s, Scenarios | WassersteinBall) for f in leaves for s in f.structures):
        return Declined("the set has a shape or a density besides its scenarios")
    found = [
        next((own for own in leaf.every(Scenarios) if np.isin(variables, own.ids).all()), None)
        for leaf in leaves
    ]
    if not found or None in found:
        return Declined("the event's random variables do not lie on one finite support")
    supports = list(zip(leaves, filter(None, found), strict=True))
    return exact("the support is finite", _require, ctx, batch, variables, supports)


RULES = (on_scenarios,)


def _require(
    ctx: Context, batch: Batch, variables: Array, supports: list[tuple[Scope, Scenarios]]
) -> bool:
    from droc.passes.chance.binaries import Instances, give_up_samples

    parts = _parts(ctx, supports)
    if not parts:
        return True  # the set is empty, which is reported apart
    points = np.vstack([_values_of(variables, part) for part in parts])
    masses = ctx.symbols.expr(np.concatenate([p.scenarios.probabilities[p.kept] for p in parts]))
    knapsack = _exact_knapsack(ctx, batch, parts[0]) or _knapsack_of_member(ctx, batch, masses)
    instances = Instances.of(ctx.symbols, batch.g, variables, points)
    lost, has_margin = give_up_samples(ctx, batch, instances, knapsack)
    if not knapsack.suffices:
        shares = (lost * masses.reshape(masses.size, 1)).sum(axis=0) / batch.tails
        ctx.at_most_zero(worst_mean(ctx, shares, batch.scope) - (1 + _SOLVED_TIE))
    return has_margin


def _parts(ctx: Context, supports: list[tuple[Scope, Scenarios]]) -> list[_Part]:
    possible: dict[Scenarios, Array] = {}
    for leaf, own in supports:
        others = (other for other in leaf.every(Scenarios) if other is not own)
        kept = within_support(ctx, leaf.without(*others))[0]
        kept = kept[possible_scenarios(ctx, leaf.regime, own)[kept]]
        possible[own] = np.union1d(possible.get(own, kept), kept)
    return [_Part(own, kept) for own, kept in possible.items() if len(kept)]


def _values_of(variables: Array, part: _Part) -> Array:
    order = part.scenarios.ids.argsort()
    columns = order[part.scenarios.ids[order].searchsorted(variables)]
    return np.asarray(part.scenarios.points[part.kept][:, columns])


def _exact_knapsack(ctx: Context, batch: Batch, part: _Part) -> Knapsack | None:
    scope, own, kept = batch.scope, part.scenarios, part.kept
    if scope.regime.regimes:
        return None
    if own.weights is not None:
        return Knapsack.of(own.weights[kept], batch.tails * (1 + TIE), suffices=True)
    balls = own.divergence_balls
    only_balls = [ball.span for ball in balls] == [fact.span for fact in scope.regime.moments]
    if not balls or not only_balls or len(scope.structures) > 1:
        return None
    centre = balls[0].centre
    if np.delete(centre, kept).any() or any((ball.centre != centre).any() for ball in balls):
        return None
    tails, at = np.unique(batch.tails, return_inverse=True)
    levels = np.array([max(_nominal_level(ctx, b, tail) for b in balls) for tail in tails])[at]
    found = Knapsack.of(centre[kept], np.maximum(levels, 0) * (1 + TIE), suffices=True)
    # Where even a scenario without nominal weight can get too much probability, none may go.
    return Knapsack(np.where(levels < 0, 1.0, found.weights), found.capacity, suffices=True)


def _nominal_level(ctx: Context, ball: DivergenceBall, tail: float) -> float:
    """The largest nominal probability that the ball cannot raise beyond the tail; -1 if none."""
    from scipy.optimize import brentq

    def excess(level: float) -> float:
        worst, nominal = Expr.of(np.array([tail, 1 - tail])), Expr.of(np.array([level, 1 - level]))
        return float(ball.divergence.total(ctx.symbols, worst, nominal).constant) - ball.radius

    level = tail
    while level > 1e-3 * TIE * tail * ball.centre[ball.centre > 0].min():
        if excess(level) >= -TIE * ball.radius:
            is_root = level == tail or excess(level) <= 0
            return level if is_root else float(brentq(excess, level, 2 * level, xtol=TIE**2))
        level /= 2
    return -1.0


def _knapsack_of_member(ctx: Context, batch: Batch, masses: Expr) -> Knapsack:
    """What is given up must be rare under any one member of the set, which tightens the Ms.

    A subgradient of the worst-case mean is such a member.
    """
    side = ctx.fork()
    losses = side.variable(masses.size)
    floor = side.add(nonnegative(losses - 1))
    floor.pinned = True
    solved = side.solve(worst_mean(side, (losses * masses).sum().flat, batch.scope))
    if solved.status is not Status.OPTIMAL or solved.duals is None:
        ones = np.ones(masses.size)
        return Knapsack.of(ones, np.full(len(batch.tails), masses.size - 1), suffices=False)
    # Rounding down keeps it valid, and keeps the solver's noise out of the program.
    grid = 2.0 ** np.floor(np.log2(INACCURATE_ERROR / masses.size))
    member = np.floor(np.maximum(solved.dual(floor), 0) / grid) * grid
    return Knapsack.of(member, batch.tails + INACCURATE_ERROR / 10, suffices=False)
