"""The range of each outcome that a support implies, for sign analysis."""

from dataclasses import replace

import numpy as np

from droc.algebra.boxes import read_box, single_terms
from droc.algebra.conditioning import equilibrators
from droc.algebra.intervals import bounds, forget_atom_bounds
from droc.algebra.quadratics import affine_rows, is_affine
from droc.atoms.functions import ABS, EUCLIDEAN_NORM, NORM, POWER
from droc.ir.arrays import Array, max_by, positions
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.sets import FiniteSupport, Regime
from droc.ir.symbols import Application, Symbols
from droc.passes.analysis.far_bounds import FAR, distances, moved

_MOST_INVERTED = 500


def set_ranges(symbols: Symbols, ids: Array, root: Regime) -> None:
    ends = _ranges(symbols, ids, root, np.array([[-np.inf], [np.inf]]).repeat(len(ids), axis=1))
    _assume(symbols, ids, ends)


def drop_implied_bounds(symbols: Symbols, ids: Array, regime: Regime) -> None:
    """Leave out each far bound of the support that its other rows imply."""
    near = [part for fact in regime.support if (part := moved(fact, np.inf)).cone.count]
    if near == regime.support:
        return
    ends, rest = stated_ranges(symbols, ids, replace(regime, support=near))
    saved = np.array([symbols.lower[ids], symbols.upper[ids]])
    _assume(symbols, ids, implied_ranges(symbols, ids, rest, ends, rounds=2)[0])
    for fact in regime.support:
        if (far := distances(fact) > FAR).any():
            implied = far & (bounds(symbols, fact.expr)[0] > 0)
            fact.expr = fact.expr.take((~implied).nonzero()[0])
            fact.cone = fact.cone.times(fact.expr.size)
    regime.support = [fact for fact in regime.support if fact.cone.count]
    _assume(symbols, ids, saved)


def _assume(symbols: Symbols, ids: Array, ends: Array) -> None:
    symbols.lower[ids], symbols.upper[ids] = ends
    forget_atom_bounds(symbols)


def implied_ranges(
    symbols: Symbols, ids: Array, rows: list[Constraint], ends: Array, rounds: int = 1
) -> tuple[Array, Expr]:
    """The ends tightened by constraints; and rows >= 0 that their norms and powers imply."""
    slacks = [c.expr for c in rows if c.cone.is_linear]
    slacks += [-c.expr for c in rows if c.cone.kind is Kind.ZERO]
    ends, slabs = ends.copy(), Expr.zeros(0)
    if not slacks:
        return ends, slabs
    saved = np.array([symbols.lower[ids], symbols.upper[ids]])
    for _ in range(rounds):
        before = ends.copy()
        _assume(symbols, ids, before)
        with np.errstate(all="ignore"):
            slabs = _propagate(symbols, ids, Expr.concat(slacks), ends)
        if np.array_equal(before, ends):
            break
    _assume(symbols, ids, saved)
    return ends, slabs


def stated_ranges(symbols: Symbols, ids: Array, regime: Regime) -> tuple[Array, list[Constraint]]:
    """The ends that a regime's box and scenarios give, and the rest of its support."""
    lower, upper, rest = read_box(symbols, ids, regime.support)
    ends = np.array([lower, upper])
    for scenarios in regime.every(FiniteSupport):
        points = scenarios.points
        _tighten(ends, ids.searchsorted(scenarios.ids), points.min(axis=0), points.max(axis=0))
    return ends, rest


def _ranges(symbols: Symbols, ids: Array, regime: Regime, outer: Array) -> Array:
    ends, rest = stated_ranges(symbols, ids, regime)
    _tighten(ends, np.arange(len(ids)), *outer)
    ends = implied_ranges(symbols, ids, rest, ends)[0]
    if not regime.regimes:
        return ends
    inner = np.array([_ranges(symbols, ids, part, ends) for part in regime.regimes])
    return np.array([inner[:, 0].min(axis=0), inner[:, 1].max(axis=0)])


def _sums_of_others(row: Array, terms: Array) -> Array:
    """For each term, the sum of the rest of its row. The largest is kept from swamping that."""
    size = np.abs(terms)
    is_top = size == max_by(row, size, row.max(initial=-1) + 1)[row]
    is_top &= np.bincount(row, is_top)[row] == 1
    rest, top = np.where(is_top, 0, terms), np.where(is_top, terms, 0)
    return np.bincount(row, rest)[row] - rest + np.where(is_top, 0, np.bincount(row, top)[row])


def _propagate(symbols: Symbols, ids: Array, slacks: Expr, ends: Array) -> Expr:
    """In each row >= 0, a term is at least minus the most that the others can be."""
    row, slabs = slacks.row, []
    top = bounds(symbols, Expr.units(slacks.key) * slacks.val)[1]
    endless, finite = np.isinf(top), np.where(np.isinf(top), 0, top)
    others = np.where(
        np.bincount(row, endless)[row] > endless, np.inf, _sums_of_others(row, finite)
    )
    limit, rising = -others / slacks.val, slacks.val > 0
    at = positions(ids, slacks.right)
    own = at >= 0
    _tighten(
        ends, at[own], np.where(rising, limit, -np.inf)[own], np.where(rising, np.inf, limit)[own]
    )
    capped = ~rising & np.isfinite(limit) & (limit >= 0)
    most = np.full(symbols.count, np.inf)
    np.minimum.at(most, slacks.right[capped], limit[capped])
    for atom in symbols.batches(np.isfinite(most).nonzero()[0]):
        if atom.is_op(ABS, NORM) or atom.is_op(POWER) and atom.op.is_even:
            reach = most[atom.ids] ** (1 / (atom.op.degree or 1))
            _within(symbols, ids, atom, reach, ends)
            (arg,) = atom.args
            if (arg.counts > 1 + (arg.constant.ravel() != 0)).any():
                slabs += [reach[:, None] - arg, reach[:, None] + arg]
    return Expr.concat(slabs)


def _within(symbols: Symbols, ids: Array, atom: Application, reach: Array, ends: Array) -> None:
    """No entry of the atom's argument passes `reach` in size."""
    (arg,) = atom.args
    entry, variable, factor = single_terms(arg)
    own = positions(ids, variable) >= 0
    middle, half = (
        -arg.constant.ravel()[entry] / factor,
        reach[entry // arg.shape[1]] / np.abs(factor),
    )
    _tighten(ends, ids.searchsorted(variable[own]), (middle - half)[own], (middle + half)[own])
    if not atom.is_op(EUCLIDEAN_NORM) or len(entry) == arg.size:
        return
    for k, radius in enumerate(reach):
        variables = arg[k].symbols()
        if is_affine(symbols, arg[k]).all() and len(variables) == arg.shape[1] <= _MOST_INVERTED:
            rows = affine_rows(arg[k], variables)
            left, right = equilibrators(rows[:, :-1])
            if np.linalg.cond(balanced := rows[:, :-1] * left * right) < 1e10:
                inverse = np.linalg.inv(balanced) * right.T * left.T
                middle, half = -inverse @ rows[:, -1], radius * np.linalg.norm(inverse, axis=1)
                _tighten(ends, ids.searchsorted(variables), middle - half, middle + half)


def _tighten(ends: Array, at: Array, lower: Array, upper: Array) -> None:
    np.fmax.at(ends[0], at, lower)
    np.fmin.at(ends[1], at, upper)
