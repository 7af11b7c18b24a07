"""A binary for each sample, which lets the event fail there.

In: the rows of a batch at each sample, and a knapsack that the samples given up must fit.
Out: g_i(x) <= M_i z_i. For a row y_i + h(x), which needs no bound on the decisions, with the
samples beyond its quantile in falling order: y_1 - sum_i (y_i - y_{i+1}) w_i + h(x) <= 0, where
w_i is at most z_i and w_{i-1}.
Theorem: Luedtke, Ahmed and Nemhauser, An integer programming approach for linear programs with
probabilistic constraints.
"""

from dataclasses import dataclass, replace

import numpy as np

from droc.algebra.points import at_points
from droc.ir.arrays import Array, positions, run_starts
from droc.ir.expr import SHIFT, Expr
from droc.ir.symbols import Symbols
from droc.ir.tolerances import ROUND_OFF, SHORT_SUM_ERROR
from droc.passes.chance.batches import STRICT, Batch, is_separate
from droc.passes.chance.big_m import PAIR_TERMS, Kept, upper_bounds
from droc.passes.chance.incumbent import Binaries
from droc.passes.chance.knapsack import Knapsack, least_kept
from droc.passes.chance.quantile import spacing_near, step_inside
from droc.passes.context import Context

_LEAST_SHARE = 1e-3  # of a row's largest M; a smaller M would only spoil the program's scaling


@dataclass(frozen=True, eq=False)
class Instances:
    """Rows by sample, constraint and row. `is_separate` marks those that read y_i + h(x).

    Rows that hold multipliers come with an `envelope` of two expressions without any, between
    which their least values lie.
    """

    rows: Expr
    is_separate: Array
    envelope: tuple[Expr, Expr] | None = None

    @staticmethod
    def of(symbols: Symbols, g: Expr, ids: Array, points: Array) -> "Instances":
        rows = _without_round_off(at_points(symbols, g, ids, points), g)
        return Instances(rows, is_separate(symbols, g))

    def kept(self, knapsack: Knapsack, constraint: int, row: int) -> Kept:
        least = (self.envelope[0] if self.envelope else self.rows)[:, constraint, row]
        return Kept(least, knapsack.weights[:, constraint], float(knapsack.capacity[constraint]))

    @property
    def greatest(self) -> Expr:
        return self.envelope[1] if self.envelope else self.rows


