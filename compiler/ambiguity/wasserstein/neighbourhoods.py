"""In a ball of order inf, or with fixed components, each sample has a support of its own.

In: integrands, and one such ball, whose components may include labels.
Out: a semi-infinite constraint for each sample and label, with the fixed components put in. At
order inf the outcomes become a centre plus a multiple of u, so that one unit ball of u serves all
the samples. In the inf-norm that is a box, which joins no outcomes.
Formula: sup E[f] = sum_i q_i sup {f(z) : d(z, y_i) <= r}; at a finite order, the Lagrangian.
Theorem: mass from each sample is placed apart from the rest.
Exact when: the semi-infinite constraints are. With facts about means, the samples may be forced
to the edges of their supports, so the probability of an event is only bounded.
"""

from dataclasses import dataclass, replace

import numpy as np

from droc.algebra import build
from droc.algebra.forms import random_atoms
from droc.algebra.graph import footprint
from droc.algebra.intervals import signs
from droc.algebra.points import at_points
from droc.algebra.substitution import substitute
from droc.ambiguity.wasserstein.costs import costs
from droc.ambiguity.wasserstein.lipschitz import lipschitz
from droc.ambiguity.wasserstein.starts import Starts, starts_of
from droc.ambiguity.wasserstein.structure import ConfinedBall
from droc.atoms.functions import INDICATOR
from droc.ir.arrays import Array, any_by
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint, nonnegative
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.ir.measures import Atoms
from droc.ir.symbols import OUTCOME, Symbols
from droc.ir.tolerances import ROUND_OFF
from droc.passes.context import Context
from droc.passes.duality.point_masses import AtomsTrace
from droc.passes.elimination.driver import require_everywhere
from droc.passes.geometry.cells import Cells
from droc.passes.geometry.support import Support, box_constraints
from droc.passes.recovery.atoms import recover_atoms
from droc.passes.recovery.reading import ReadableTrace, Reading
from droc.passes.rule import Declined, Match, Verdict, conservative, exact, rule
from droc.passes.scope import Scope


@dataclass(frozen=True, eq=False)
class _Change:
    """At each start, the outcomes that move are centre + width * u, for the outcomes u in `ids`."""

    starts: Starts
    ids: Array
    centre: Array
    width: Array
    support: list[Constraint]  # of u
    has_box: bool  # whether the support's bounds on what moves are part of the change

    @property
    def replaced(self) -> Array:
        """The outcomes that the rows lose."""
        return np.setdiff1d(self.starts.ids, self.ids)

    def rows(self, symbols: Symbols, rows: Expr) -> Expr:
        """A matrix, with a row for each start."""
        starts, moving = self.starts, self.starts.moving
        still = ~np.isin(starts.ids, moving)
        ids, points = starts.ids[still], starts.points[:, still]
        if not np.array_equal(self.ids, moving):
            centre, width = (symbols.variable(len(moving), depends=OUTCOME) for _ in range(2))
            moved = centre + build.multiply(symbols, width, symbols.expr(self.ids))
            rows = substitute(symbols, rows, np.sort(moving), moved.take(moving.argsort()))
            ids = np.concatenate([ids, centre.right, width.right])
            points = np.hstack([points, self.centre, self.width])
        return at_points(symbols, rows, ids, points)


@dataclass(frozen=True, eq=False)
class _Trace(ReadableTrace):
    change: _Change
    start: Array  # of each semi-infinite row
    atoms: AtomsTrace

    def read(self, reading: Reading, mass: float) -> Atoms:
        change, ids = self.change, self.atoms.cells.support.ids
        atoms = recover_atoms(self.atoms, reading.duals, mass, reading.spread)
        row = np.zeros(len(atoms.weights), np.int64) if atoms.scenario is None else atoms.scenario
        start, column = self.start[row], ids.searchsorted(change.ids)
        points, outcomes = atoms.points.copy(), ids.copy()
        points[:, column] = change.centre[start] + change.width[start] * points[:, column]
        outcomes[column] = change.starts.moving
        return change.starts.atoms(start, atoms.weights, outcomes, points)


@rule(
    "one support for each sample",
    "the definition of the distance",
    r"\sup \mathbb{E}[f] = \sum_i q_i \sup \{f(z) : d(z, y_i) \le r\}",
)
def neighbourhoods(
    ctx: Context, integrands: Expr, scope: Scope, surely: bool = False
) -> Verdict[Expr]:
    """With `surely`, each integrand is required to be at most zero almost surely."""
    if not (ball := scope.first(ConfinedBall)):
        return Declined()
    if not surely and isinstance(lipschitz.match(ctx, integrands, scope), Match):
        return Declined()  # that bound is offered only where these rows have no exact form
    starts = checked_starts(ctx, integrands, scope)
    if isinstance(starts, str):
        return Declined(f"no rule covers {ball.name} here, since {starts}")
    data = ctx, starts, integrands, surely
    has_events = any(atom.is_op(INDICATOR) for atom in random_atoms(ctx.symbols, integrands))
    if has_events and any(regime.moments for regime in (scope.regime, *scope.chain)):
        reason = "other facts may hold a sample at the edge of an event, which counts as inside"
        return conservative(reason, _bound, *data)
    condition = "the order is inf" if ball.order == np.inf else "some components are fixed"
    return exact(condition, _bound, *data)


def checked_starts(ctx: Context, integrands: Expr, scope: Scope) -> Starts | str:
    """The starts, if the moves from each of them range over a ball; or else why not."""
    starts = starts_of(ctx, integrands, scope)
    if isinstance(starts, str) or starts.frame.ball.order < np.inf:
        return starts
    if remaining_radius(starts) is None:
        return "one of its `groups` has both finite components and others"
    return starts


