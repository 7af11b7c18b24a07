"""Facts that contradict each other only by the rounding of their digits are made to agree.

As written they leave no distribution, so the dual would be unbounded. A mean is moved onto the
support or the centre of symmetry, and a negative variance, in any direction, becomes zero.
"""

from dataclasses import replace

import numpy as np

from droc.algebra.boxes import read_box, single_terms
from droc.algebra.intervals import bounds
from droc.algebra.quadratics import affine_rows
from droc.algebra.rounding import errors_of, rounding_errors, without_noise
from droc.algebra.substitution import unwrap
from droc.atoms.risk import E
from droc.ir.arrays import Array, any_by, positions
from droc.ir.cones import Kind, triangle, triangle_index
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.sets import Regime
from droc.ir.symbols import Symbols
from droc.ir.tolerances import LAST_DIGITS, SUM_ERROR
from droc.passes.analysis.covariance import factorised, second_moments
from droc.passes.standardise.means import about_means_only

# A number with fewer significant digits, or fewer decimals, is meant as it stands.
_FEWEST_DIGITS, _FEWEST_DECIMALS = 7, 4


def last_digit_error(values: Array) -> Array:
    """How far each number may be from the one that it stands for."""
    size = np.abs(values)
    unit = 10.0 ** np.floor(np.log10(np.where(size > 0, size, 1)))
    mantissa, step = size / unit, np.zeros(size.shape)
    for digits in range(14, _FEWEST_DIGITS - 2, -1):
        ends_here = np.abs(mantissa.round(digits - 1) - mantissa) <= LAST_DIGITS * mantissa
        step[ends_here] = 10.0 ** (1 - digits) * (digits >= _FEWEST_DIGITS)
    step *= unit
    return np.asarray(SUM_ERROR * size + step / 2 * (step < 2 * 10.0**-_FEWEST_DECIMALS))


def reconcile_means(symbols: Symbols, ids: Array, regime: Regime, outer: list[Constraint]) -> None:
    """Move the constants of facts about means, in place. `outer` is the support around."""
    support = [*outer, *regime.support]
    for inner in regime.regimes:
        reconcile_means(symbols, ids, inner, support)
    facts = [fact for fact in regime.moments if about_means_only(symbols, fact)]
    centre = np.full(len(ids), np.nan)
    for own in regime.structures:
        if (mean := own.fixed_mean()) is not None:
            centre[ids.searchsorted(own.ids)] = mean
    if not facts or len(facts) == 1 and not support and np.isnan(centre).all():
        return
    plain = [replace(fact, expr=unwrap(symbols, fact.expr, E)) for fact in facts]
    lower, upper, _ = read_box(symbols, ids, plain)
    stated = np.where(np.isnan(centre) & (lower >= upper), upper, centre)
    known = ~np.isnan(stated)
    if not known.any():
        return
    error = last_digit_error(stated[known])
    movable = np.isnan(centre[known])
    mean = _onto_support(symbols, ids[known], stated[known], error * movable, support)
    for fact, rows in zip(facts, plain, strict=True):
        miss, allowed = _misses(rows, ids[known], mean, error)
        if (shift := miss * (np.abs(miss) <= allowed)).any():
            fact.expr = fact.expr - shift


def without_negative_spreads(symbols: Symbols, fact: Constraint, written: Array) -> Expr:
    """A centred fact's rows, with a spread that rounding made negative at zero.

    `written` holds the rows' constants before they were centred.
    """
    expr = fact.expr
    rows, ids, factor = single_terms(expr)
    constant = expr.constant[rows]
    is_negative = (constant * factor > 0) & ((factor < 0) | (fact.cone.kind is Kind.ZERO))
    if not fact.cone.is_linear or not is_negative.any():
        return expr
    # The square of a mean has twice that mean's error.
    is_negative &= np.abs(constant) <= 4 * last_digit_error(written[rows])
    is_negative &= bounds(symbols, unwrap(symbols, symbols.expr(ids), E))[0] == 0
    return expr.select((expr.key != 0) | ~np.isin(expr.row, rows[is_negative]))


def with_semidefinite_covariance(
    symbols: Symbols, fact: Constraint, written: Array, mean: Array
) -> Expr:
    """A fact about raw second moments M, with M - outer(mean) mended if that is indefinite.

    The fact is centred already, and `written` holds its constants from before that.
    """
    expr = fact.expr
    if expr.size < 3 or np.array_equal(expr.constant, written):
        return expr
    found = second_moments(symbols, fact)
    if found is None or factorised(found[1])[0] is not None:
        return expr
    order = found[0].size
    row, column, weight = triangle(order)
    factor = -np.sign(single_terms(expr)[2]) * (weight if fact.cone.kind is Kind.PSD else 1)
    raw, central = ((part / factor)[triangle_index(order)] for part in (written, expr.constant))
    errors = errors_of(symbols, raw)
    if len(mean) == order and not np.isnan(mean).any():
        moves = np.outer(np.abs(mean), np.diag(rounding_errors(np.diag(mean))))
        errors = errors + moves + moves.T
    mended = without_noise(central, errors)
    return expr if mended is None else expr.select(expr.key != 0) + mended[row, column] * factor


def _misses(fact: Constraint, ids: Array, mean: Array, error: Array) -> tuple[Array, Array]:
    """The slack of each row in `ids` alone that fails at the mean; and what rounding explains."""
    expr = fact.expr
    at = positions(ids, expr.right)

    def total(terms: Array) -> Array:
        return np.bincount(expr.row, terms * (at >= 0), expr.size)

    slack = total(expr.val * mean[at]) + expr.constant
    fails = (slack < 0) | (fact.cone.kind is Kind.ZERO)
    fails &= ~any_by(expr.row, (expr.key != 0) & (at < 0), expr.size)
    allowed = total(np.abs(expr.val) * error[at]) + last_digit_error(expr.constant)
    return slack * fails, allowed


def _onto_support(
    symbols: Symbols, ids: Array, mean: Array, error: Array, support: list[Constraint]
) -> Array:
    """The mean, moved by no more than its error to meet the linear rows of the support."""
    lower, upper, joint = read_box(symbols, ids, support)
    inside = np.clip(mean, lower, upper)
    mean = np.where(np.abs(inside - mean) <= error, inside, mean)
    missed = []
    for fact in (fact for fact in joint if fact.cone.is_linear):
        miss, allowed = _misses(fact, ids, mean, error)
        is_rounding = (np.abs(miss) <= allowed) & (np.abs(miss) > allowed * LAST_DIGITS / SUM_ERROR)
        missed.append(fact.expr.take(is_rounding.nonzero()[0]))
    if not (rows := Expr.concat(missed)).size:
        return mean
    matrix, step = affine_rows(rows, ids), error * (lower < mean) * (mean < upper)
    shares = np.linalg.lstsq(matrix[:, :-1] * step, -matrix @ np.append(mean, 1), rcond=None)[0]
    return mean + step * shares if np.abs(shares).max() <= 2 else mean
