"""The range of each outcome that a support implies, for sign analysis."""

import numpy as np

from droc.algebra.boxes import read_box, single_terms
from droc.algebra.intervals import bounds, forget_atom_bounds
from droc.algebra.quadratics import affine_rows, is_affine
from droc.ir.arrays import Array, positions
from droc.ir.cones import Kind
from droc.ir.expr import Expr
from droc.ir.sets import Regime
from droc.ir.symbols import Atom, Symbols

_MOST_INVERTED = 500


def set_ranges(symbols: Symbols, ids: Array, root: Regime) -> None:
    ends = _ranges(symbols, ids, root, np.array([[-np.inf], [np.inf]]).repeat(len(ids), axis=1))
    _assume(symbols, ids, ends)


def _assume(symbols: Symbols, ids: Array, ends: Array) -> None:
    symbols.lower[ids], symbols.upper[ids] = ends
    forget_atom_bounds(symbols)


def _ranges(symbols: Symbols, ids: Array, regime: Regime, outer: Array) -> Array:
    lower, upper, rest = read_box(symbols, ids, regime.support)
    ends = np.array([np.maximum(outer[0], lower), np.minimum(outer[1], upper)])
    for scenarios in regime.scenarios:
        _tighten(
            ends,
            ids.searchsorted(scenarios.ids),
            scenarios.points.min(axis=0),
            scenarios.points.max(axis=0),
        )
    slacks = [c.expr for c in rest if c.cone.is_linear] + [
        -c.expr for c in rest if c.cone.kind is Kind.ZERO
    ]
    if slacks:
        _assume(symbols, ids, ends)
        with np.errstate(all="ignore"):
            _propagate(symbols, ids, Expr.concat(slacks), ends)
    if not regime.regimes:
        return ends
    inner = np.array([_ranges(symbols, ids, part, ends) for part in regime.regimes])
    return np.array([inner[:, 0].min(axis=0), inner[:, 1].max(axis=0)])


def _propagate(symbols: Symbols, ids: Array, slacks: Expr, ends: Array) -> None:
    """In each row >= 0, a term is at least minus the most that the others can be."""
    row = slacks.row
    top = bounds(symbols, Expr.units(slacks.key) * slacks.val)[1]
    endless, finite = np.isinf(top), np.where(np.isinf(top), 0, top)
    others = np.where(
        np.bincount(row, endless)[row] > endless, np.inf, np.bincount(row, finite)[row] - finite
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
        if (
            atom.op in ("abs", "norm")
            or atom.op == "power"
            and atom.param > 0
            and atom.param % 2 == 0
        ):
            reach = most[atom.ids] ** (1 / atom.param if atom.op == "power" else 1)
            _within(symbols, ids, atom, reach, ends)


def _within(symbols: Symbols, ids: Array, atom: Atom, reach: Array, ends: Array) -> None:
    """No entry of the atom's argument passes `reach` in size."""
    (arg,) = atom.args
    entry, variable, factor = single_terms(arg)
    own = positions(ids, variable) >= 0
    middle, half = (
        -arg.constant.ravel()[entry] / factor,
        reach[entry // arg.shape[1]] / np.abs(factor),
    )
    _tighten(ends, ids.searchsorted(variable[own]), (middle - half)[own], (middle + half)[own])
    if (atom.op, atom.param) != ("norm", 2) or len(entry) == arg.size:
        return
    for k, radius in enumerate(reach):
        variables = arg[k].symbols()
        if is_affine(symbols, arg[k]).all() and len(variables) == arg.shape[1] <= _MOST_INVERTED:
            rows = affine_rows(arg[k], variables)
            if np.linalg.cond(rows[:, :-1]) < 1e10:
                inverse = np.linalg.inv(rows[:, :-1])
                middle, half = -inverse @ rows[:, -1], radius * np.linalg.norm(inverse, axis=1)
                _tighten(ends, ids.searchsorted(variables), middle - half, middle + half)


def _tighten(ends: Array, at: Array, lower: Array, upper: Array) -> None:
    np.fmax.at(ends[0], at, lower)
    np.fmin.at(ends[1], at, upper)
