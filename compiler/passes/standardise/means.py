"""The means that facts fix, and moments restated about them."""

from dataclasses import dataclass, replace

import numpy as np

from droc.algebra import build
from droc.algebra.boxes import read_box
from droc.algebra.conditioning import combinations_of
from droc.algebra.points import at_points
from droc.algebra.quadratics import affine_rows, is_affine
from droc.algebra.substitution import first_arguments, mentions, substitute, unwrap
from droc.algebra.substitution import replace as replace_symbols
from droc.atoms.functions import OUTER, SQUARE
from droc.atoms.risk import E
from droc.ir.arrays import Array, any_by, distinct, positions
from droc.ir.cones import Kind, triangle
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.sets import FiniteSupport, RandomBlock, Regime
from droc.ir.symbols import DISTRIBUTION, OUTCOME, Symbols


@dataclass(frozen=True, eq=False)
class Means:
    """Bounds on the mean of each of the outcomes `ids`, and equations (mean, 1) that hold."""

    ids: Array
    lower: Array
    upper: Array
    equations: Array

    @property
    def fixed(self) -> Array:
        return np.where(self.lower == self.upper, self.lower, np.nan)

    def of(self, symbols: Symbols, expr: Expr) -> Array:
        """The mean of each entry, or NaN if it is not fixed."""
        at = positions(self.ids, expr.right)
        values = np.where(
            expr.key == 0, 1.0, np.where((at >= 0) & (expr.left == 0), self.fixed[at], np.nan)
        )
        result = np.bincount(expr.row, expr.val * values, expr.size).astype(float)
        foreign = any_by(expr.row, (expr.key != 0) & ((at < 0) | (expr.left != 0)), expr.size)
        rest = (np.isnan(result) & ~foreign).nonzero()[0]
        if len(rest) and len(self.equations):
            result[rest] = self._solved(affine_rows(expr.take(rest), self.ids))
        return result

    def _solved(self, rows: Array) -> Array:
        known = np.append(np.nan_to_num(self.fixed), 1)
        free = np.append(np.isnan(self.fixed), False)
        weights, spanned = combinations_of(self.equations[:, free], rows[:, free])
        return np.where(spanned, (rows - weights @ self.equations) @ known, np.nan)


def about_means_only(symbols: Symbols, fact: Constraint) -> bool:
    """Whether the fact is linear in the means of affine expressions and in unknowns."""
    if not fact.cone.is_linear:
        return False
    ids = fact.expr.symbols()
    atoms = ids[symbols.owner[ids] >= 0]
    if not symbols.is_op(atoms, E).all():
        return False
    return bool(is_affine(symbols, first_arguments(symbols, atoms)).all())


def read_means(symbols: Symbols, ids: Array, regime: Regime) -> Means:
    facts = [
        replace(fact, expr=unwrap(symbols, fact.expr, E))
        for fact in regime.moments
        if about_means_only(symbols, fact)
    ]
    lower, upper, rest = read_box(symbols, ids, facts)
    if regime.support and (lower < upper).any():
        least, most, _ = read_box(symbols, ids, regime.support)
        # A mean that is bounded by an end of the support is at that end, or the set is empty.
        lower, upper = np.where(upper <= least, upper, lower), np.where(lower >= most, lower, upper)
    # Where bounds cross, the set is empty whichever of them is taken for the mean.
    lower = np.minimum(lower, upper)
    for own in regime.structures:
        if (mean := own.fixed_mean()) is not None:
            at = ids.searchsorted(own.ids)
            free = lower[at] != upper[at]
            lower[at[free]] = upper[at[free]] = mean[free]
    rows = Expr.concat([fact.expr for fact in rest if fact.cone.kind is Kind.ZERO])
    rows = rows.take((symbols.dependence(rows) == OUTCOME).nonzero()[0])
    means = Means(ids, lower, upper, affine_rows(rows, ids))
    if rows.size:
        solved = means.of(symbols, symbols.expr(ids))
        known = ~np.isnan(solved)
        lower[known] = upper[known] = solved[known]
    return means


