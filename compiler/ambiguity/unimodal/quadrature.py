"""A few points of the ray bound the mean of a convex or a concave term from above.

In: terms that are convex or concave in the outcomes, and have no exact mean along a ray.
Out: weighted sums of the same terms at shares c_j of the ray. A maximum of affine pieces becomes
one alternative for each way in which its pieces can follow each other over those points.
Formula: for convex f, the mean of its chords between knots; for concave f, its values at the means
of the stretches between knots. The error falls with the square of the number of knots.
Theorem: the inequalities of Edmundson and Madansky, and of Jensen.
Exact when: only in the limit.
"""

from dataclasses import replace
from itertools import combinations_with_replacement
from math import comb

import numpy as np
import scipy.sparse as sp

from droc.algebra import build
from droc.algebra.curvature import curvature
from droc.algebra.functions import CONVEX
from droc.algebra.pieces import MAXIMA
from droc.algebra.substitution import substitute
from droc.ambiguity.unimodal import choquet, line
from droc.ambiguity.unimodal.max_affine import Fan, fan_of
from droc.ambiguity.unimodal.parts import Bound, Part
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array
from droc.ir.derivation import Theorem
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION
from droc.passes.elimination.conjugates import has_conjugate
from droc.passes.elimination.job import EASY

CHORDS = Theorem(
    "bound a convex term by its chords along the ray",
    "the inequality of Edmundson and Madansky",
    r"\mathbb{E}_\lambda f(m + \lambda v) \le \sum_j w_j f(m + c_j v)",
)
TANGENTS = Theorem(
    "bound a concave term by its tangents along the ray",
    "Jensen's inequality",
    r"\mathbb{E}_\lambda f(m + \lambda v) \le \sum_j p_j f(m + \bar c_j v)",
)

_FEWEST, _MOST = 4, 128  # stretches of a ray
_SMOOTH = 32
_MOST_ALTERNATIVES = 300
_FINER = 3  # with one outcome, whose alternatives are cheap
_BESIDE_A_PROFILE = 64


def without_concave(part: Part) -> Part:
    """The same part with its concave terms among the averaged ones."""
    terms = part.terms(part.rest)
    concave = terms.role == EASY
    if not concave.any():
        return part
    count = int(np.clip(4 * _SMOOTH // concave.sum(), 2 * _FEWEST, _SMOOTH))
    part.ctx.record(TANGENTS, _reason(part, count), exact=False)
    mass, mean = choquet.stretches(part.radial, choquet.knots_of(part.radial, count))
    bounded = _summed(part, terms.total(concave), mean / mass, mass)
    return replace(part, averaged=part.averaged + bounded, rest=terms.total(~concave))


def beside_a_profile(part: Part) -> Bound | None:
    """With one outcome, only the kinks that move need chords."""
    moves = part.ctx.symbols.depends[part.rest.right] & DECISION != 0
    fixed = replace(part, rest=part.rest.select(~moves))
    if moves.all() or not line.applies(fixed):
        return None
    alternatives = _of_maxima(part, part.rest.select(moves), _BESIDE_A_PROFILE, whole=True)
    if alternatives is None:
        return None
    # Polynomials are matched by equalities, where a level that is convex cannot stand.
    levels = alternatives.select(alternatives.right == 0)
    if (part.ctx.symbols.owner[levels.left] >= 0).any():
        above = part.ctx.variable(levels.size)
        part.ctx.at_most_zero(levels - above)
        alternatives = alternatives.select(alternatives.right != 0) + above
    return line.bound(replace(fixed, averaged=part.averaged + alternatives))


def chords(part: Part) -> Bound | None:
    symbols, size = part.ctx.symbols, len(part.variables)
    # With squares, each alternative may cost a matrix inequality.
    most = max(32, 8000 // (size + 1) ** 2) if part.has_squares else 8000 // size
    most = int(np.clip(most, 32, _MOST_ALTERNATIVES * _fineness(part)))
    alternatives = _of_maxima(part, part.rest, most)
    if alternatives is not None:
        return part.bound(alternatives)
    atoms = symbols.closure(part.rest.symbols(), lambda ids: symbols.depends[ids] > DECISION)
    if any(atom.op in MAXIMA or has_conjugate(atom) for atom in atoms):
        return None
    if not (curvature(symbols, part.rest) & CONVEX).all():
        return None
    part.ctx.record(CHORDS, _reason(part, _SMOOTH), exact=False)
    return part.bound(_summed(part, part.rest, *choquet.chord_weights(part.radial, _SMOOTH)))


def _fineness(part: Part) -> int:
    return _FINER if len(part.variables) == 1 else 1


def _of_maxima(part: Part, terms: Expr, most: int, whole: bool = False) -> Expr | None:
    """The sum as one maximum, or else term by term: whichever affords more knots."""
    symbols, read = part.ctx.symbols, part.terms(terms)
    ways = [[terms]]
    if not whole and 1 < len(read.row) <= np.log2(most):
        ways.append([read.expressions(np.array([k])) for k in range(len(read.row))])
    plans = [_plan(part, way, int(most ** (1 / len(way)))) for way in ways]
    count, fans = max(plans, key=lambda plan: plan[0])
    if count < _FEWEST:
        return None
    part.ctx.record(CHORDS, _reason(part, count), exact=False)
    rows = [_alternatives(part.radial, fan, orders, count) for fan, orders in fans]
    if len(rows) == 1:
        return rows[0]
    return Expr.concat([build.largest(symbols, row.reshape(1, row.size)) for row in rows]).sum()


def _plan(part: Part, summands: list[Expr], most: int) -> tuple[int, list[tuple[Fan, Array]]]:
    """The most stretches that leave each summand few alternatives; and the summands' fans."""
    count, found = _MOST * _fineness(part), []
    for summand in summands:
        fan = fan_of(part.ctx.symbols, summand, part.radial)
        orders = None if fan is None else fan.orders(most)
        if fan is None or orders is None:
            return 0, []
        length = orders.shape[1]
        while count and len(orders) * comb(count + length, length - 1) > most:
            count -= 1
        found.append((fan, orders))
    return count, found


def _alternatives(radial: Unimodality, fan: Fan, orders: Array, count: int) -> Expr:
    knots, weights = choquet.chord_weights(radial, count)
    places = np.array(list(combinations_with_replacement(range(orders.shape[1]), len(knots))))
    winners = np.unique(orders[:, places].reshape(-1, len(knots)), axis=0)
    row = np.arange(len(winners)).repeat(len(knots))

    def total(values: Expr, shares: Array) -> Expr:
        entries = np.tile(shares, len(winners)), (row, winners.ravel())
        return values.mapped(sp.csr_array(entries, shape=(len(winners), values.size)))

    return total(fan.levels.take(fan.level_of), weights) + total(fan.slopes, weights * knots)


def _summed(part: Part, terms: Expr, shares: Array, weights: Array) -> Expr:
    symbols, variables = part.ctx.symbols, part.variables
    mode = part.radial.mode[part.radial.ids.searchsorted(variables)]
    points = (symbols.expr(variables) * share + mode * (1 - share) for share in shares.tolist())
    values = Expr.concat([substitute(symbols, terms, variables, point) for point in points])
    return (values * weights).sum().flat


def _reason(part: Part, count: int) -> str:
    return (
        f"no exact rule joins `{part.radial.span.excerpt}` with this loss and these facts, so each "
        f"ray is cut into {count} stretches"
    )
