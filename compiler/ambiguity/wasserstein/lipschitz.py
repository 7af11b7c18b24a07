"""In a Wasserstein ball of order 1 with no support, only a loss's Lipschitz constant counts.

In: integrands that are convex in the components that move, with finite slopes far out; and one
ball, some of whose components may be labels on a finite support.
Out: a row for each sample and label, and a bound on the dual norm of every slope of the recession
function. Terms in one outcome each are steepest apart, so they are never multiplied out.
Formula: min lam r + q's, with f(y_i, l) - lam d(l_i, l) <= s_i and Lip(f(., l)) <= lam.
Theorem: Mohajerin Esfahani and Kuhn, Data-driven distributionally robust optimization using the
Wasserstein metric, Theorem 6.3; with labels, Shafieezadeh-Abadeh, Kuhn and Mohajerin Esfahani,
Regularization via mass transportation.
Exact when: there is no support, and the distances of labels and of moves add. If they share a
norm, flips are priced at k, with (Lip, k) at most lam in the dual norm: Hoelder's inequality.
"""

from dataclasses import dataclass

import numpy as np

from droc import limits
from droc.algebra import build
from droc.algebra.curvature import curvature
from droc.algebra.forms import InForms, in_forms, multiples, random_atoms
from droc.algebra.graph import footprint
from droc.algebra.intervals import signs
from droc.algebra.pieces import branch, multiply_out
from droc.algebra.points import at_points
from droc.algebra.quadratics import is_affine
from droc.algebra.recession import recession
from droc.ambiguity.wasserstein.frame import pieces_of
from droc.ambiguity.wasserstein.starts import Starts, starts_of
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.ir.arrays import Array, run_starts
from droc.ir.atom import CONVEX
from droc.ir.constraints import Constraint, zero
from droc.ir.derivation import ESFAHANI
from droc.ir.expr import SHIFT, Expr
from droc.ir.measures import Atoms
from droc.ir.sets import FiniteSupport
from droc.ir.symbols import Symbols
from droc.ir.tolerances import SOLVER_NOISE
from droc.passes.context import Context
from droc.passes.recovery.reading import ReadableTrace, Reading
from droc.passes.rule import Declined, Verdict, conservative, exact, rule
from droc.passes.scope import Scope

_ESCAPING = 1e-7  # the mass that is sent far out, in place of a limit


@dataclass(frozen=True, eq=False)
class Slopes:
    """Affine pieces, of which each group bounds the slopes of one integrand with one label.

    A group of several has, for each outcome, the steepest of its pieces.
    """

    row: Array  # of each group, among the integrands at the labels
    group: Array  # of each piece
    pieces: Expr

    @property
    def are_apart(self) -> bool:
        return len(self.row) == len(self.group) and (self.group == np.arange(len(self.row))).all()


@dataclass(frozen=True, eq=False)
class _Trace(ReadableTrace):
    """The duals are each start's mass, and the mass times its move along each slope."""

    starts: Starts
    masses: Constraint
    moves: Constraint
    label: Array  # of each slope

    def read(self, reading: Reading, mass: float) -> Atoms:
        starts, frame = self.starts, self.starts.frame
        masses = reading.duals(self.masses).clip(0) / mass
        moves = reading.duals(self.moves).reshape(len(self.label), len(frame.ids)) / mass
        moves[:, starts.metric.fixed] = 0
        sizes = np.abs(moves).max(axis=1, initial=0)
        used = sizes > max(SOLVER_NOISE, 1e-7 * sizes.max(initial=0))
        kept = (masses > SOLVER_NOISE * frame.ball.weights[starts.sample]).nonzero()[0]
        hosts = np.where(starts.label == self.label[used, None], masses, -1).argmax(axis=1)
        start, far = np.append(kept, hosts), _ESCAPING / max(len(hosts), 1)
        points = frame.samples[starts.sample[start]] + starts.flips[start]
        points[len(kept) :] += moves[used] / far
        free = ~starts.metric.fixed
        weights = np.append(masses[kept], np.full(len(hosts), far))
        return starts.atoms(start, weights, frame.ids[free], points[:, free])


