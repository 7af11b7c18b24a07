"""Integrals over the few axes that a region ties together, refined until two rules agree."""

from dataclasses import dataclass

import numpy as np

from droc.ambiguity.density import limits
from droc.ambiguity.density.axes import Axis
from droc.ambiguity.density.quadrature import CHUNK, Lines, gauss, lines_in
from droc.ir.arrays import Array
from droc.ir.errors import LimitError
from droc.limits import enforce

_GROWTH = 1.35
_MOST_PER_AXIS = 4000
# The entries of a region with less mass than this are held to the tolerance of one with this mass.
_SMALL = 1e-4


@dataclass(frozen=True, eq=False)
class Factors:
    """Functions that are products over some axes: row k has `degrees[k]` and `tails[k]`."""

    axes: tuple[Axis, ...]
    degrees: Array
    tails: Array


def tables(factors: Factors, faces: Array, powers: Array) -> tuple[Array, Array]:
    """For each row of `powers`, the integrals over the region of a monomial times two factors.

    A row holds the monomial's power on each axis, and last its degree in all later axes. With the
    tables come their diagonals for the monomial's absolute value, which bound them.
    """
    axes, highest = factors.axes, (factors.degrees.sum(axis=1) + factors.tails[:, -1]).max()
    degree = int(2 * highest + powers.sum(1).max())
    entries = len(powers) * len(factors.degrees) ** 2
    enforce(entries, limits.ENTRIES, "entries in a region's matrices")
    counts = [axis.nodes(degree + len(axes) - 1 - i) for i, axis in enumerate(axes)]
    coarse = None
    while max(counts) <= _MOST_PER_AXIS:
        with np.errstate(all="ignore"):
            lines = lines_in(axes, faces, degree, counts)
            fine, sizes = _summed(factors, lines, counts[-1], powers)
        if not np.isfinite(fine).all():
            break
        root = np.sqrt(np.maximum(sizes, _SMALL))
        allowed = limits.TOLERANCE * root[:, :, None] * root[:, None]
        if coarse is not None and (np.abs(fine - coarse) <= allowed).all():
            return fine, sizes
        coarse, counts = fine, [int(_GROWTH * count) + 1 for count in counts]
    raise LimitError("the quadrature does not reach its tolerance in floating point")


def _summed(factors: Factors, lines: Lines, count: int, powers: Array) -> tuple[Array, Array]:
    size = len(factors.degrees)
    last = np.column_stack([factors.degrees[:, -1], factors.tails[:, -1]])
    kinds, kind = np.unique(last, axis=0, return_inverse=True)
    each = size**2 + 30 * len(kinds) * size + count * len(kinds) * (len(kinds) + 30)
    enforce(float(len(lines.low)) * len(powers) * each, limits.WORK, "steps in a quadrature")
    result, sizes = np.zeros((len(powers), size, size)), np.zeros((len(powers), size))
    members = [(kind == k).nonzero()[0] for k in range(len(kinds))]
    later = powers.sum(axis=1, keepdims=True) - powers.cumsum(axis=1)
    step = max(1, CHUNK // 4 // max(size, count * len(kinds), len(kinds) ** 2))
    axis = factors.axes[-1]
    for start in range(0, len(lines.low), step):
        rows = slice(start, start + step)
        outer, monomials = _earlier(factors, lines.t[rows], lines.roots[rows], powers, later)
        t, roots = gauss(axis, lines.low[rows], lines.high[rows], count, False)
        inner = axis.functions(t, roots, kinds[:, 0], kinds[:, 1]).transpose(1, 0, 2)
        # The last axis is summed first, so that the large products run over lines, not nodes.
        for power, rest in np.unique(powers[:, -2:], axis=0).tolist():
            weighted = (
                inner * (t**power * axis.shrink(t) ** rest)[:, None] if power + rest else inner
            )
            along = (weighted @ inner.mT).transpose(1, 2, 0)
            bound = np.abs(weighted * inner).sum(axis=2).T[kind] * outer**2
            for k in (powers[:, -2:] == (power, rest)).all(axis=1).nonzero()[0]:
                sizes[k] += bound @ np.abs(monomials[k])
                for own, table in zip(members, along, strict=True):
                    result[k, own] += (outer[own] * monomials[k]) @ (outer * table[kind]).T
    return result, sizes


def _earlier(
    factors: Factors, t: Array, roots: Array, powers: Array, later: Array
) -> tuple[Array, Array]:
    """What all axes but the last contribute on each line: to the factors, and to the monomials."""
    outer, monomials = np.ones((len(factors.degrees), len(t))), np.ones((len(powers), len(t)))
    for i, axis in enumerate(factors.axes[:-1]):
        outer *= axis.functions(t[:, i], roots[:, i], factors.degrees[:, i], factors.tails[:, i])
        monomials *= t[:, i] ** powers[:, i, None] * axis.shrink(t[:, i]) ** later[:, i, None]
    return outer, monomials
