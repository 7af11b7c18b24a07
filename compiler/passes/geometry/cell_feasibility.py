"""Whether a cell is empty: by interval logic, else by a small conic problem and a certificate.

A verdict is True on a proof, False if the cell has a point, and None in doubt. Two boundaries count
as one only if they differ by no more than the round-off in the numbers that the user wrote.
"""

from dataclasses import replace

import numpy as np

from droc.algebra.intervals import bounds
from droc.algebra.points import values_at
from droc.algebra.quadratics import affine_rows, is_affine, variables_of
from droc.algebra.substitution import substitute
from droc.ir.arrays import Array, distinct, positions
from droc.ir.atom import CONCAVE
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.program import Status
from droc.ir.tolerances import DEFAULT_TOLERANCE, EMPTY_CELL_MARGIN
from droc.passes.context import Context
from droc.passes.geometry.conditions import Condition
from droc.passes.geometry.farkas import CERTIFICATE_ERROR, forms_conflict, rows_conflict
from droc.passes.geometry.regions import Region, as_form, describe, vertices
from droc.passes.geometry.support import Support, box_constraints

_MOST_CERTIFIED = 200  # variables; a certificate takes dense linear algebra


def support_is_empty(ctx: Context, support: Support) -> bool:
    ends = np.array([support.lower, support.upper])
    if _is_void(ends, np.zeros(ends.shape, dtype=bool), _origins(ctx, support.ids)):
        return True
    if not support.constraints:
        return False
    return bool(_solved(ctx, support, [], support.ids, support.constraints))


def are_opposed(ctx: Context, members: list[Condition]) -> bool:
    """Whether two conditions bound one expression from both sides, and leave it no value."""
    return _bounds_cross(ctx, members) or _sides_cross(ctx, members)


def _bounds_cross(ctx: Context, members: list[Condition]) -> bool:
    """In plain floats, since the bins of a histogram ask this of each other."""
    tightest: dict[tuple[int, bool], tuple[float, bool]] = {}
    for condition in members:
        if condition.bound:
            variable, above, limit = condition.bound
            own = limit if above else -limit, not condition.strict
            tightest[variable, above] = min(own, tightest.get((variable, above), own))
    for (variable, above), (upper, is_closed) in tightest.items():
        if above and (variable, False) in tightest:
            minus_lower, also_closed = tightest[variable, False]
            if (width := upper + minus_lower) <= 0 and not (is_closed and also_closed):
                return True
            if width < 0 and -width > CERTIFICATE_ERROR * (abs(upper) + _all_origins(ctx)[2]):
                return True
    return False


def _sides_cross(ctx: Context, members: list[Condition]) -> bool:
    general = [c for c in members if not c.bound]
    facing: dict[bytes, list[Condition]] = {}
    for condition in general:
        facing.setdefault(condition.directions[1], []).append(condition)
    for first, second in ((c, d) for c in general for d in facing.get(c.directions[0], [])):
        if not np.allclose(first.varying.val, -second.varying.val, CERTIFICATE_ERROR, 0):
            continue
        levels = np.array([first.g.constant.item(), second.g.constant.item()])
        at = positions(first.variables, first.varying.right)
        moved = np.abs(first.varying.val[at >= 0]) @ _origins(ctx, first.variables)[at[at >= 0]]
        error = CERTIFICATE_ERROR * (np.abs(levels).max() + moved)
        if _leaves_nothing(-levels.sum(), error, first.strict or second.strict):
            return True
    return False


def convex_is_empty(ctx: Context, support: Support, members: list[Condition]) -> bool | None:
    variables, constraints = support.around(_variables(support, members))
    origins = _origins(ctx, variables)
    ends, is_open = _box(support, variables, members, origins)
    if _is_void(ends, is_open, origins):
        return True
    general = [c for c in members if not c.bound]
    if not general and not constraints:
        return False
    g = Expr.concat([*(c.g for c in general), *(-c.expr for c in constraints)])
    if (
        all(c.cone.kind is Kind.NONNEGATIVE for c in constraints)
        and is_affine(ctx.symbols, g).all()
    ):
        strict = np.zeros(g.size, dtype=bool)
        strict[: len(general)] = [c.strict for c in general]
        verdict = _by_intervals(affine_rows(g, variables), strict, ends, is_open, origins)
        if verdict is not None:
            return verdict
    return _solved(ctx, support, members, variables, constraints)


