"""Chance constraints over a Wasserstein ball, with a binary for each sample.

In: affine rows g, and a ball of radius r around samples y_i with weights q.
Out: at order inf, the form for a finite support, with each row at its worst on its sample's ball.
At order 1, a bound on the cost of moving a mass of eps to failure, the nearest samples first.
Formula: eps t - q's >= r ||a||_*, where t - s_i is at most the margin -g(y_i) of a sample that is
kept, and at most 0 for one that fails outright. Those weigh strictly less than eps, which rules
out a = 0 with a row that fails everywhere.
Theorem: Chen, Kuhn and Wiesemann, Data-driven chance constrained programs over Wasserstein balls;
the tightening is that of Ho-Nguyen, Kılınç-Karzan, Küçükyavuz and Lee.
Exact when: the ball is the only fact, but for a support that is a polyhedron at order inf, and is
never in the way at order 1.
"""

from collections.abc import Callable

import numpy as np

from droc.ambiguity.wasserstein.affine_events import AffineEvents, affine_events
from droc.ir.arrays import Array
from droc.ir.constraints import zero
from droc.ir.expr import Expr
from droc.passes.chance.batches import Batch
from droc.passes.chance.big_m import upper_bounds
from droc.passes.chance.binaries import BigMForm, Instances, give_up_samples
from droc.passes.chance.knapsack import TIE, Knapsack
from droc.passes.context import Context
from droc.passes.rule import Declined, Match, Verdict, conservative, exact, rule


@rule(
    "a binary for each sample, whose ball must otherwise be safe",
    "Xie, On distributionally robust chance constrained programs with Wasserstein distance",
    r"g(x, y_i) + r \|a(x)\|_* \le M_i z_i, \quad q^\top z \le \epsilon, \quad z \in \{0, 1\}^N",
)
def on_each_ball(ctx: Context, batch: Batch) -> Verdict[bool]:
    events = affine_events(ctx, batch)
    if isinstance(events, Declined):
        return events
    if events.ball.order < np.inf and events.ball.radius > 0 and len(events.lengths.val):
        return Declined()
    condition = "the rows are affine, and each sample's mass stays on its own ball"
    return _match(condition, events.omitted, _require_on_balls, ctx, events)


@rule(
    "a binary for each sample, and the cost of moving the nearest ones to failure",
    "Chen, Kuhn and Wiesemann, Data-driven chance constrained programs over Wasserstein balls",
    r"\epsilon t - q^\top s \ge r \|a(x)\|_*, \quad t - s_i \le \min\{M_i z_i - g(x, y_i),"
    r" T (1 - z_i)\}, \quad q^\top z < \epsilon",
)
def by_transport_cost(ctx: Context, batch: Batch) -> Verdict[bool]:
    events = affine_events(ctx, batch)
    if isinstance(events, Declined):
        return events
    if events.ball.order != 1:
        return Declined("the Wasserstein ball must be of order 1 or inf")
    lengths = events.lengths
    if batch.is_joint and not lengths.is_constant:
        return Declined("at order 1 no decision may multiply an outcome in a joint event")
    if ((lengths.counts == 0) | lengths.is_constant & (lengths.constant <= 0).ravel()).any():
        return Declined("at order 1 every row must have an outcome that can move")
    omitted = events.omitted or ("the support" if len(events.faces.normals) else None)
    if omitted is None and _may_stand_still(events):
        omitted = "decisions at which only outcomes that cannot move count"
    condition = "one affine row, or rows in which no decision multiplies an outcome"
    return _match(condition, omitted, _require_costly_failure, ctx, events)


RULES = on_each_ball, by_transport_cost


def _match(
    condition: str,
    omitted: str | None,
    apply: Callable[[Context, AffineEvents], bool],
    ctx: Context,
    events: AffineEvents,
) -> Match[bool]:
    if omitted is None:
        return exact(condition, apply, ctx, events)
    return conservative(f"`using integers` over this ball leaves out {omitted}", apply, ctx, events)


def _may_stand_still(events: AffineEvents) -> bool:
    """If no move changes a row, a weight of exactly eps may fail it, which the form forbids."""
    used = events.slopes.counts.reshape(events.slopes.shape).any(axis=0)
    return bool((used & events.ball.metric.fixed).any()) and not events.lengths.is_constant


def _at_samples(ctx: Context, events: AffineEvents, g: Expr) -> Instances:
    return Instances.of(ctx.symbols, g, events.samples.ids, events.samples.points)


def _require_on_balls(ctx: Context, events: AffineEvents) -> bool:
    batch, ball = events.batch, events.ball
    knapsack = Knapsack.of(ball.weights, batch.tails * (1 + TIE), suffices=True)
    return give_up_samples(ctx, batch, _worst_on_balls(ctx, events), knapsack)[1]


