"""Squares in a Wasserstein ball of order 2: one Gram matrix serves all the samples.

In: pieces l(z) + sum_j e_j(z)^2/d_j with l and e affine, and one ball with no support.
Out: for each piece a matrix G >> M M'/(4 lam), where M holds the slopes of 2e and of l; and for
each sample one inequality in a matrix with a row for each square, whatever the dimension.
Formula: sup_z f(z) - lam |z - y|^2 = max_s l(y) + 2 s'e(y) - s'Ds + |M'(s, 1)|^2/(4 lam).
Theorem: Wiesemann, Kuhn and Sim, Proposition 6, with the outcomes eliminated.
Exact when: the order is 2 and there is no support; in a metric that is not Euclidean, M must have
one row.
"""

from dataclasses import dataclass

import numpy as np

from droc.algebra.linear import premultiply
from droc.algebra.quadratics import is_affine
from droc.ambiguity.wasserstein.frame import Frame, frame_of, pieces_of
from droc.ambiguity.wasserstein.metric import Metric
from droc.atoms.functions import QUAD_OVER_LIN, SQUARE
from droc.ir.arrays import Array
from droc.ir.cones import triangle_index
from droc.ir.constraints import semidefinite
from droc.ir.derivation import WIESEMANN
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols
from droc.passes.context import Context
from droc.passes.rule import Declined, Verdict, exact, rule
from droc.passes.scope import Scope

_MOST_SQUARES = 8


@dataclass(frozen=True, eq=False)
class Squares:
    """entries[-1] + sum(entries[:-1]^2 / divisors)"""

    entries: Expr
    divisors: Expr

    @property
    def directions(self) -> int:
        return len(np.unique(self.entries.row[self.entries.right != 0]))


@rule(
    "share one Gram matrix across samples",
    f"{WIESEMANN}, Proposition 6",
    r"\max_s \; l(y_i) + 2 s^\top e(y_i) - s^\top D s + \|M^\top (s, 1)\|^2 / (4\lambda) \le s_i",
    hides_distribution=True,
)
def gram_matrix(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    frame = frame_of(ctx, scope)
    if not frame or frame.ball.order != 2 or frame.has_support:
        return Declined()
    if not (opened := pieces_of(ctx, integrands)):
        return Declined()
    parent, pieces = opened
    found = [_as_squares(ctx.symbols, piece) for piece in pieces.split([1] * pieces.size)]
    usable = [own for own in found if own and (_is_euclidean(frame.metric) or own.directions <= 1)]
    if len(usable) < len(found):
        return Declined()
    return exact("the order is 2, and there is no support", _bound, ctx, frame, parent, usable)


def _is_euclidean(metric: Metric) -> bool:
    return metric.norm == 2 and metric.is_ungrouped and not metric.fixed.all()


def _bound(ctx: Context, frame: Frame, parent: Array, pieces: list[Squares]) -> Expr:
    count = int(parent[-1]) + 1
    multiplier, tops = frame.multiplier(ctx, count), ctx.variable(count, len(frame.samples))
    for squares, row in zip(pieces, parent.tolist(), strict=True):
        slopes = frame.slopes(squares.entries)
        gram = _gram_of(ctx, slopes, multiplier[row], frame.metric)
        _require_below(ctx, squares, slopes, gram, frame.samples, tops[row])
    return multiplier * frame.budget + (tops * frame.ball.weights).sum(axis=1)


def _as_squares(symbols: Symbols, piece: Expr) -> Squares | None:
    """None unless the piece is affine plus a few squares with positive constant weights."""
    curved = symbols.owner[piece.right] >= 0
    entries, divisors = [], []
    for term in curved.nonzero()[0].tolist():
        atom = symbols.atom_of(piece.right[term]).restricted(piece.right[term : term + 1])
        if not atom.is_op(QUAD_OVER_LIN, SQUARE):
            return None
        divisor = atom.args[1].flat if atom.is_op(QUAD_OVER_LIN) else Expr.of(np.ones(1))
        if piece.val[term] < 0 or piece.left[term] or not divisor.is_certain:
            return None
        entries.append(atom.args[0])
        divisors.append(divisor.broadcast((atom.args[0].size,)) / piece.val[term])
    found = Squares(Expr.concat([*entries, piece.select(~curved)]), Expr.concat(divisors))
    if found.divisors.size > _MOST_SQUARES or not is_affine(symbols, found.entries).all():
        return None
    return None if (symbols.owner[found.entries.left] >= 0).any() else found


def _require_below(
    ctx: Context, squares: Squares, slopes: Expr, gram: Expr, samples: Array, tops: Expr
) -> None:
    """`slopes` are those of the entries, in the coordinates of the samples."""
    count, entries = squares.divisors.size, squares.entries
    values = premultiply(samples, slopes.T)
    values += entries.select(entries.right == 0)
    order = count + 1
    diagonal = squares.divisors.scatter(np.arange(count) * (order + 1), order, order)
    # Only the upper triangle is read, so the last column may stand for the last row.
    column = (np.arange(len(samples))[:, None] * order + np.arange(order)) * order + count
    border = tops.scatter(column[:, -1], len(samples), order, order)
    border -= values.scatter(column, len(samples), order, order)
    ctx.add(semidefinite(border + (diagonal - gram)))


def _gram_of(ctx: Context, slopes: Expr, multiplier: Expr, metric: Metric) -> Expr:
    """A matrix above M M'/(4 multiplier), as a sum of one small matrix for each column."""
    order, size = slopes.shape
    slopes = slopes * np.append(np.full(order - 1, 2.0), 1)[:, None]
    used = np.unique(slopes.row // size)
    if not len(used):
        return Expr.zeros(order, order)
    if _is_euclidean(metric):
        slopes = metric.scaled_slopes(ctx, slopes)
        size = slopes.shape[1]
    else:
        steepness = ctx.variable(1)
        ctx.at_most_zero(metric.dual(ctx, slopes[used]) - steepness)
        slopes, size = steepness.scatter(used, order, 1), 1
    parts = ctx.variable(size, len(used) * (len(used) + 1) // 2)
    entries = Expr.side_by_side(parts, slopes[used].T, 4 * multiplier.reshape())
    ctx.add(semidefinite(entries.take(entries.index[:, triangle_index(len(used) + 1)])))
    total = parts.sum(axis=0).take(triangle_index(len(used)))
    return total.scatter(used[:, None] * order + used, order, order)