class BigMForm:
    """`lost` has the binary of each sample and constraint, or zero where the sample must hold."""

    def __init__(self, ctx: Context, instances: Instances, knapsack: Knapsack) -> None:
        self.ctx, self.instances, self.knapsack = ctx, instances, knapsack
        rows, separate = instances.rows, instances.is_separate
        self.quantiles = _quantiles(rows.constant, knapsack)
        beyond = rows.constant - self.quantiles
        big_m = np.where(beyond > ROUND_OFF * np.abs(self.quantiles), beyond, 0.0)
        others = np.argwhere(~separate).tolist()
        for c, j in others:
            kept, terms = instances.kept(knapsack, c, j), PAIR_TERMS // len(others)
            big_m[:, c, j] = upper_bounds(ctx, instances.greatest[:, c, j], kept, terms)
        self.is_needed = (big_m > 0) | ~separate
        may_go = (big_m > 0) & (knapsack.weights <= knapsack.capacity)[:, :, None]
        self.big_m = np.maximum(big_m, _LEAST_SHARE * big_m.max(axis=0)) * may_go
        self.may_go = np.asarray(may_go.any(axis=2))
        self.lost = self._binaries()

    def require(self) -> None:
        """Each row holds at the samples that are kept."""
        self._require_rows(self.is_needed & ~self.instances.is_separate, None)
        self._require_mixing(self.lost, 0.0)

    def require_margins(self, margins: Expr, common: Expr) -> None:
        """Each row is below zero by its sample's margin, at the samples that are kept.

        `common` is a margin, for each constraint, that all samples but a knapsack's worth have.
        That and the rows without a margin are implied, but tighten the relaxation.
        """
        self._require_rows(self.is_needed, margins)
        self._require_mixing(self.lost, 0.0)
        places = np.flatnonzero(self.may_go & self.instances.is_separate.any(axis=1))
        near = self.ctx.nonnegative_variable(len(places)).scatter(places, *self.may_go.shape)
        self._require_mixing(self.lost + near, common.reshape(common.size, 1))

    @property
    def _shifts(self) -> Expr:
        first = self.instances.rows[0]
        return first.select(first.key != 0)

    def _require_rows(self, mask: Array, margins: Expr | None) -> None:
        sample, constraint, _ = at = mask.nonzero()
        rows = self.instances.rows[at] - self.lost[sample, constraint] * self.big_m[at]
        self.ctx.at_most_zero(rows if margins is None else rows + margins[sample, constraint])

    def _require_mixing(self, lost: Expr, margin: Expr | float) -> None:
        """A row falls from its largest sample towards its quantile, one step for each that goes.

        A step counts only after the larger samples' steps, which is far tighter than a big M.
        """
        ctx, separate = self.ctx, self.instances.is_separate
        sample, constraint, row = at = (self.is_needed & separate).nonzero()
        column, values = constraint * separate.shape[1] + row, self.instances.rows.constant[at]
        order = np.lexsort((-values, column))
        sample, constraint, column, values = (
            v[order] for v in (sample, constraint, column, values)
        )
        is_first, levels = run_starts(column), self.quantiles.ravel().copy()
        following = np.where(np.roll(is_first, -1), levels[column], np.roll(values, -1))
        levels[column[is_first]] = values[is_first]
        steps, later = ctx.nonnegative_variable(len(values)), (~is_first).nonzero()[0]
        ctx.at_most_zero(steps - lost[sample, constraint])
        ctx.at_most_zero(steps[is_first] - 1)
        ctx.at_most_zero(steps.take(later) - steps.take(later - 1))
        fall = (steps * (values - following)).scatter(column, *separate.shape)
        ctx.at_most_zero((self._shifts + levels.reshape(separate.shape) - fall + margin)[separate])
        load = (lost * self.knapsack.weights).sum(axis=0) - self.knapsack.capacity
        ctx.at_most_zero(load[self.may_go.any(axis=0)])

    def _binaries(self) -> Expr:
        ctx, places = self.ctx, np.flatnonzero(self.may_go)
        binaries = ctx.nonnegative_variable(len(places))
        ctx.symbols.integer[binaries.key], ctx.symbols.upper[binaries.key] = True, 1.0
        ctx.at_most_zero(binaries - 1)
        record = Binaries(binaries.key, self.may_go, self.instances.greatest, self.knapsack)
        ctx.attached.setdefault(Binaries, []).append(record)
        return binaries.scatter(places, *self.may_go.shape)


def give_up_samples(
    ctx: Context, batch: Batch, instances: Instances, knapsack: Knapsack
) -> tuple[Expr, bool]:
    """Returns the binaries, and whether strict comparisons have been given their margin."""
    has_margin = batch.edge == STRICT and bool(instances.is_separate.all())
    if has_margin:
        instances = replace(instances, rows=_made_strict(ctx, batch, instances.rows, knapsack))
    form = BigMForm(ctx, instances, knapsack)
    form.require()
    return form.lost, has_margin


def _quantiles(values: Array, knapsack: Knapsack) -> Array:
    return -least_kept(-values, knapsack.weights[:, :, None], knapsack.capacity[:, None])


def _made_strict(ctx: Context, batch: Batch, rows: Expr, knapsack: Knapsack) -> Expr:
    values = rows.constant
    spacing = spacing_near(values.reshape(len(values), -1), _quantiles(values, knapsack).ravel())
    sizes = (np.abs(batch.g.constant) + np.abs(values)).ravel()
    steps = step_inside(ctx.symbols, rows.flat, np.tile(spacing, len(values)), sizes)
    return rows + steps.reshape(rows.shape)


def _without_round_off(rows: Expr, g: Expr) -> Expr:
    """Centring the outcomes blurs whole numbers, and a zero that is lost would need a bound."""
    centre = g.select(g.right == 0)
    at = positions(centre.row << SHIFT | centre.key, (rows.row % g.size) << SHIFT | rows.key)
    noise = SHORT_SUM_ERROR * np.abs(np.append(centre.val, 0.0))[at]
    values = np.where(np.abs(rows.val - rows.val.round()) <= noise, rows.val.round(), rows.val)
    return Expr(rows.shape, rows.ptr, rows.key, values).select(values != 0)