def remaining_radius(starts: Starts) -> Array | None:
    """At order inf, how far each start may still move; None if those moves form no ball."""
    metric, radius = starts.frame.metric, starts.frame.radius
    spent = np.minimum(metric.lengths(starts.flips) / radius, 1)
    if starts.distances_add:
        return np.asarray(radius * (1 - spent))
    if not metric.is_ungrouped:
        return None
    if metric.norm == np.inf:
        return np.full(len(spent), radius)
    return np.asarray(radius * (1 - spent**metric.norm) ** (1 / metric.norm))


def _bound(ctx: Context, starts: Starts, integrands: Expr, surely: bool) -> Expr:
    symbols, frame, count = ctx.symbols, starts.frame, integrands.size
    is_infinite = frame.ball.order == np.inf
    change = _onto_unit_ball(symbols, starts) if is_infinite else _unchanged(starts)
    cells, start, cell = _cells(ctx, change)
    total = Expr.zeros(count)
    rows = change.rows(symbols, integrands if surely else starts.with_shares(ctx, integrands))
    if not surely:
        levels = ctx.variable(len(frame.samples), count)
        rows -= levels[starts.sample]
        total += (levels * frame.ball.weights[:, None]).sum(axis=0)
    if not surely and not is_infinite:
        multiplier = frame.multiplier(ctx, count)
        moves = (symbols.expr(frame.ids) - frame.samples[starts.sample]) * ~starts.metric.fixed
        cost = costs(symbols, frame.metric, frame.ball.order, moves + starts.flips)
        rows -= cost.reshape(cost.size, 1) * multiplier
        total += multiplier * frame.budget
    if len(start):
        lineage = require_everywhere(ctx, rows[start].flat, cells, cell.repeat(count))
        ctx.trace(starts.scope.regime, _Trace(change, start, AtomsTrace(lineage, cells)))
    return total


def _unchanged(starts: Starts) -> _Change:
    zeros = np.zeros((len(starts.sample), len(starts.moving)))
    return _Change(starts, starts.moving, zeros, zeros + 1, [], False)


def _onto_unit_ball(symbols: Symbols, starts: Starts) -> _Change:
    metric, free, radii = starts.metric, ~starts.metric.fixed, remaining_radius(starts)
    assert radii is not None
    ids = symbols.allocate(int(free.sum()), OUTCOME)
    u, centre = symbols.expr(ids), starts.frame.samples[starts.sample][:, free]
    width, ones = np.outer(radii, metric.reach[free]), np.ones(len(ids))
    if metric.is_diagonal:
        symbols.lower[ids], symbols.upper[ids] = -1, 1
    if (
        not metric.is_diagonal
        or len(ids) > 1
        and not (metric.norm == np.inf and metric.is_ungrouped)
    ):
        moves = (u * metric.reach[free]).scatter(free.nonzero()[0], 1, len(free))
        ball = nonnegative(1 - metric.of_moves(symbols, moves))
        return _Change(starts, ids, centre, width, [ball], False)
    lower, upper = starts.frame.ends[:, free]
    low, high = np.maximum(centre - width, lower), np.minimum(centre + width, upper)
    width = np.where(np.abs(high - low) <= ROUND_OFF * (1 + np.abs(low)), 0, high - low) / 2
    return _Change(starts, ids, (low + high) / 2, width, box_constraints(u, -ones, ones), True)


def _cells(ctx: Context, change: _Change) -> tuple[Cells, Array, Array]:
    """The cells of the new outcomes; the starts that meet the support; and the cell of each."""
    symbols, starts, replaced = ctx.symbols, change.starts, change.replaced
    common, own = _split_support(ctx, change)
    ids = np.union1d(np.setdiff1d(starts.scope.ids, replaced), change.ids)
    cells = Cells(ctx, Support.of(symbols, ids, [*common, *change.support]))
    slack = change.rows(symbols, own)
    is_number = slack.magnitudes() == 0
    fails = is_number & (slack.constant < -ROUND_OFF * (own.magnitudes() + np.abs(own.constant)))
    start = (~fails.any(axis=1) & (change.width >= 0).all(axis=1)).nonzero()[0]
    cuts = (~is_number & (signs(symbols, slack) <= 0))[start]
    cell = np.zeros(len(start), dtype=np.int64)
    for k in cuts.any(axis=1).nonzero()[0].tolist():
        conditions: frozenset[int] = frozenset()
        for column in cuts[k].nonzero()[0].tolist():
            (part,) = cells.of_comparison(-slack[int(start[k]), column].flat, False, True)
            conditions |= part
        cell[k] = cells.number(conditions)
    return cells, start, cell


def _split_support(ctx: Context, change: _Change) -> tuple[list[Constraint], Expr]:
    """The constraints that the change leaves as they are, and the slacks of the others."""
    symbols, support = ctx.symbols, change.starts.support
    ids = np.setdiff1d(support.ids, change.starts.moving) if change.has_box else support.ids
    common, own = [], []
    for fact in [*box_constraints(symbols.expr(ids), *support.box(ids)), *support.constraints]:
        row, variable = footprint(symbols, fact.expr)
        is_changed = any_by(row, np.isin(variable, change.replaced), fact.expr.size)
        if not is_changed.any():
            common.append(fact)
            continue
        if not fact.cone.is_linear:
            message = f"no rule joins a matrix inequality and {change.starts.frame.ball.name}"
            raise NoRuleError(message, fact.span)
        changed, kept = (fact.expr.take(m.nonzero()[0]) for m in (is_changed, ~is_changed))
        own += [changed, -changed] if fact.cone.kind is Kind.ZERO else [changed]
        common += [replace(fact, cone=fact.cone.times(kept.size), expr=kept)] * (kept.size > 0)
    return common, Expr.concat(own)
