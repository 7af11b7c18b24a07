"""A worst case over a mean and a covariance, solved in the few directions that its loss sees.

With z = R (Q u + N v), where R R' is the covariance and Q spans those directions, the facts about
u are the same in fewer dimensions. Any v with mean 0 and the right spread completes a law of u.
"""

from dataclasses import dataclass, replace

import numpy as np

from droc.algebra import build
from droc.algebra.substitution import substitute
from droc.certificate.distributions import Law, Rays
from droc.certificate.recovery import in_users_units
from droc.ir.arrays import Array, positions
from droc.ir.constraints import semidefinite, zero
from droc.ir.expr import Expr
from droc.ir.sets import RandomBlock, Regime
from droc.ir.symbols import OUTCOME, Symbols
from droc.passes.covariance import mean_and_covariance

_FEWEST = 5


@dataclass(frozen=True, eq=False)
class Subspace:
    whole: RandomBlock
    block: RandomBlock
    row: Expr
    seen: Array  # R Q
    unseen: Array  # R N, if the covariance is to be met exactly

    def lifted(self, law: Law) -> Law:
        weights, points = law.probabilities, law.points @ self.seen.T
        if count := self.unseen.shape[1]:
            spread = np.sqrt(count) * np.vstack([self.unseen.T, -self.unseen.T])
            if isinstance(law, Rays):
                a, both = law.alpha, law.alpha + law.gamma
                spread /= np.sqrt(a * (a + 1) / (both * (both + 1)))
            points = (points[:, None] + spread).reshape(-1, points.shape[1])
            weights = weights.repeat(len(spread)) / len(spread)
        if isinstance(law, Rays):
            law = replace(law, origin=in_users_units(self.whole, self.seen @ law.origin))
        points = in_users_units(self.whole, points)
        return replace(law, variables=self.whole.variables, probabilities=weights, points=points)


def subspace(symbols: Symbols, block: RandomBlock, row: Expr) -> Subspace | None:
    root, size = block.root, len(block.ids)
    others = root.support, root.implied, root.scenarios, root.balls, root.regimes, root.density
    shapes = [shape for shape in (root.symmetry, root.radial) if shape]
    if size < _FEWEST or any(others) or any(len(shape.ids) < size for shape in shapes):
        return None
    covariance = mean_and_covariance(symbols, root, block.ids)
    if covariance is None or covariance.mean.any() or root.symmetry and root.symmetry.centre.any():
        return None
    factor, mode = covariance.root, root.radial.mode if root.radial else np.zeros(size)
    whitened = np.linalg.lstsq(factor, mode)[0]
    slopes = np.vstack([_slopes(symbols, row, block.ids) @ factor, whitened])
    slopes /= np.abs(slopes).max(axis=1, keepdims=True).clip(1e-300)
    _, lengths, turn = np.linalg.svd(np.linalg.qr(slopes, mode="r"))
    rank = max(1, int(np.count_nonzero(lengths > 1e-10)))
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
    small = Regime(
        root.span,
        moments=facts,
        mean=origin,
        symmetry=root.symmetry and replace(root.symmetry, ids=ids, centre=origin),
        radial=root.radial and replace(root.radial, ids=ids, mode=turn[:rank] @ whitened),
    )
    seen, unseen = factor @ turn[:rank].T, factor @ turn[rank:].T
    return Subspace(
        block,
        RandomBlock({"": np.arange(rank)}, ids, origin, np.ones(rank), small, block.span),
        substitute(symbols, row, block.ids, u.mapped(seen)),
        seen,
        unseen if covariance.is_exact else unseen[:, :0],
    )


def _slopes(symbols: Symbols, row: Expr, ids: Array) -> Array:
    """The coefficients of the outcomes, in every argument of every atom of the row."""
    found = []
    for arg in (arg for atom in symbols.closure(row.symbols()) for arg in atom.args):
        column = positions(ids, arg.right)
        entry, place = np.unique(arg.row[column >= 0], return_inverse=True)
        found.append(np.zeros((len(entry), len(ids))))
        found[-1][place, column[column >= 0]] = arg.val[column >= 0]
    return np.vstack([np.zeros((0, len(ids))), *found])