@rule(
    "add the radius times the Lipschitz constant",
    f"{ESFAHANI}, Theorem 6.3",
    r"\sup \mathbb{E}[f] = \sum_i q_i f(y_i) + r \operatorname{Lip}(f)",
)
def lipschitz(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    symbols, ball = ctx.symbols, scope.every(WassersteinBall)[0]
    finite = np.concatenate([ball.ids[:0], *(own.ids for own in scope.every(FiniteSupport))])
    if ball.order != 1 or np.isin(ball.ids, finite).all():
        return Declined()
    if isinstance(starts := starts_of(ctx, integrands, scope), str):
        return Declined()
    if not len(starts.moving) or not len(starts.sample) or not starts.covers(symbols, integrands):
        return Declined()
    rows = starts.at_labels(symbols, integrands)
    is_piecewise = all(atom.op.is_maximum for atom in random_atoms(symbols, rows))
    # Conic duality is exact for these, and its worst case need not lie far out.
    if is_piecewise and (starts.has_support or not starts.distances_add):
        return Declined()
    if is_piecewise and ctx.witness and ball.is_plain and pieces_of(ctx, rows):
        return Declined()
    if not (curvature(symbols, rows) & CONVEX).all():
        return Declined()
    losses = in_forms(symbols, rows, starts.moving)
    if starts.has_support and _is_piecewise_quadratic(symbols, losses):
        return Declined()
    if (slopes := _slopes(ctx, starts, losses)) is None:
        return Declined()
    data = ctx, starts, integrands, slopes
    if starts.has_support:
        return conservative("the support is left out, since the loss is curved", _bound, *data)
    if not starts.distances_add:
        return conservative(
            "the labels share a norm with the components that move; `groups` would part them",
            _bound,
            *data,
        )
    return exact("the loss is convex with bounded slopes, and there is no support", _bound, *data)


def _is_piecewise_quadratic(symbols: Symbols, losses: InForms) -> bool:
    """In single outcomes, where the S-lemma takes the support into account."""
    is_piecewise = all(atom.op.is_piecewise for atom in random_atoms(symbols, losses.rows))
    return is_piecewise and bool((losses.forms.counts == 1).all()) and not losses.forms.left.any()


def _slopes(ctx: Context, starts: Starts, losses: InForms) -> Slopes | None:
    symbols = ctx.symbols
    if (symbols.owner[losses.forms.left] >= 0).any():
        return None
    if (far_out := recession(symbols, losses)) is None:
        return None
    if opened := pieces_of(ctx, far_out):
        found = Slopes(opened[0], np.arange(len(opened[0])), opened[1])
    elif steepest := _steepest(symbols, far_out):
        found = Slopes(*steepest)
    else:
        return None
    is_linear = is_affine(symbols, found.pieces).all()
    if not is_linear or (symbols.owner[found.pieces.left] >= 0).any():
        return None
    return found if found.are_apart or starts.metric.is_diagonal and not ctx.witness else None


def _bound(ctx: Context, starts: Starts, integrands: Expr, slopes: Slopes) -> Expr:
    frame, count = starts.frame, integrands.size
    multiplier = steepness = price = frame.multiplier(ctx, count)
    if not starts.distances_add:
        steepness, price = ctx.nonnegative_variable(count), ctx.nonnegative_variable(count)
        both = Expr.side_by_side(steepness, price)
        ctx.at_most_zero(build.norm(ctx.symbols, both, frame.metric.dual_norm) - multiplier)
    used = np.isin(slopes.row // count, starts.label).nonzero()[0]
    label, owner = np.divmod(slopes.row[used], count)
    matrix = _by_group(ctx, frame.slopes(slopes.pieces), slopes)[used]
    if ctx.witness:
        given, matrix = matrix, ctx.variable(*matrix.shape)
        moves = ctx.add(zero(matrix - given))
    else:
        matrix, owner = _longest(starts, matrix, owner)
    starts.metric.limit_dual(ctx, matrix, steepness.take(owner))

    values = at_points(ctx.symbols, starts.with_shares(ctx, integrands), starts.ids, starts.points)
    values -= price.reshape(1, count) * frame.metric.lengths(starts.flips)[:, None]
    if ctx.witness or not np.array_equal(starts.sample, np.arange(len(frame.samples))):
        levels = ctx.variable(len(frame.samples), count)
        masses, values = ctx.at_most_zero(values - levels[starts.sample]), levels
    if ctx.witness:
        ctx.trace(starts.scope.regime, _Trace(starts, masses, moves, label))
    return multiplier * frame.budget + (values * frame.ball.weights[:, None]).sum(axis=0)


def _by_group(ctx: Context, matrix: Expr, slopes: Slopes) -> Expr:
    if slopes.are_apart:
        return matrix
    size, used = matrix.shape[1], matrix.counts.nonzero()[0]
    steep = ctx.nonnegative_variable(len(slopes.row), size)
    beside = steep.take(slopes.group[used // size] * size + used % size)
    ctx.at_most_zero(Expr.concat([matrix.take(used) - beside, -matrix.take(used) - beside]))
    return steep


def _longest(starts: Starts, matrix: Expr, owner: Array) -> tuple[Expr, Array]:
    """Of the slopes of an integrand that are multiples of one another, only the longest."""
    number, factor, _ = multiples((matrix * Expr.units(starts.frame.ids << SHIFT)).sum(axis=1))
    order = np.lexsort((-np.abs(factor), number, owner))
    kept = order[run_starts(owner[order], number[order]) & (number[order] >= 0)]
    return matrix[kept], owner[kept]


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
