"""Choosing a centre and a scale for each random variable, from whatever its facts say.

Any choice gives the same model. A good one keeps the program's numbers near 1, without which
solvers call wrong answers optimal.
"""

import numpy as np

from droc.algebra.boxes import read_box, single_terms
from droc.algebra.functions import function, has_values
from droc.algebra.quadratics import affine_rows
from droc.algebra.substitution import unwrap
from droc.frontend.means import read_means
from droc.frontend.references import location_and_spread
from droc.ir.arrays import Array, any_by, distinct, positions
from droc.ir.cones import Kind, triangle
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.sets import Regime
from droc.ir.symbols import Atom, Symbols

_MOST_SOLVED = 500


def centre_and_scale(symbols: Symbols, ids: Array, root: Regime) -> tuple[Array, Array]:
    """Scales are powers of two, so that scaling is exact."""
    with np.errstate(all="ignore"):
        centre, scale = guess(symbols, ids, root)
    centre = np.nan_to_num(centre)
    for scenarios in root.scenarios:
        at = ids.searchsorted(scenarios.ids)
        centre[at] = 0  # so that comparisons with the data stay exact
        scale[at] = np.maximum(scenarios.points.max(axis=0), -scenarios.points.min(axis=0))
    scale = _first(_positive(scale), _positive(np.abs(centre)), np.ones(len(ids)))
    return centre, np.exp2(np.round(np.log2(scale)))


def guess(symbols: Symbols, ids: Array, regime: Regime) -> tuple[Array, Array]:
    """A centre and a scale for each variable; NaN where the facts give no hint."""
    means = read_means(symbols, ids, regime)
    lower, upper, curved = read_box(symbols, ids, regime.support)
    rows = unwrap(symbols, Expr.concat(list(map(_diagonal, (*regime.moments, *curved)))), "E")
    rows = rows.select((rows.key == 0) | _measures_spread(symbols, rows.right))
    atoms = symbols.closure(rows.symbols(), lambda some: _measures_spread(symbols, some))
    located, spread = _from_data(symbols, ids, regime)
    centre = _first(means.fixed, _middle(means.lower, means.upper), located)
    events = _event_levels(symbols, ids, regime) if np.isnan(centre).any() else centre
    if np.isnan(centre).any():
        centre = _first(centre, _zeros_of(ids, atoms), events, _middle(lower, upper))
        ends = (means.lower, means.upper, lower, upper)
        centre = _first(centre, *(np.where(np.isinf(end), np.nan, end) for end in ends))
        centre = np.where(np.isnan(means.fixed), np.clip(centre, lower, upper), centre)
    sizes = [_sizes(symbols, ids, rows, atoms, np.nan_to_num(centre)), spread, (upper - lower) / 2]
    scale = np.fmin.reduce([_positive(size) for size in sizes])
    gaps = (centre - lower, upper - centre, means.upper - means.lower, np.abs(events - centre))
    return centre, _first(scale, *map(_positive, gaps))


def _diagonal(fact: Constraint) -> Expr:
    """The rows of a fact that can bound a spread."""
    if fact.cone.kind is not Kind.PSD:
        return fact.expr
    return fact.expr.take(np.tile(triangle(fact.cone.size)[2] == 1, fact.cone.count).nonzero()[0])


def _from_data(symbols: Symbols, ids: Array, regime: Regime) -> tuple[Array, Array]:
    """What samples, modes, references and inner regimes say of location and spread."""
    centre, spread = np.full((2, len(ids)), np.nan)
    if regime.regimes:
        inner = np.ma.masked_invalid([guess(symbols, ids, part) for part in regime.regimes])
        centre = inner[:, 0].mean(axis=0).filled(np.nan)
        spread = np.fmax(
            inner[:, 1].max(axis=0).filled(np.nan), inner[:, 0].std(axis=0).filled(np.nan)
        )
    for scenarios in regime.scenarios:
        at = ids.searchsorted(scenarios.ids)
        centre[at], spread[at] = scenarios.points[0], np.ptp(scenarios.points, axis=0)
    for ball in regime.balls:
        entry, variable, factor = single_terms(ball.of)
        at, mean = ids.searchsorted(variable), ball.weights @ ball.samples
        width = np.sqrt(ball.weights @ (ball.samples - mean) ** 2) + ball.radius
        centre[at] = (mean - ball.of.constant)[entry] / factor
        spread[at] = width[entry] / np.abs(factor)
    if regime.density:
        at = ids.searchsorted(regime.density.ids)
        centre[at], spread[at] = location_and_spread(regime.density.reference, len(at))
    if regime.radial:
        centre[ids.searchsorted(regime.radial.ids)] = regime.radial.mode
    return centre, spread


