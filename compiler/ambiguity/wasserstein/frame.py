"""What the rules for a single Wasserstein ball around all the outcomes have in common."""

from dataclasses import dataclass

import numpy as np

from droc.algebra.boxes import single_terms
from droc.algebra.pieces import multiply_out
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.ir.arrays import Array
from droc.ir.expr import Expr
from droc.passes.context import Context
from droc.passes.scope import Scope

_MOST_PIECES = 64


@dataclass(frozen=True, eq=False)
class Frame:
    """The ball's own coordinates, about the outcomes' centre and in a unit near their spread."""

    ball: WassersteinBall
    ids: Array  # the outcome behind each coordinate
    factor: Array  # from that outcome to the coordinate
    samples: Array
    budget: float  # the radius to the power of the order
    ends: Array  # of the support, which is a box

    @property
    def has_support(self) -> bool:
        return bool(np.isfinite(self.ends).any())

    @property
    def dual_norm(self) -> float:
        norm = self.ball.norm
        return np.inf if norm == 1 else 1.0 if norm == np.inf else norm / (norm - 1)

    def slopes(self, affine: Expr) -> Expr:
        row, right, coefficient = affine.select(affine.right != 0).coefficients()
        order = self.ids.argsort()
        column = order[self.ids[order].searchsorted(right)]
        size = len(self.ids)
        return (coefficient / self.factor[column]).scatter(row * size + column, affine.size, size)


def frame_of(ctx: Context, scope: Scope) -> Frame | None:
    """None unless the set is one ball, with a coordinate for each outcome, on a box."""
    if not scope.only(WassersteinBall) or len(scope.structures) > 1:
        return None
    ball, support = scope.every(WassersteinBall)[0], scope.cells(ctx).support
    entries, ids, factor = single_terms(ball.of)
    is_whole = len(entries) == ball.of.size and np.array_equal(np.sort(ids), scope.ids)
    if not is_whole or support.constraints:
        return None
    unit = float(np.abs(factor).max())
    samples = (ball.samples - ball.of.constant) / unit
    ends = np.sort(np.array(support.box(ids)) * (factor / unit), axis=0)
    return Frame(ball, ids, factor / unit, samples, (ball.radius / unit) ** ball.order, ends)


def pieces_of(ctx: Context, integrands: Expr) -> tuple[Array, Expr] | None:
    """The integrand of each piece, and the pieces; None if they are too many."""
    most = _MOST_PIECES * integrands.size
    return ctx.cached(
        ("pieces", integrands), lambda: multiply_out(ctx.symbols, integrands, most, lambda i: i > 0)
    )