def fixed_means(symbols: Symbols, expr: Expr, means: Means) -> tuple[Array, Array]:
    """The `E` symbols anywhere in the expression whose values are fixed, and those values."""
    ids = _means_in(symbols, expr)
    ids = ids[symbols.depth[ids] == 1]  # the rest have atoms inside
    values = means.of(symbols, first_arguments(symbols, ids))
    return ids[~np.isnan(values)], values[~np.isnan(values)]


def _means_in(symbols: Symbols, expr: Expr) -> Array:
    """The `E` symbols anywhere inside, and perhaps others of the same atoms."""
    seen: set[int] = set()
    pending, found = [expr], [expr.key[:0]]
    while pending:
        ids = pending.pop().right
        owners = distinct(symbols.owner[ids[symbols.depends[ids] & DISTRIBUTION != 0]] + 1) - 1
        for owner in set(owners.tolist()) - seen - {-1}:
            seen.add(owner)
            pending += symbols.atoms[owner].args
            found += [symbols.atoms[owner].ids] if symbols.atoms[owner].is_op(E) else []
    return np.sort(np.concatenate(found))


def with_fixed_means(symbols: Symbols, expr: Expr, block: RandomBlock) -> Expr:
    """The expression with each mean put in that the facts fix; it may depend on decisions."""
    ids = _means_in(symbols, expr)
    operands, laws = first_arguments(symbols, ids), block.root.every(FiniteSupport)
    if len(laws) == 1 and laws[0].weights is not None:
        values = at_points(symbols, operands, laws[0].ids, laws[0].points)
        operands = (values * laws[0].weights[:, None]).sum(axis=0)
    row, left, factor = operands.left_coefficients()
    means = read_means(symbols, block.ids, block.root).of(symbols, factor)
    known = (~any_by(row, np.isnan(means), len(ids))).nonzero()[0]
    values = Expr.from_terms(ids.shape, row, left, np.nan_to_num(means)).take(known)
    return substitute(symbols, expr, ids[known], values)


def recentred(symbols: Symbols, facts: Expr, means: Means, uncentred: Array) -> Expr:
    """Second moments about the mean, or the centre. About a distant point they are ill-posed.

    The outcomes `uncentred` may lie anywhere, so their centre is no better than the point given.
    """
    ids = facts.symbols()
    ids = ids[symbols.is_op(ids, E)]
    operands = given = first_arguments(symbols, ids)
    inner = operands.symbols()
    inner = inner[symbols.is_op(inner, OUTER, SQUARE)]
    for whole, own in symbols.by_atom(inner):
        vector = (whole if whole.is_op(OUTER) else whole.restricted(own)).args[0].flat
        mean = means.of(symbols, vector)
        movable = is_affine(symbols, vector) & ~mentions(vector, uncentred)
        shift = np.where(np.isnan(mean), vector.constant * movable, mean)
        if not shift.any():
            continue
        symbols.origin = whole.origin
        centred = vector - shift
        linear = centred * np.isnan(mean)
        if whole.is_op(OUTER):
            i, j = (side[own - whole.ids[0]] for side in triangle(vector.size)[:2])
            squares = build.outer(symbols, centred).take(own - whole.ids[0])
        else:
            i = j = np.arange(len(own))
            squares = build.square(symbols, centred)
        moved = (
            squares + linear.take(i) * shift[j] + linear.take(j) * shift[i] + shift[i] * shift[j]
        )
        operands = replace_symbols(symbols, operands, own, moved)
    known = ~np.isnan(means.fixed)
    operands = replace_symbols(symbols, operands, means.ids[known], Expr.of(means.fixed[known]))
    if operands is given:
        return facts
    return replace_symbols(symbols, facts, ids, build.expectation(symbols, operands))
