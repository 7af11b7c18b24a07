"""In a Wasserstein ball of order 1 with no support, only a loss's Lipschitz constant counts.

In: convex piecewise affine integrands with too many pieces for each to get a row at each sample.
Out: the mean over the samples, plus the radius times a bound on the dual norm of every slope. Terms
in one outcome each are steepest apart, so they are never multiplied out.
Formula: sup E[f] = sum_i q_i f(y_i) + r Lip(f).
Theorem: Mohajerin Esfahani and Kuhn, Data-driven distributionally robust optimization using the
Wasserstein metric, Theorem 6.3.
Exact when: there is no support.
"""

import numpy as np

from droc import limits
from droc.algebra import build
from droc.algebra.graph import footprint
from droc.algebra.intervals import signs
from droc.algebra.pieces import branch, multiply_out
from droc.algebra.points import at_points
from droc.algebra.quadratics import is_affine
from droc.ambiguity.wasserstein.frame import Frame, frame_of, pieces_of
from droc.ir.arrays import Array
from droc.ir.derivation import ESFAHANI
from droc.ir.expr import SHIFT, Expr
from droc.ir.symbols import Symbols
from droc.passes.context import Context
from droc.passes.rule import Declined, Verdict, exact, rule
from droc.passes.scope import Scope


@rule(
    "add the radius times the Lipschitz constant",
    f"{ESFAHANI}, Theorem 6.3",
    r"\sup \mathbb{E}[f] = \sum_i q_i f(y_i) + r \operatorname{Lip}(f)",
    hides_distribution=True,
)
def lipschitz(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    frame = frame_of(ctx, scope)
    if not frame or frame.ball.order != 1 or frame.has_support or pieces_of(ctx, integrands):
        return Declined()
    found = _steepest(ctx.symbols, integrands)
    if not found or (ctx.symbols.owner[(slopes := frame.slopes(found[2]).flat).key] >= 0).any():
        return Declined()
    condition = "the loss is convex and piecewise affine, with no support"
    return exact(condition, _bound, ctx, frame, integrands, slopes, found[0], found[1])


def _bound(
    ctx: Context, frame: Frame, integrands: Expr, slopes: Expr, owner: Array, group: Array
) -> Expr:
    size, used = len(frame.ids), slopes.counts.nonzero()[0]
    steep, constant = ctx.nonnegative_variable(len(owner), size), ctx.variable(integrands.size)
    beside = steep.take(group[used // size] * size + used % size)
    ctx.at_most_zero(Expr.concat([slopes.take(used) - beside, -slopes.take(used) - beside]))
    ctx.at_most_zero(build.norm(ctx.symbols, steep, frame.dual_norm) - constant.take(owner))
    values = at_points(ctx.symbols, integrands, frame.ids, frame.samples / frame.factor)
    return constant * frame.budget + (values * frame.ball.weights[:, None]).sum(axis=0)


def _steepest(symbols: Symbols, integrands: Expr) -> tuple[Array, Array, Expr] | None:
    """The integrand of each group, the group of each piece, and those affine pieces.

    An integrand's slopes are bounded by those that take, in each group, the steepest of its pieces
    in each outcome. None if the integrands are not piecewise affine, or the pieces too many.
    """
    parent, rows = _without_lone_maxima(symbols, integrands)
    rows = rows.select(rows.right != 0)
    row, right, coefficient = rows.coefficients()
    term, variable = footprint(symbols, Expr.units(right << SHIFT))
    apart = np.array_equal(term, np.arange(len(row)))
    if apart:
        codes, part = np.unique(row << SHIFT | variable, return_inverse=True)
        rows, row = coefficient.times_keys(right << SHIFT).scatter(part, len(codes)), codes >> SHIFT
    most = max(limits.PIECES * integrands.size, 16 * rows.size)
    opened = multiply_out(symbols, rows, most, lambda ids: ids > 0)
    if opened is None or not is_affine(symbols, opened[1]).all():
        return None
    source, pieces = opened
    return (
        (parent, row[source], pieces) if apart else (parent[source], np.arange(len(source)), pieces)
    )


def _without_lone_maxima(symbols: Symbols, rows: Expr) -> tuple[Array, Expr]:
    parent = np.arange(rows.size)
    while True:
        row, right, coefficient = rows.coefficients()
        is_maximum = symbols.where(right, lambda atom: atom.op.is_maximum)
        alone = is_maximum & (np.bincount(row, is_maximum)[row] == 1)
        alone &= signs(symbols, coefficient) > 0
        if not alone.any():
            return parent, rows
        source, pieces = branch(symbols, rows.take(row[alone]), right[alone])
        rest = np.delete(np.arange(rows.size), row[alone])
        parent = np.append(parent[rest], parent[row[alone]][source])
        rows = Expr.concat([rows.take(rest), pieces])
