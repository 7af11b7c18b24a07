"""Squares in a Wasserstein ball of order 2: one Gram matrix serves all the samples.

In: pieces l(z) + sum_j e_j(z)^2/d_j with l and e affine, and one ball with no support.
Out: for each piece a matrix G >> M M'/(4 lam), where M holds the slopes of 2e and of l; and for
each sample one inequality in a matrix with a row for each square, whatever the dimension.
Formula: sup_z f(z) - lam |z - y|^2 = max_s l(y) + 2 s'e(y) - s'Ds + |M'(s, 1)|^2/(4 lam).
Theorem: Wiesemann, Kuhn and Sim, Proposition 6, with the outcomes eliminated.
Exact when: the order is 2 and there is no support; in a norm other than 2, M must have one row.
"""

from dataclasses import dataclass

import numpy as np

from droc.algebra import build
from droc.algebra.linear import premultiply
from droc.algebra.quadratics import is_affine
from droc.ir.arrays import Array
from droc.ir.cones import triangle_index
from droc.ir.constraints import semidefinite
from droc.ir.derivation import WIESEMANN, Theorem
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols
from droc.passes.context import Context

RULE = Theorem(
    "share one Gram matrix across samples",
    f"{WIESEMANN}, Proposition 6",
    r"\max_s \; l(y_i) + 2 s^\top e(y_i) - s^\top D s + \|M^\top (s, 1)\|^2 / (4\lambda) \le s_i",
)

_MOST_SQUARES = 8


@dataclass(frozen=True, eq=False)
class Squares:
    """entries[-1] + sum(entries[:-1]^2 / divisors)"""

    entries: Expr
    divisors: Expr

    @property
    def directions(self) -> int:
        return len(np.unique(self.entries.row[self.entries.right != 0]))


def as_squares(symbols: Symbols, piece: Expr) -> Squares | None:
    """None unless the piece is affine plus a few squares with positive constant weights."""
    curved = symbols.owner[piece.right] >= 0
    entries, divisors = [], []
    for term in curved.nonzero()[0].tolist():
        atom = symbols.atom_of(piece.right[term]).restricted(piece.right[term : term + 1])
        if atom.op != "quad_over_lin" and (atom.op, atom.param) != ("power", 2):
            return None
        divisor = atom.args[1].flat if atom.op == "quad_over_lin" else Expr.of(np.ones(1))
        if piece.val[term] < 0 or piece.left[term] or not divisor.is_certain:
            return None
        entries.append(atom.args[0])
        divisors.append(divisor.broadcast((atom.args[0].size,)) / piece.val[term])
    found = Squares(Expr.concat([*entries, piece.select(~curved)]), Expr.concat(divisors))
    if found.divisors.size > _MOST_SQUARES or not is_affine(symbols, found.entries).all():
        return None
    return None if (symbols.owner[found.entries.left] >= 0).any() else found


def require_below(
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


def gram_of(ctx: Context, slopes: Expr, multiplier: Expr, dual_order: float) -> Expr:
    """A matrix above M M'/(4 multiplier), as a sum of one small matrix for each column."""
    ctx.record(RULE, "the order is 2, and there is no support")
    order, size = slopes.shape
    slopes = slopes * np.append(np.full(order - 1, 2.0), 1)[:, None]
    used = np.unique(slopes.row // size)
    if not len(used):
        return Expr.zeros(order, order)
    if dual_order != 2:
        steepness = ctx.variable(1)
        ctx.at_most_zero(build.norm(ctx.symbols, slopes[used], dual_order) - steepness)
        slopes, size = steepness.scatter(used, order, 1), 1
    parts = ctx.variable(size, len(used) * (len(used) + 1) // 2)
    entries = Expr.side_by_side(parts, slopes[used].T, 4 * multiplier.reshape())
    ctx.add(semidefinite(entries.take(entries.index[:, triangle_index(len(used) + 1)])))
    total = parts.sum(axis=0).take(triangle_index(len(used)))
    return total.scatter(used[:, None] * order + used, order, order)
