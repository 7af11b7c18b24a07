"""Quadrature rules in lam that bound the transform of a convex or a concave term from above.

In: terms that are convex or concave in the outcomes, and have no exact transform.
Out: weighted sums of the same terms at lam = c_j. A maximum of affine pieces becomes a maximum over
the orders in which its pieces can be active at those points.
Formula: for convex f, the mean of its chords between knots; for concave f, its values at the
conditional means between knots. The error falls with the square of the number of knots.
Theorem: the inequalities of Edmundson and Madansky, and of Jensen.
Exact when: only in the limit.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations_with_replacement
from math import comb

import numpy as np
import scipy.sparse as sp

from droc.algebra.curvature import curvature
from droc.algebra.substitution import substitute
from droc.ambiguity.unimodal import choquet, line
from droc.ambiguity.unimodal.max_affine import MaxAffine, max_affine_of
from droc.ambiguity.unimodal.parts import Bound, Part, epigraph, sum_of_maxima
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array
from droc.ir.atom import CONVEX
from droc.ir.derivation import Theorem
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION
from droc.passes.context import Context
from droc.passes.elimination.conjugates import has_conjugate
from droc.passes.elimination.job import EASY
from droc.passes.rule import Declined, Match, Rule, Verdict, conservative, rule

CHORDS = Theorem(
    "bound a convex term by its chords along the ray",
    "the inequality of Edmundson and Madansky",
    r"\mathbb{E}_\lambda f(m + \lambda v) \le \sum_j w_j f(m + c_j v)",
)

_FEWEST, _MOST = 4, 128  # intervals of a ray
_SMOOTH = 32
_MOST_ALTERNATIVES = 300
_FINER = 3  # with one outcome, whose alternatives are cheap
_MOST_ON_A_LINE = 64  # alternatives, each of which costs polynomial constraints


@rule(
    "bound a concave term by its tangents along the ray",
    "Jensen's inequality",
    r"\mathbb{E}_\lambda f(m + \lambda v) \le \sum_j p_j f(m + \bar c_j v)",
)
def tangents(ctx: Context, part: Part) -> Verdict[Part]:
    """Gives the same part with its concave terms moved into `averaged`."""
    terms = part.terms(part.rest)
    if not (concave := terms.role == EASY).any():
        return Declined()
    count = int(np.clip(4 * _SMOOTH // concave.sum(), 2 * _FEWEST, _SMOOTH))
    mass, mean = choquet.intervals(part.radial, choquet.knots_of(part.radial, count))
    averaged = part.averaged + _summed(part, terms.total(concave), mean / mass, mass)
    relaxed = replace(part, averaged=averaged, rest=terms.total(~concave))
    return conservative(_reason(part, count), lambda: relaxed)


def _of_moving_kinks(ctx: Context, part: Part) -> Verdict[Bound]:
    """With one outcome, only the kinks that move with the decisions need chords."""
    moves = ctx.symbols.depends[part.rest.right] & DECISION != 0
    fixed = replace(part, rest=part.rest.select(~moves))
    if moves.all() or isinstance(line.transform.match(ctx, fixed), Declined):
        return Declined()

    def bound(alternatives: Expr) -> Bound:
        # Polynomials are matched by equalities, where a convex constant term cannot stand.
        levels = alternatives.select(alternatives.right == 0)
        alternatives = alternatives.select(alternatives.right != 0) + epigraph(ctx, levels)
        return line.transform(ctx, replace(fixed, averaged=part.averaged + alternatives))

    return _of_maxima(part, part.rest.select(moves), _MOST_ON_A_LINE, bound, whole=True)


def _of_convex_terms(ctx: Context, part: Part) -> Verdict[Bound]:
    symbols, size = ctx.symbols, len(part.variables)
    # With squares, each alternative may cost a matrix inequality.
    most = max(32, 8000 // (size + 1) ** 2) if part.has_squares else 8000 // size
    most = int(np.clip(most, 32, _MOST_ALTERNATIVES * _fineness(part)))
    if isinstance(found := _of_maxima(part, part.rest, most, part.bound), Match):
        return found
    atoms = symbols.closure(part.rest.symbols(), lambda ids: symbols.depends[ids] > DECISION)
    has_pieces = any(atom.op.is_maximum or has_conjugate(atom) for atom in atoms)
    if has_pieces or not (curvature(symbols, part.rest) & CONVEX).all():
        return Declined()
    summed = _summed(part, part.rest, *choquet.chord_weights(part.radial, _SMOOTH))
    return conservative(_reason(part, _SMOOTH), part.bound, summed)


chords_of_moving_kinks = Rule(CHORDS, _of_moving_kinks, never_exact=True)
chords = Rule(CHORDS, _of_convex_terms, never_exact=True)


def _fineness(part: Part) -> int:
    return _FINER if len(part.variables) == 1 else 1


def _of_maxima(
    part: Part, terms: Expr, most: int, bound: Callable[[Expr], Bound], whole: bool = False
) -> Verdict[Bound]:
    """The sum as one maximum, or else term by term: whichever affords more knots."""
    read, splits = part.terms(terms), [[terms]]
    if not whole and 1 < len(read.row) <= np.log2(most):
        splits.append([read.expressions(np.array([k])) for k in range(len(read.row))])
    plans = [_plan(part, split, int(most ** (1 / len(split)))) for split in splits]
    count, maxima = max(plans, key=lambda plan: plan[0])
    if count < _FEWEST:
        return Declined()
    rows = [_alternatives(part.radial, maximum, orders, count) for maximum, orders in maxima]
    alternatives = rows[0] if len(rows) == 1 else sum_of_maxima(part.ctx, rows)
    return conservative(_reason(part, count), bound, alternatives)


def _plan(part: Part, summands: list[Expr], most: int) -> tuple[int, list[tuple[MaxAffine, Array]]]:
    """The most intervals that leave each summand few alternatives; and the summands as maxima."""
    count, found = _MOST * _fineness(part), []
    for summand in summands:
        maximum = max_affine_of(part.ctx.symbols, summand, part.radial)
        orders = None if maximum is None else maximum.orders(most)
        if maximum is None or orders is None:
            return 0, []
        length = orders.shape[1]
        while count and len(orders) * comb(count + length, length - 1) > most:
            count -= 1
        found.append((maximum, orders))
    return count, found


def _alternatives(radial: Unimodality, maximum: MaxAffine, orders: Array, count: int) -> Expr:
    knots, weights = choquet.chord_weights(radial, count)
    places = np.array(list(combinations_with_replacement(range(orders.shape[1]), len(knots))))
    active = np.unique(orders[:, places].reshape(-1, len(knots)), axis=0)
    row = np.arange(len(active)).repeat(len(knots))

    def total(values: Expr, shares: Array) -> Expr:
        entries = np.tile(shares, len(active)), (row, active.ravel())
        return values.mapped(sp.csr_array(entries, shape=(len(active), values.size)))

    return total(maximum.levels.take(maximum.level_of), weights) + total(
        maximum.slopes, weights * knots
    )


def _summed(part: Part, terms: Expr, shares: Array, weights: Array) -> Expr:
    symbols, variables = part.ctx.symbols, part.variables
    mode = part.radial.mode[part.radial.ids.searchsorted(variables)]
    points = (symbols.expr(variables) * share + mode * (1 - share) for share in shares.tolist())
    values = Expr.concat([substitute(symbols, terms, variables, point) for point in points])
    return (values * weights).sum().flat


def _reason(part: Part, count: int) -> str:
    return (
        f"no exact rule joins `{part.radial.span.excerpt}` with this loss and these facts, so each "
        f"ray is cut into {count} intervals"
    )
