"""A maximum of affine pieces along a ray, and the orders in which its pieces can be active."""

from dataclasses import dataclass
from itertools import permutations, product
from math import factorial, prod

import numpy as np

from droc.algebra import build
from droc.algebra.pieces import multiply_out
from droc.algebra.quadratics import is_affine
from droc.ambiguity.unimodal.averages import AT_MODE_ERROR, at_mode
from droc.ambiguity.unimodal.profiles import common_line
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols

_MOST_PIECES = 512
_MOST_COMPARED = 32


@dataclass(frozen=True, eq=False)
class MaxAffine:
    """Along a ray, piece l is `levels[level_of[l]] + lam * slopes[l]`.

    The levels, or values at the mode, are distinct, and are convex in the decisions.
    """

    levels: Expr
    level_of: Array
    slopes: Expr

    def members(self) -> list[list[int]]:
        return [(self.level_of == k).nonzero()[0].tolist() for k in range(self.levels.size)]

    def positions(self) -> Array | None:
        """Where each slope stands on a line through them all, if there is one."""
        gaps = _dense(self.slopes - self.slopes[0])
        line = common_line(gaps)
        return None if line is None else gaps @ line

    def orders(self, most: int) -> Array | None:
        """Rows of pieces. Along any ray, the active pieces follow each other as in one row.

        Of pieces with the same level only one can be active, and none is active twice.
        """
        if (position := self.positions()) is not None:
            return np.array([position.argsort(), position.argsort()[::-1]])
        members, known = self.members(), self.levels.is_constant
        if prod(map(len, members)) * (1 if known else factorial(len(members))) > most:
            return None
        falling = [tuple(members[k] for k in (-self.levels.constant).argsort())]
        chains = falling if known else permutations(members)
        return np.array([order for chain in chains for order in product(*chain)])


def max_affine_of(symbols: Symbols, terms: Expr, radial: Unimodality) -> MaxAffine | None:
    opened = multiply_out(symbols, terms, _MOST_PIECES, lambda ids: ids > 0)
    if opened is None or not is_affine(symbols, opened[1]).all():
        return None
    pieces = _without_redundant(opened[1])
    if (symbols.owner[pieces.left[pieces.right != 0]] >= 0).any():
        return None
    levels, linear = at_mode(symbols, pieces, radial), pieces.select(pieces.right != 0)
    slopes = linear - at_mode(symbols, linear, radial)
    plain = _grouped(levels, slopes)
    # Of parallel pieces only the highest counts, which can leave fewer levels.
    parallel, first = _alike(_dense(slopes))
    groups = [levels.take((parallel == k).nonzero()[0][None]) for k in range(len(first))]
    merged = _grouped(Expr.concat([build.largest(symbols, g) for g in groups]), slopes.take(first))
    return merged if merged.levels.size <= plain.levels.size else plain


def _without_redundant(pieces: Expr) -> Expr:
    """Drops convex combinations of two pieces, as in a sum of maxima with the same kink."""
    if not 2 < pieces.size <= _MOST_COMPARED:
        return pieces
    rows = _dense(pieces)
    rows /= np.abs(rows).max(axis=0)
    kept = _alike(rows)[1]
    for k in kept.tolist():
        others = kept[kept != k]
        towards = rows[others] - rows[k]
        towards /= np.linalg.norm(towards, axis=1, keepdims=True)
        if (np.abs(towards[:, None] + towards).max(axis=2) <= AT_MODE_ERROR).any():
            kept = others
    return pieces.take(kept)


def _grouped(levels: Expr, slopes: Expr) -> MaxAffine:
    level_of, first = _alike(_dense(levels))
    return MaxAffine(levels.take(first), level_of, slopes)


def _dense(rows: Expr) -> Array:
    return np.asarray(rows.matrix()[0].toarray())


def _alike(rows: Array) -> tuple[Array, Array]:
    """A number for each row, shared by rows that are equal but for round-off; and their firsts."""
    number, firsts = np.full(len(rows), -1), list[int]()
    while (number < 0).any():
        first = int(number.argmin())
        same = np.isclose(rows, rows[first], rtol=AT_MODE_ERROR, atol=0).all(axis=1)
        number[same & (number < 0)] = len(firsts)
        firsts.append(first)
    return number, np.array(firsts)