def nonconvex_is_empty(ctx: Context, support: Support, members: list[Condition]) -> bool:
    """False also in doubt: where no two quadratics decide, no rule is exact on the cell."""
    convex = [c.closed for c in members if c.is_convex]
    for condition in (c for c in members if not c.is_convex):
        least = bounds(ctx.symbols, condition.g)[0].item()
        if _leaves_nothing(-least, 0.0, condition.strict):
            return True
        if condition.shape == CONCAVE and _misses_corners(ctx, support, convex, condition):
            return True
    return _quadratics_conflict(*_regions(support, members), with_halfspaces=False)


def _misses_corners(
    ctx: Context, support: Support, convex: list[Constraint], condition: Condition
) -> bool:
    """A concave function is least at a corner."""
    symbols, g = ctx.symbols, condition.g
    reach = variables_of(symbols, Expr.concat([g, *(c.expr for c in convex)]))
    region = describe(support, reach, convex)
    corners = vertices(region)
    if corners is None or not len(corners):
        return False
    values = values_at(symbols, g, region.variables, corners)
    errors = CERTIFICATE_ERROR * _terms(ctx, g, region.variables, corners)
    return bool(_leaves_nothing(-values, errors, condition.strict).all())


def _leaves_nothing(slack: Array | float, error: Array | float, strict: Array | bool) -> Array:
    """Whether a quantity that is at most `slack` cannot reach zero, or pass it if strict."""
    return np.where(strict, slack <= error, slack < -error)


def _origins(ctx: Context, variables: Array) -> Array:
    """How far the user's zero is from each standardised outcome's, which adds to its round-off."""
    ids, distances, farthest = _all_origins(ctx)
    at = positions(ids, variables)
    return np.where(at < 0, farthest, distances[at])


def _all_origins(ctx: Context) -> tuple[Array, Array, float]:
    blocks = ctx.model.blocks

    def compute() -> tuple[Array, Array, float]:
        ids = np.concatenate([block.ids for block in blocks])
        distances = np.concatenate([np.abs(block.centre / block.scale) for block in blocks])
        return np.sort(ids), distances[ids.argsort()], float(distances.max())

    return ctx.cached(("origins", *blocks), compute)


def _variables(support: Support, members: list[Condition]) -> Array:
    return distinct(np.concatenate([support.ids[:0], *(c.variables for c in members)]))


def _box(
    support: Support, variables: Array, members: list[Condition], origins: Array
) -> tuple[Array, Array]:
    """The lower and the upper ends that bounds on single variables give, and which are open."""
    ends = np.array(support.box(variables))
    is_open = np.zeros(ends.shape, dtype=bool)
    for condition in members:
        if condition.bound:
            variable, above, limit = condition.bound
            at = int(above), variables.searchsorted(variable)
            gain = (ends[at] - limit) * (1 if above else -1)
            error = CERTIFICATE_ERROR * (abs(limit) + origins[at[1]])
            if gain >= -error:
                is_open[at] = condition.strict or (is_open[at] and gain <= error)
                ends[at] = limit
    return ends, is_open


def _is_void(ends: Array, is_open: Array, origins: Array) -> bool:
    size = np.where(np.isinf(ends), 0, np.abs(ends)).max(axis=0) + origins
    strict = is_open[0] | is_open[1]
    return bool(_leaves_nothing(ends[1] - ends[0], CERTIFICATE_ERROR * size, strict).any())


def _by_intervals(
    rows: Array, strict: Array, ends: Array, is_open: Array, origins: Array
) -> bool | None:
    """Whether rows (w, 1) <= 0 leave nothing of a box; None if that takes more than this."""
    slopes, levels = rows[:, :-1], rows[:, -1]
    best = (slopes < 0).astype(int), np.arange(slopes.shape[1])
    terms = slopes * np.where(slopes == 0, 0, ends[best])
    size = np.abs(levels) + np.abs(slopes) @ origins
    size += np.abs(np.where(np.isinf(terms), 0, terms)).sum(axis=1)
    needs_margin = strict | (is_open[best] & (slopes != 0)).any(axis=1)
    if _leaves_nothing(-terms.sum(axis=1) - levels, CERTIFICATE_ERROR * size, needs_margin).any():
        return True
    if len(rows) == 1:
        return False
    low = np.where(np.isinf(ends[0]), np.minimum(ends[1], 0) - 2, ends[0])
    high = np.where(np.isinf(ends[1]), np.maximum(low, 0) + 2, ends[1])
    tried = low + np.array([[0.01], [0.5], [0.99]]) * (high - low)
    errors = CERTIFICATE_ERROR * (size + np.abs(tried) @ np.abs(slopes.T))
    return False if (tried @ slopes.T + levels < -errors).all(axis=1).any() else None


