"""Where the moves in a ball begin: at each sample, with each label that it may take.

A label is a choice of one point from every finite support of the set. With none, there is one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from droc import limits
from droc.algebra.points import at_points
from droc.algebra.quadratics import variables_of
from droc.ambiguity.scenarios.duality import within_support
from droc.ambiguity.scenarios.structure import Scenarios
from droc.ambiguity.wasserstein.frame import Frame, frame_around
from droc.ambiguity.wasserstein.metric import Metric
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.ir.arrays import Array, positions
from droc.ir.expr import Expr
from droc.ir.measures import Atoms
from droc.ir.symbols import Symbols
from droc.ir.tolerances import ROUND_OFF
from droc.passes.context import Context
from droc.passes.geometry.support import Support
from droc.passes.scope import Scope


@dataclass(frozen=True, eq=False)
class Labels:
    """`values` has a row for each label: of the finite outcomes, and then of their indicators."""

    ids: Array
    values: Array
    rows: dict[Scenarios, Array]  # each label's point in each finite support


@dataclass(frozen=True, eq=False)
class Starts:
    """Pairs of a sample and a label, in the order of the samples."""

    frame: Frame
    labels: Labels
    scope: Scope  # without the ball and the finite supports
    support: Support
    sample: Array
    label: Array
    flips: Array  # the move from the sample to the label, in the frame's coordinates

    @cached_property
    def is_finite(self) -> Array:
        return np.isin(self.frame.ids, self.labels.ids)

    @cached_property
    def metric(self) -> Metric:
        """Of the further moves, which leave the label as it is."""
        return self.frame.metric.fixing(self.is_finite)

    @property
    def moving(self) -> Array:
        result: Array = self.frame.ids[~self.metric.fixed]
        return result

    @property
    def distances_add(self) -> bool:
        """Whether a flip and a move together are as long as the two apart."""
        metric = self.frame.metric
        if metric.norm == 1 or not self.flips.any():
            return True
        flipped, moved = metric.groups[self.flips.any(axis=0)], metric.groups[~self.metric.fixed]
        return not np.isin(flipped, moved).any()

    @property
    def has_support(self) -> bool:
        """Whether the support restricts the moves, or rules out a start."""
        frame, metric = self.frame, self.metric
        is_near = frame.ball.order == np.inf and metric.is_diagonal
        reach = frame.radius * metric.reach if is_near else np.where(metric.fixed, 0, np.inf)
        low, high = frame.samples.min(axis=0) - reach, frame.samples.max(axis=0) + reach
        is_cut = (low < frame.ends[0] - ROUND_OFF).any() or (high > frame.ends[1] + ROUND_OFF).any()
        return bool(is_cut or self.support.constraints)

    @property
    def ids(self) -> Array:
        return np.append(self.frame.ids[~self.is_finite], self.labels.ids)

    @cached_property
    def points(self) -> Array:
        """The values of `ids` at each start."""
        own = self.frame.samples[:, ~self.is_finite]
        return np.hstack([own[self.sample], self.labels.values[self.label]])

    def covers(self, symbols: Symbols, rows: Expr) -> bool:
        """Whether a start gives a value to each outcome in the rows."""
        return bool(np.isin(variables_of(symbols, rows), self.ids).all())

    def at_labels(self, symbols: Symbols, rows: Expr) -> Expr:
        """The rows with the first label, then with the second, and so on."""
        if not len(self.labels.ids):
            return rows
        return at_points(symbols, rows, self.labels.ids, self.labels.values).flat

    def with_shares(self, ctx: Context, integrands: Expr) -> Expr:
        """With multipliers for the probabilities of the labels, where a law fixes those."""
        for own in self.labels.rows:
            if own.weights is not None:
                gaps = ctx.symbols.expr(own.probabilities) - own.weights
                integrands += (ctx.variable(integrands.size, gaps.size) * gaps).sum(axis=1)
        return integrands

    def atoms(self, start: Array, masses: Array, ids: Array, values: Array) -> Atoms:
        """Point masses at these starts, but for the outcomes `ids`, which have these values."""
        order = self.sample[start].argsort(kind="stable")
        start, masses, outcomes = start[order], masses[order], self.scope.ids
        points = np.tile(np.clip(0, self.support.lower, self.support.upper), (len(start), 1))
        for own, given in ((self.ids, self.points[start]), (ids, values[order])):
            column = positions(outcomes, own)
            points[:, column[column >= 0]] = given[:, column >= 0]
        # Each sample gets its own weight back, which the duals give only to a solver's accuracy.
        sample = self.sample[start]
        masses = masses * self.frame.ball.weights[sample] / np.bincount(sample, masses)[sample]
        rows = {
            tuple(sorted(outcomes.searchsorted(own.ids).tolist())): row[self.label[start]]
            for own, row in self.labels.rows.items()
        }
        return Atoms(masses, points, rows=rows)


def starts_of(ctx: Context, integrands: Expr, scope: Scope) -> Starts | str:
    """For one ball and any finite supports; or else why there are none."""
    balls, finite = scope.every(WassersteinBall), scope.every(Scenarios)
    if len(balls) > 1 or not scope.only(WassersteinBall, Scenarios):
        others = (own.name for own in scope.without(balls[0], *finite).structures)
        return f"the set also has {next(others, 'regimes')}"
    labels, rest = _labels(ctx, integrands, scope.without(*balls))
    support = rest.cells(ctx).support
    if (frame := frame_around(balls[0], support)) is None:
        return "its distance is that of an expression, not of random variables"
    if not frame.metric.is_diagonal and any(np.isin(own.ids, frame.ids).any() for own in finite):
        return "a matrix `scale` mixes finite components with the others"
    count = len(frame.samples), len(labels.values)
    limits.enforce(count[1] * frame.samples.size, limits.TERMS, "terms in a dual", ctx.span)
    sample, label = np.indices(count).reshape(2, -1)
    flips = np.zeros((len(sample), len(frame.ids)))
    own, column = (frame.ids[:, None] == labels.ids).nonzero()
    given = frame.samples[:, own][sample]
    gaps = labels.values[:, column][label] - given
    noise = ROUND_OFF * (np.abs(given) + ctx.symbols.offset[frame.ids[own]])
    flips[:, own] = gaps * (np.abs(gaps) > noise)
    lengths = frame.metric.lengths(flips)
    kept = (
        lengths <= frame.radius * (1 + ROUND_OFF) if balls[0].order == np.inf else lengths < np.inf
    )
    return Starts(frame, labels, rest, support, sample[kept], label[kept], flips[kept])


def _labels(ctx: Context, integrands: Expr, scope: Scope) -> tuple[Labels, Scope]:
    ids, values = scope.ids[:0], np.zeros((1, 0))
    rows: dict[Scenarios, Array] = {}
    while own := scope.first(Scenarios):
        kept, scope = within_support(ctx, scope)
        more, table = own.ids, own.points[kept]
        if own.weights is not None or np.isin(own.probabilities, integrands.right).any():
            limits.enforce(len(kept) * len(own.points), limits.TERMS, "terms in a dual", ctx.span)
            more = np.append(more, own.probabilities)
            table = np.hstack([table, kept[:, None] == np.arange(len(own.points))])
        else:
            table, first = np.unique(table, axis=0, return_index=True)
            kept = kept[first]
        count = len(values) * len(kept)
        limits.enforce(count, limits.COMBINATIONS, "combinations of scenarios", own.span)
        old, new = np.indices((len(values), len(kept))).reshape(2, -1)
        ids, values = np.append(ids, more), np.hstack([values[old], table[new]])
        rows = {key: row[old] for key, row in rows.items()} | {own: kept[new]}
    return Labels(ids, values, rows), scope
