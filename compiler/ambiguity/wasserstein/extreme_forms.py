"""In a ball of order inf, a convex function of one linear form is worst where that is extreme.

In: integrands that are a maximum of a few pieces, each a convex function or a step of one form
a'z; and one ball of infinite order with no support, whose components may include labels.
Out: each piece at each sample, with its form moved to either end of its range. A monotone piece
needs only one end.
Formula: sup {L(a'z) : |z - y| <= r} = max(L(a'y - r |a|*), L(a'y + r |a|*)).
Theorem: a convex or a monotone function on an interval is largest at an end.
Exact when: no sample can reach the edge of the support. The bound rises with |a|*, so a variable
above that may stand in.
"""

from dataclasses import dataclass

import numpy as np

from droc.algebra.curvature import curvature
from droc.algebra.forms import InForms, in_forms, trends
from droc.algebra.points import at_points
from droc.algebra.quadratics import is_affine
from droc.algebra.substitution import substitute
from droc.ambiguity.wasserstein.frame import pieces_of
from droc.ambiguity.wasserstein.neighbourhoods import remaining_radius
from droc.ambiguity.wasserstein.starts import Starts, starts_of
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.atoms.functions import INDICATOR
from droc.ir.arrays import Array
from droc.ir.atom import CONVEX
from droc.ir.constraints import Constraint
from droc.ir.events import Leaf
from droc.ir.expr import Expr
from droc.ir.measures import Atoms
from droc.ir.symbols import OUTCOME, Application, Symbols
from droc.ir.tolerances import SOLVER_NOISE
from droc.passes.context import Context
from droc.passes.recovery.reading import ReadableTrace, Reading
from droc.passes.rule import Declined, Verdict, exact, rule
from droc.passes.scope import Scope


@dataclass(frozen=True, eq=False)
class _Pieces:
    losses: InForms
    row: Array  # of each piece, among the integrands at the labels
    form: Array  # of each piece, or -1


@dataclass(frozen=True, eq=False)
class _Trace(ReadableTrace):
    """The dual of each row is a mass, which goes from its start by its length along its form."""

    starts: Starts
    masses: Constraint
    start: Array
    length: Array
    form: Array
    slopes: Array

    def read(self, reading: Reading, mass: float) -> Atoms:
        starts, frame = self.starts, self.starts.frame
        masses, sample = reading.duals(self.masses) / mass, starts.sample[self.start]
        kept = masses > SOLVER_NOISE * frame.ball.weights[sample]
        ways = np.vstack([starts.metric.steepest(self.slopes), np.zeros(len(frame.ids))])
        points = frame.samples[sample[kept]] + ways[self.form[kept]] * self.length[kept, None]
        free = ~starts.metric.fixed
        return starts.atoms(self.start[kept], masses[kept], frame.ids[free], points[:, free])


@rule(
    "move each sample to the end of the form that the loss sees",
    "a convex or a monotone function on an interval is largest at an end",
    r"\sup_{\|z - y\| \le r} L(a^\top z) = \max_\pm L(a^\top y \pm r \|a\|_*)",
)
def extreme_forms(
    ctx: Context, integrands: Expr, scope: Scope, surely: bool = False
) -> Verdict[Expr]:
    """With `surely`, each integrand is required to be at most zero almost surely."""
    ball = scope.every(WassersteinBall)[0]
    if ball.order < np.inf or isinstance(starts := starts_of(ctx, integrands, scope), str):
        return Declined()
    radii, is_covered = remaining_radius(starts), starts.covers(ctx.symbols, integrands)
    if radii is None or not len(radii) or starts.has_support or not is_covered:
        return Declined()
    integrands = integrands if surely else starts.with_shares(ctx, integrands)
    rows = starts.at_labels(ctx.symbols, integrands)
    pieces = _of_one_form(ctx, starts, np.arange(rows.size), rows)
    if pieces is None and (opened := pieces_of(ctx, rows)):
        pieces = _of_one_form(ctx, starts, *opened)
    if pieces is None:
        return Declined()
    condition = "each piece is convex or monotone in one form, and no support is in reach"
    return exact(condition, _bound, ctx, starts, radii, pieces, integrands.size, surely)


def _of_one_form(ctx: Context, starts: Starts, row: Array, pieces: Expr) -> _Pieces | None:
    symbols = ctx.symbols
    losses = in_forms(symbols, pieces, starts.moving)
    form, forms = losses.only_form(symbols), losses.forms
    if form is None or (symbols.owner[forms.left] >= 0).any():
        return None
    is_convex = curvature(symbols, losses.rows) & CONVEX != 0
    if not (is_convex | (form < 0) | _is_step(symbols, losses.rows)).all():
        return None
    # A step needs the ends as numbers, and a distribution needs their directions.
    are_known = starts.metric.is_invertible and not forms.left.any()
    if not are_known and (ctx.witness or not (is_convex | (form < 0)).all()):
        return None
    return _Pieces(losses, row, form)


def _is_step(symbols: Symbols, rows: Expr) -> Array:
    """The rows whose only random term is a multiple of the indicator of a half-space."""

    def is_half_space(atom: Application) -> bool:
        if not atom.is_op(INDICATOR) or not isinstance(atom.param.event, Leaf):
            return False
        is_flat = is_affine(symbols, atom.args[0]).all()
        return bool(is_flat and atom.args[1].is_constant and not atom.args[0].left.any())

    row, right, _ = rows.select(rows.right != 0).coefficients()
    steps = np.bincount(row, symbols.where(right, is_half_space), rows.size)
    result: Array = (steps == 1) & (np.bincount(row, minlength=rows.size) == 1)
    return result


def _bound(
    ctx: Context, starts: Starts, radii: Array, pieces: _Pieces, count: int, surely: bool
) -> Expr:
    symbols, frame, losses = ctx.symbols, starts.frame, pieces.losses
    slopes = frame.slopes(losses.forms)
    reach = starts.metric.dual(ctx, slopes)
    if not reach.is_constant:
        dual, reach = reach, ctx.nonnegative_variable(reach.size)
        ctx.at_most_zero(dual - reach)
    length = symbols.variable(depends=OUTCOME)
    moved = losses.rows
    if len(losses.ids):
        moved = substitute(symbols, moved, losses.ids, losses.forms + reach * length)
    rises, falls = trends(symbols, losses.rows, losses.ids)
    label, owner = np.divmod(pieces.row, count)
    ids, found, places = np.append(starts.ids, length.right), [], []
    for own in np.unique(starts.label):
        start = (starts.label == own).nonzero()[0]
        for side, is_needed in ((1, rises | ~falls), (-1, falls)):
            if len(piece := (is_needed & (label == own)).nonzero()[0]):
                points = np.column_stack([starts.points[start], side * radii[start]])
                found.append(at_points(symbols, moved.take(piece), ids, points))
                places.append(np.reshape(np.meshgrid(start, piece, side, indexing="ij"), (3, -1)))
    values, (start, piece, sides) = Expr.concat(found), np.hstack(places)
    if surely:
        ctx.at_most_zero(values)
        return Expr.zeros(count)
    place, shape = starts.sample[start] * count + owner[piece], (len(frame.samples), count)
    if not ctx.witness and (np.bincount(place, minlength=shape[0] * count) == 1).all():
        levels = values.scatter(place, *shape)
    else:
        levels = ctx.variable(*shape)
        masses = ctx.at_most_zero(values - levels.take(place))
        moves = sides * radii[start], pieces.form[piece], slopes.constant
        ctx.trace(starts.scope.regime, _Trace(starts, masses, start, *moves))
    return (levels * frame.ball.weights[:, None]).sum(axis=0)