def _solved(
    ctx: Context,
    support: Support,
    members: list[Condition],
    variables: Array,
    constraints: list[Constraint],
) -> bool | None:
    """A solver finds a point if it can, but a thin cell is within its tolerance of none."""
    margin, point = _deepest_point(ctx, support, members, variables, constraints)
    if point is not None and _is_inside(ctx, members, constraints, variables, point):
        return False
    if len(variables) <= _MOST_CERTIFIED:
        weak, strict = _regions(support, members, variables)
        verdict = _halfspaces_conflict(ctx, weak, strict)
        if verdict or weak.is_polyhedron and strict.is_polyhedron:
            return verdict
        if _quadratics_conflict(weak, strict, with_halfspaces=True):
            return True
    if point is None:
        return True if margin == -np.inf else None
    g = Expr.concat([c.g for c in members if c.strict])
    size = max(1.0, _terms(ctx, g, variables, point[None]).max()) if g.size else 1.0
    if margin > EMPTY_CELL_MARGIN:
        return False
    return True if margin < -EMPTY_CELL_MARGIN * size else None


def _deepest_point(
    ctx: Context,
    support: Support,
    members: list[Condition],
    variables: Array,
    constraints: list[Constraint],
) -> tuple[float, Array | None]:
    """The largest margin of the strict conditions, up to 1, and a point in the box that has it."""
    side = ctx.fork()
    point, margin = side.variable(len(variables)), side.variable(1)
    strict = np.array([c.strict for c in members], dtype=float)
    parts = [Expr.concat([c.g for c in members]), *(c.expr for c in constraints)]
    moved = substitute(ctx.symbols, Expr.concat(parts), variables, point)
    g, *slacks = moved.split([part.size for part in parts])
    side.at_most_zero(Expr.concat([g + margin * strict, margin - 1]))
    for constraint, slack in zip(constraints, slacks, strict=True):
        side.add(replace(constraint, expr=slack))
    for constraint in box_constraints(point, *support.box(variables)):
        side.add(constraint)
    solved = side.solve(1 - margin, tolerance=DEFAULT_TOLERANCE)  # a looser one could lose a cell
    found = np.clip(solved.value_of(point), *support.box(variables))
    return 1 - solved.value, found if solved.status is Status.OPTIMAL else None


def _is_inside(
    ctx: Context,
    members: list[Condition],
    constraints: list[Constraint],
    variables: Array,
    point: Array,
) -> bool:
    if any(c.cone.kind is not Kind.NONNEGATIVE for c in constraints):
        return False
    g = Expr.concat([*(c.g for c in members), *(-c.expr for c in constraints)])
    errors = CERTIFICATE_ERROR * _terms(ctx, g, variables, point[None])
    return bool((values_at(ctx.symbols, g, variables, point[None]) < -errors).all())


def _terms(ctx: Context, g: Expr, variables: Array, points: Array) -> Array:
    """At each point, the size of the terms of each row, with what centring has cancelled."""
    symbols = ctx.symbols
    terms = np.abs(values_at(symbols, symbols.expr(g.right), variables, points))
    terms += (g.right != 0) * _origins(ctx, variables).max(initial=0)
    result: Array = (terms * np.abs(g.val)) @ (g.row[:, None] == np.arange(g.size))
    return result


def _regions(
    support: Support, members: list[Condition], variables: Array | None = None
) -> tuple[Region, Region]:
    """The support with the weak conditions, and the strict conditions alone."""
    own = _variables(support, members) if variables is None else variables
    weak = describe(support, own, [c.closed for c in members if not c.strict])
    free = Support.of(support.symbols, support.ids, [])
    return weak, describe(free, weak.variables, [c.closed for c in members if c.strict])


def _halfspaces_conflict(ctx: Context, weak: Region, strict: Region) -> bool | None:
    rows = np.vstack([strict.halfspaces, weak.halfspaces, weak.planes, -weak.planes])
    errors = CERTIFICATE_ERROR * np.abs(rows) @ np.append(_origins(ctx, weak.variables), 1)
    return rows_conflict(rows, np.arange(len(rows)) < len(strict.halfspaces), errors)


def _quadratics_conflict(weak: Region, strict: Region, with_halfspaces: bool) -> bool:
    """Whether one quadratic, alone or with one other inequality, leaves nothing of the planes."""
    regions = (strict, True), (weak, False)
    forms = [(form, is_strict) for region, is_strict in regions for form in region.forms]
    linear = [(np.diag(np.append(0.0 * weak.variables, 1)), False)]
    if with_halfspaces:
        linear += [(as_form(side), flag) for region, flag in regions for side in region.halfspaces]
    return any(
        forms_conflict(np.array([form, other]), np.array([is_strict, flag]), weak.planes)
        for k, (form, is_strict) in enumerate(forms)
        for other, flag in [*forms[k + 1 :], *linear]
    )