def _worst_on_balls(ctx: Context, events: AffineEvents) -> Instances:
    """A face of the support gets a multiplier at each sample whose ball it cuts."""
    ball, faces, slopes = events.ball, events.faces, events.slopes
    nominal, rise = _at_samples(ctx, events, events.batch.g), events.lengths * ball.radius
    free, shape = nominal.rows + rise, nominal.rows.shape
    is_separate = nominal.is_separate & rise.is_constant
    if not len(faces.normals):
        return Instances(free, is_separate)
    reach = ball.metric.dual(ctx, Expr.of(faces.normals))
    cuts = faces.rooms < ball.radius * reach.constant
    if not cuts.any():
        return Instances(free, is_separate)
    is_axial = slopes.is_constant and (np.count_nonzero(slopes.constant, axis=1) == 1).all()
    if is_axial and faces.is_box and ball.metric.is_diagonal:
        return Instances(nominal.rows + _rise_in_box(events).reshape(shape), is_separate)
    is_cut = np.asarray(cuts.any(axis=1))
    touched, count = is_cut.nonzero()[0], slopes.shape[0]
    places = np.flatnonzero(cuts[touched, None].repeat(count, axis=1))
    multipliers = ctx.nonnegative_variable(len(places))
    sample, row, face = np.unravel_index(places, (len(touched), count, len(faces.normals)))
    owner, width = sample * count + row, slopes.shape[1]
    pushes = multipliers.reshape(len(places), 1) * faces.normals[face]
    pushes = pushes.scatter(owner[:, None] * width + np.arange(width), len(touched), count, width)
    left = (slopes - pushes).reshape(len(touched) * count, width)
    paid = (multipliers * faces.rooms[touched[sample], face]).scatter(owner, left.shape[0])
    cut = (ball.metric.dual(ctx, left) * ball.radius + paid).reshape(len(touched), *shape[1:])
    rows = nominal.rows + rise * ~is_cut[:, None, None]
    rows += cut.scatter(rows.index[touched], *shape)
    least = nominal.rows - rise * np.reshape((faces.rooms < 0).any(axis=1), (-1, 1, 1))
    return Instances(rows, np.zeros(shape[1:], dtype=bool), (least, free))


def _rise_in_box(events: AffineEvents) -> Array:
    """A row in one outcome rises until that meets the edge of its ball or a face."""
    faces, slopes = events.faces, events.slopes.constant
    rates = slopes @ faces.normals.T / (faces.normals**2).sum(axis=1)
    rises = np.tile(events.lengths.constant.ravel() * events.ball.radius, (len(faces.rooms), 1))
    row, face = (rates > 0).nonzero()
    np.minimum.at(rises.T, row, (rates[row, face] * faces.rooms[:, face]).T)
    return rises


def _require_costly_failure(ctx: Context, events: AffineEvents) -> bool:
    batch, ball, g, lengths = events.batch, events.ball, events.batch.g, events.lengths
    if lengths.is_constant:  # margins become distances
        g, lengths = g / lengths.constant, Expr.of(np.ones(g.shape))
    instances, tails, count = _at_samples(ctx, events, g), batch.tails, len(ball.weights)
    knapsack = Knapsack.of(ball.weights, tails * (1 - TIE), suffices=False)
    form = BigMForm(ctx, instances, knapsack)
    needs = form.is_needed.any(axis=2)
    t, places = ctx.nonnegative_variable(len(tails)), np.flatnonzero(needs)
    s = ctx.nonnegative_variable(len(places)).scatter(places, count, len(tails))
    form.require_margins(t - s, t)
    spent = (s * ball.weights[:, None]).sum(axis=0)
    ctx.at_most_zero((lengths[:, 0] * ball.radius + spent) / tails - t)
    most = _largest_t(ctx, events, instances, knapsack, lengths[:, 0])
    ctx.at_most_zero((t - s - (1 - form.lost) * most)[form.may_go])
    if lengths.is_constant:
        _tighten_t(ctx, events, form, t, s)
    return False


def _tighten_t(ctx: Context, events: AffineEvents, form: BigMForm, t: Expr, s: Expr) -> None:
    """With a weight w given up, t is at least r/(eps - w). Only the relaxation needs telling."""
    weights, tails, radius = events.ball.weights, events.batch.tails, events.ball.radius
    ctx.at_most_zero((form.lost * (radius / tails) - s)[form.may_go])
    if (weights != weights[0]).any():
        return
    # Between whole numbers of samples, the secants of that convex function hold.
    lost, capacity = ctx.variable(len(tails)), form.knapsack.capacity
    ctx.add(zero(lost - form.lost.sum(axis=0)))
    constraint, count = (np.arange(capacity.max()) < capacity[:, None]).nonzero()
    low, high = (radius / (tails[constraint] - (count + k) * weights[0]) for k in (0, 1))
    ctx.at_most_zero((lost[constraint] - count) * (high - low) + low - t[constraint])


def _largest_t(
    ctx: Context, events: AffineEvents, instances: Instances, knapsack: Knapsack, lengths: Expr
) -> Array:
    """If any t will do, one below either of two bounds will.

    The cost of failure grows with t at least at the rate by which eps exceeds the weight given up.
    And once t passes r/eps by the spread of the margins, r/eps itself will do.
    """
    rows, ball, tails = instances.rows, events.ball, events.batch.tails
    longest, spread = lengths.constant, np.ptp(rows.constant, axis=0).max(axis=1)
    for c in np.flatnonzero(~instances.is_separate.all(axis=1)).tolist():
        gaps = rows[:, c, 0] - rows[0, c, 0]
        exprs = Expr.concat([lengths[c], gaps, -gaps])
        found = upper_bounds(ctx, exprs, instances.kept(knapsack, c, 0), pair_terms=0)
        longest[c], spread[c] = found[0], found[1:].reshape(2, -1).max(axis=1).sum()
    is_count = (ball.weights == ball.weights[0]).all()
    spare = tails - knapsack.capacity * (ball.weights[0] if is_count else 1.0)
    return np.asarray(
        np.minimum(ball.radius * longest / spare, ball.radius * longest / tails + spread)
    )
