"""What the rules for a single Wasserstein ball around all the outcomes have in common."""

from dataclasses import dataclass

import numpy as np

from droc.algebra.boxes import single_terms
from droc.algebra.pieces import multiply_out
from droc.ambiguity.wasserstein.metric import Metric
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.ir.arrays import Array
from droc.ir.expr import Expr
from droc.ir.tolerances import ROUND_OFF
from droc.passes.context import Context
from droc.passes.geometry.support import Support
from droc.passes.scope import Scope

_MOST_PIECES = 64


@dataclass(frozen=True, eq=False)
class Frame:
    """A ball in the standardised outcomes, with lengths in a unit near their spread."""

    ball: WassersteinBall
    ids: Array  # the outcome behind each coordinate
    samples: Array
    metric: Metric
    unit: float
    ends: Array  # of the support's box

    @property
    def has_support(self) -> bool:
        return bool(np.isfinite(self.ends).any())

    @property
    def radius(self) -> float:
        return self.ball.radius / self.unit

    @property
    def budget(self) -> float:
        return float(self.radius**self.ball.order)

    @property
    def outside(self) -> Array:
        """Whether each coordinate of each sample lies outside the box, by more than round-off."""
        excess = np.maximum(self.ends[0] - self.samples, self.samples - self.ends[1])
        result: Array = excess > ROUND_OFF
        return result

    def multiplier(self, ctx: Context, count: int) -> Expr:
        return self.ball.multiplier(ctx, count, self.unit)

    def slopes(self, affine: Expr) -> Expr:
        row, right, coefficient = affine.select(affine.right != 0).coefficients()
        order = self.ids.argsort()
        column = order[self.ids[order].searchsorted(right)]
        size = len(self.ids)
        return coefficient.scatter(row * size + column, affine.size, size)


def frame_of(ctx: Context, scope: Scope) -> Frame | None:
    """None unless the set is one ball, with a coordinate for each outcome, on a box."""
    if not scope.only(WassersteinBall) or len(scope.structures) > 1:
        return None
    support = scope.cells(ctx).support
    frame = frame_around(scope.every(WassersteinBall)[0], support)
    is_whole = frame is not None and len(frame.ids) == len(scope.ids)
    return frame if is_whole and not support.constraints else None


def frame_around(ball: WassersteinBall, support: Support) -> Frame | None:
    """None unless each of the ball's components is a different outcome, in any unit."""
    entries, ids, factor = single_terms(ball.of)
    if not len(entries) == ball.of.size == len(ball.ids):
        return None
    samples, unit = (ball.samples - ball.of.constant) / factor, ball.spread
    metric = ball.metric.times(factor / unit)
    return Frame(ball, ids, samples, metric, unit, np.array(support.box(ids)))


def pieces_of(ctx: Context, integrands: Expr) -> tuple[Array, Expr] | None:
    """The integrand of each piece, and the pieces; None if they are too many."""
    most = _MOST_PIECES * integrands.size
    return ctx.cached(
        ("pieces", integrands), lambda: multiply_out(ctx.symbols, integrands, most, lambda i: i > 0)
    )
