"""A worst case in many dimensions, solved in the few directions that its loss sees.

Under a mean and a covariance R R', let z = R (Q u + N v), where Q spans those directions. The facts
about u are the same in fewer dimensions, and any v with mean 0 and the right spread completes it.
In a Wasserstein ball with no other fact, a loss of w'z moves each sample along the one direction
that changes w'z most for its length.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from droc.algebra import build
from droc.algebra.quadratics import affine_rows
from droc.algebra.substitution import substitute
from droc.ambiguity.symmetry.structure import Symmetry
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ambiguity.wasserstein.metric import Metric
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.certificate.check.distances import in_order
from droc.certificate.check.distributions import Discrete, Law, Rays
from droc.certificate.recover.recovery import in_users_units
from droc.ir.arrays import Array, positions
from droc.ir.constraints import semidefinite, zero
from droc.ir.expr import Expr
from droc.ir.penalties import DISTANCE
from droc.ir.sets import RandomBlock, Regime
from droc.ir.symbols import OUTCOME, Symbols
from droc.passes.analysis.covariance import mean_and_covariance
from droc.passes.scope import Scope

_FEWEST = 5


@dataclass(frozen=True, eq=False)
class Subspace:
    """A smaller block, the row in its outcomes, and the way from its laws back to the whole."""

    block: RandomBlock
    row: Expr
    lifted: Callable[[Law], Law]


def subspace(symbols: Symbols, block: RandomBlock, row: Expr) -> Subspace | None:
    """Accepts one ball alone; or a mean and a covariance, with shapes of the whole vector."""
    root, scope, size = block.root, Scope.of(block), len(block.ids)
    if size < _FEWEST or root.support or root.implied:
        return None
    if any(atom.is_op(DISTANCE) for atom in symbols.closure(row.symbols())):
        return None
    if scope.only(WassersteinBall) and len(root.structures) == 1 and not root.moments:
        return _along_a_line(symbols, block, row, root.every(WassersteinBall)[0])
    return _whitened(symbols, block, row) if scope.only(Symmetry, Unimodality) else None


def _along_a_line(
    symbols: Symbols, block: RandomBlock, row: Expr, ball: WassersteinBall
) -> Subspace | None:
    slopes = _slopes(symbols, row, block.ids)
    if not ball.is_plain or ball.of.size != len(block.ids) or len(slopes) and _span(slopes)[0] > 1:
        return None
    matrix = affine_rows(ball.of, block.ids)
    if np.linalg.cond(matrix[:, :-1]) > 1e12:
        return None
    back = np.linalg.inv(matrix[:, :-1])
    w = (slopes[0] if len(slopes) else np.ones(len(back))) @ back
    w /= np.abs(w).max()
    way = ball.metric.steepest(w[None])[0]
    samples, w = ball.samples - matrix[:, -1], w / (w @ way)
    unit = max(float((samples @ w).std()), ball.radius)
    ids, seen = symbols.allocate(1, OUTCOME), samples @ w / unit
    u = symbols.expr(ids)
    metric = Metric.plain(1.0, 1)
    line = replace(ball, of=u, samples=seen[:, None], metric=metric, radius=ball.radius / unit)

    def lifted(law: Law) -> Law:
        atoms, ranks = law.points[:, 0].argsort(), seen.argsort()
        atom, sample, mass = in_order(law.probabilities[atoms], ball.weights[ranks])
        # What the two lists of masses differ by is round-off.
        least = np.minimum(law.probabilities[atoms[atom]], ball.weights[ranks[sample]])
        atom, sample, mass = (part[mass > 1e-6 * least] for part in (atom, sample, mass))
        order = ranks[sample].argsort(kind="stable")
        atom, sample = atoms[atom[order]], ranks[sample[order]]
        moved = samples[sample] + (law.points[atom] - seen[sample, None]) * unit * way
        return Discrete(
            block.variables, mass[order] / mass.sum(), in_users_units(block, moved @ back.T)
        )

    small = _block(ids, Regime(block.span, structures=[line]))
    return Subspace(small, substitute(symbols, row, block.ids, u * (back @ way * unit)), lifted)


def _whitened(symbols: Symbols, block: RandomBlock, row: Expr) -> Subspace | None:
    root, size = block.root, len(block.ids)
    symmetry, shape = root.first(Symmetry), root.first(Unimodality)
    if any(own and len(own.ids) < size for own in (symmetry, shape)):
        return None
    covariance = mean_and_covariance(symbols, root, block.ids)
    if covariance is None or covariance.mean.any() or symmetry and symmetry.centre.any():
        return None
    factor, mode = covariance.root, shape.mode if shape else np.zeros(size)
    whitened = np.linalg.lstsq(factor, mode)[0]
    rank, turn = _span(np.vstack([_slopes(symbols, row, block.ids) @ factor, whitened]))
    if rank >= size or not np.allclose(factor @ whitened, mode, 0, 1e-9):
        return None
    ids = symbols.allocate(rank, OUTCOME)
    u, origin = symbols.expr(ids), np.zeros(rank)
    gap = np.eye(rank) - build.symmetric_matrix(
        build.expectation(symbols, build.outer(symbols, u)), rank
    )
    spread = zero(gap.take(gap.index[np.triu_indices(rank)]))
    facts = [
        zero(build.expectation(symbols, u)),
        spread if covariance.is_exact else semidefinite(gap),
    ]
    small = Regime(root.span, moments=facts, mean=origin)
    if symmetry:
        small.structures.append(replace(symmetry, ids=ids, centre=origin))
    if shape:
        small.structures.append(replace(shape, ids=ids, mode=turn[:rank] @ whitened))
    seen, unseen = factor @ turn[:rank].T, factor @ turn[rank:].T
    lifted = partial(_completed, block, seen, unseen if covariance.is_exact else unseen[:, :0])
    return Subspace(_block(ids, small), substitute(symbols, row, block.ids, u.mapped(seen)), lifted)


def _completed(block: RandomBlock, seen: Array, unseen: Array, law: Law) -> Law:
    weights, points = law.probabilities, law.points @ seen.T
    if count := unseen.shape[1]:
        spread = np.sqrt(count) * np.vstack([unseen.T, -unseen.T])
        if isinstance(law, Rays):
            a, both = law.alpha, law.alpha + law.gamma
            spread /= np.sqrt(a * (a + 1) / (both * (both + 1)))
        points = (points[:, None] + spread).reshape(-1, points.shape[1])
        weights = weights.repeat(len(spread)) / len(spread)
    if isinstance(law, Rays):
        law = replace(law, origin=in_users_units(block, seen @ law.origin))
    points = in_users_units(block, points)
    return replace(law, variables=block.variables, probabilities=weights, points=points)


def _block(ids: Array, root: Regime) -> RandomBlock:
    size = len(ids)
    return RandomBlock({"": np.arange(size)}, ids, np.zeros(size), np.ones(size), root, root.span)


def _span(slopes: Array) -> tuple[int, Array]:
    """The rank, but at least 1; and an orthonormal basis whose first rows span the slopes."""
    slopes = slopes / np.abs(slopes).max(axis=1, keepdims=True).clip(1e-300)
    _, lengths, turn = np.linalg.svd(np.linalg.qr(slopes, mode="r"))
    return max(1, int(np.count_nonzero(lengths > 1e-10))), turn


def _slopes(symbols: Symbols, row: Expr, ids: Array) -> Array:
    """The coefficients of the outcomes, in every argument of every atom of the row."""
    found = []
    for arg in (arg for atom in symbols.closure(row.symbols()) for arg in atom.args):
        column = positions(ids, arg.right)
        entry, place = np.unique(arg.row[column >= 0], return_inverse=True)
        found.append(np.zeros((len(entry), len(ids))))
        found[-1][place, column[column >= 0]] = arg.val[column >= 0]
    return np.vstack([np.zeros((0, len(ids))), *found])