def _measures_spread(symbols: Symbols, ids: Array) -> Array:
    result = symbols.where(
        ids, lambda a: has_values(a.op) and function(a.op, a.param).degree is not None
    )
    is_outer = symbols.is_op(ids, "outer")
    for atom, _ in symbols.by_atom(distinct(ids[is_outer])):
        diagonal = atom.ids[triangle(atom.args[0].size)[2] == 1]
        result |= is_outer & (positions(diagonal, ids) >= 0)
    return result


def _zeros_of(ids: Array, atoms: list[Atom]) -> Array:
    """The point at which the arguments of the dispersions come closest to zero."""
    rows = Expr.concat([atom.args[0] for atom in atoms])
    foreign = any_by(rows.row, (rows.key != 0) & (positions(ids, rows.right) < 0), rows.size)
    rows = rows.take((~foreign).nonzero()[0])
    found = _levels(ids, rows)
    if np.isnan(found).any() and rows.size and max(len(ids), rows.size) <= _MOST_SOLVED:
        matrix = affine_rows(rows, ids)
        solved = np.linalg.lstsq(matrix[:, :-1], -matrix[:, -1])[0]
        found = _first(found, np.where(matrix[:, :-1].any(axis=0), solved, np.nan))
    return found


def _levels(ids: Array, rows: Expr) -> Array:
    """For each variable, the average point at which the rows in it alone are zero."""
    entry, variable, factor = single_terms(rows)
    at = positions(ids, variable)
    level = (-rows.constant.ravel()[entry] / factor)[at >= 0]
    result: Array = np.bincount(at[at >= 0], level, len(ids)) / np.bincount(
        at[at >= 0], minlength=len(ids)
    )
    return result


def _event_levels(symbols: Symbols, ids: Array, regime: Regime) -> Array:
    facts = Expr.concat([fact.expr for fact in regime.moments])
    sides = Expr.concat(
        [a.args[0] for a in symbols.closure(facts.symbols()) if a.op == "indicator"]
    )
    return _first(_levels(ids, sides), _zeros_of(ids, symbols.closure(sides.symbols())))


def _sizes(symbols: Symbols, ids: Array, rows: Expr, atoms: list[Atom], centre: Array) -> Array:
    """How far each variable can go before one bound on a dispersion is spent."""
    size, point = np.full(symbols.count, np.inf), np.zeros(symbols.count)
    point[0], point[ids] = 1, centre

    def share(expr: Expr, room: Array) -> None:
        reach = room[expr.row] / np.abs(expr.val)
        np.minimum.at(size, expr.right[reach > 0], reach[reach > 0])

    share(rows, np.abs(rows.constant))
    for atom in reversed(atoms):
        arg, is_square = atom.args[0], atom.op in ("outer", "quad_over_lin")
        degree = 2 if is_square else function(atom.op, atom.param).degree
        room = size[atom.ids].repeat(arg.shape[1])
        if degree == 2 and atom.op != "huber":
            about_mean = any_by(arg.row, symbols.owner[arg.right] >= 0, arg.size)
            room = room - np.where(about_mean, 0, arg.evaluate(point).ravel() ** 2)
        share(arg, room ** (1 / (degree or 1)))
    result: Array = size[ids]
    return result


def _middle(lower: Array, upper: Array) -> Array:
    return np.where(np.isfinite(lower) & np.isfinite(upper), (lower + upper) / 2, np.nan)


def _positive(values: Array) -> Array:
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _first(*guesses: Array) -> Array:
    result = guesses[0]
    for guess in guesses[1:]:
        result = np.where(np.isnan(result), guess, result)
    return result
