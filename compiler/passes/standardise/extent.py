"""Roughly where joint constraints confine each variable. It guides the choice of units only."""

import numpy as np

from droc.algebra.conditioning import equilibrators, nearest_zero
from droc.algebra.quadratics import affine_rows, is_affine
from droc.ir.arrays import Array, any_by, positions
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols
from droc.passes.standardise.ranges import implied_ranges

_MOST_VARIABLES = 60
_MOST_ROWS = 1000
_MOST_STEPS = 40


def extent(symbols: Symbols, ids: Array, constraints: list[Constraint], box: Array) -> Array:
    """The lower and the upper ends of `box`, drawn in to where the constraints hold."""
    if not constraints:
        return box
    ends, slabs = implied_ranges(symbols, ids, constraints, box, rounds=2)
    sides = Expr.concat([slabs, *(c.expr for c in constraints if c.cone.kind is Kind.NONNEGATIVE)])
    planes = Expr.concat([c.expr for c in constraints if c.cone.kind is Kind.ZERO])
    sides, planes = (_affine_in(symbols, ids, rows) for rows in (sides, planes))
    own = Expr.concat([sides, planes]).symbols()
    if sides.size < 2 or len(own) > _MOST_VARIABLES or sides.size > _MOST_ROWS:
        return ends
    at, joint = ids.searchsorted(own), affine_rows(sides, own)
    lower, upper = ends[:, at]
    # Propagation sees one row at a time, so it can miss that the rows together are far narrower.
    slack = np.abs(joint @ np.append((lower + upper) / 2, 1))
    if (slack > np.abs(joint[:, :-1]) @ (upper - lower) / 256).all():
        return ends
    chords = np.fmin.reduce(np.maximum(joint[:, -1:], 0) / np.abs(joint[:, :-1]))
    if np.isinf(ends[:, at]).all() and (np.abs(np.log(chords)) < np.log(16)).all():
        return ends  # the units as written will do
    eye = np.eye(len(own))
    bounds = np.vstack([np.column_stack([eye, -lower]), np.column_stack([-eye, upper])])
    bounds = bounds[np.isfinite(bounds[:, -1])]
    found = _about_analytic_centre(joint, bounds, affine_rows(planes, own))
    if found is not None:
        ends[:, at] = np.fmax(lower, found[0]), np.fmin(upper, found[1])
    return ends


def _affine_in(symbols: Symbols, ids: Array, rows: Expr) -> Expr:
    foreign = any_by(rows.row, (rows.key != 0) & (positions(ids, rows.right) < 0), rows.size)
    return rows.take((is_affine(symbols, rows) & ~foreign & (rows.magnitudes() > 0)).nonzero()[0])


def _about_analytic_centre(joint: Array, bounds: Array, planes: Array) -> Array | None:
    """The extent of Dikin's ellipsoid, doubled. Newton's method finds it in any units."""
    point, rows = nearest_zero(np.vstack([joint, planes])), np.vstack([joint, bounds])
    free = np.eye(len(point))
    if len(planes):
        point += nearest_zero(np.column_stack([planes[:, :-1], planes @ np.append(point, 1)]))
        left, right = equilibrators(planes[:, :-1])
        balanced = planes[:, :-1] * left * right
        free = (np.linalg.svd(balanced)[2][np.linalg.matrix_rank(balanced) :] * right).T
    normals, slack = rows[:, :-1] @ free, np.abs(rows @ np.append(point, 1))
    slack = np.where(slack > 0, slack, 1e-6 * np.abs(rows) @ np.append(np.abs(point), 1))
    slack = np.where(slack > 0, slack, np.abs(rows[:, :-1]).max(axis=1))
    width = np.zeros(len(point))
    for _ in range(_MOST_STEPS):
        weighted, shortfall = normals / slack[:, None], rows @ np.append(point, 1) / slack - 1
        unit = np.linalg.norm(weighted, axis=0)
        if not len(unit) or not np.isfinite(unit + 1 / unit).all():
            return None
        inverse = free @ (np.linalg.pinv(weighted / unit) / unit[:, None])
        move = inverse @ (1 - shortfall)
        change = rows[:, :-1] @ move / slack + shortfall
        step = 1 / max(1, -change.min() / 0.9)
        point, slack = point + step * move, slack * (1 + step * change)
        before, width = width, 2 * np.linalg.norm(inverse, axis=1)
        settled = (step == 1) & (np.abs(width - before) <= width / 8)
        if settled.all():
            break
    # Along a direction that nothing bounds, the ellipsoid goes on growing.
    if len(rows) <= len(unit) or np.linalg.matrix_rank(weighted / unit) < len(unit):
        return None
    return np.where(settled, [point - width, point + width], np.nan)
