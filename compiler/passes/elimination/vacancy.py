"""Whether a cell is empty: by interval logic where that decides, else by a small conic problem.

Every test answers False where emptiness cannot be shown, which is the safe side.
"""

from dataclasses import replace

import numpy as np

from droc.algebra.functions import CONCAVE
from droc.algebra.intervals import bounds
from droc.algebra.points import values_at
from droc.algebra.quadratics import affine_rows, is_affine
from droc.algebra.substitution import substitute
from droc.ir.arrays import Array, distinct
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.program import Status
from droc.ir.symbols import Symbols
from droc.passes.builder import Builder
from droc.passes.elimination.conditions import Condition
from droc.passes.elimination.regions import Region, implies, quadratic_form, vertices
from droc.passes.elimination.support import Support, box_constraints

# In standardised units: a gap below the first is round-off, below the second the solver's noise.
_TOUCHING = 1e-11
_THINNEST = 1e-7


def support_is_empty(builder: Builder, support: Support) -> bool:
    if (support.lower > support.upper + _TOUCHING).any():
        return True
    if not support.constraints:
        return False
    return _solved(builder, support, [], support.ids, support.constraints)


def convex_is_empty(builder: Builder, support: Support, members: list[Condition]) -> bool:
    own = distinct(np.concatenate([support.ids[:0], *(c.variables for c in members)]))
    variables, constraints = support.around(own)
    ends, is_open = _box(support, variables, members)
    width = (ends[1] - ends[0]) / (1 + np.where(np.isinf(ends[0]), 0, np.abs(ends[0])))
    if (width < np.where(is_open.any(axis=0), _TOUCHING, -_TOUCHING)).any():
        return True
    general = [c for c in members if not c.bound]
    if not general and not constraints:
        return False
    g = Expr.concat([*(c.g for c in general), *(-c.expr for c in constraints)])
    if (
        all(c.cone.kind is Kind.NONNEGATIVE for c in constraints)
        and is_affine(builder.symbols, g).all()
    ):
        strict = np.zeros(g.size, dtype=bool)
        strict[: len(general)] = [c.strict for c in general]
        verdict = _by_intervals(affine_rows(g, variables), strict, ends, is_open)
        if verdict is not None:
            return verdict
    return _solved(builder, support, members, variables, constraints)


def misses(symbols: Symbols, region: Region, condition: Condition) -> bool:
    """Whether a convex region is known to hold no point of a non-convex condition."""
    least = 0.0 if condition.strict else _THINNEST
    if bounds(symbols, condition.g)[0].item() >= least:
        return True
    inside = quadratic_form(symbols, condition.g, region.variables)
    if inside is not None and any(implies(f, inside, not condition.strict) for f in region.forms):
        return True
    corners = vertices(region) if condition.shape == CONCAVE else None
    if corners is None:
        return False
    values = values_at(symbols, condition.g, region.variables, corners)
    return bool((values >= least - _TOUCHING).all())


def _box(support: Support, variables: Array, members: list[Condition]) -> tuple[Array, Array]:
    """The lower and the upper ends that bounds on single variables give, and which are open."""
    ends = np.array(support.box(variables))
    is_open = np.zeros(ends.shape, dtype=bool)
    for condition in members:
        if condition.bound:
            variable, above, limit = condition.bound
            at = int(above), variables.searchsorted(variable)
            gain = (ends[at] - limit) * (1 if above else -1) / (1 + abs(limit))
            if gain >= -_TOUCHING:
                is_open[at] = condition.strict or (is_open[at] and gain <= _TOUCHING)
                ends[at] = limit
    return ends, is_open


def _by_intervals(rows: Array, strict: Array, ends: Array, is_open: Array) -> bool | None:
    """Whether rows (w, 1) <= 0 leave nothing of a box; None if that takes more than this."""
    slopes, levels = rows[:, :-1], rows[:, -1]
    best = (slopes < 0).astype(int), np.arange(slopes.shape[1])
    terms = slopes * np.where(slopes == 0, 0, ends[best])
    size = 1 + np.abs(levels) + np.abs(np.where(np.isinf(terms), 0, terms)).sum(axis=1)
    slack = -(terms.sum(axis=1) + levels) / size
    needs_room = strict | (is_open[best] & (slopes != 0)).any(axis=1)
    if (slack < np.where(needs_room, _TOUCHING, -_TOUCHING)).any():
        return True
    if len(rows) == 1:
        return False
    low = np.where(np.isinf(ends[0]), np.minimum(ends[1], 0) - 2, ends[0])
    high = np.where(np.isinf(ends[1]), np.maximum(low, 0) + 2, ends[1])
    tried = low + np.array([[0.01], [0.5], [0.99]]) * (high - low)
    return False if (tried @ slopes.T + levels < -_THINNEST).all(axis=1).any() else None


def _solved(
    builder: Builder,
    support: Support,
    members: list[Condition],
    variables: Array,
    constraints: list[Constraint],
) -> bool:
    """Maximise the margin of the strict conditions."""
    side = builder.fork()
    point, margin = side.variable(len(variables)), side.variable(1)
    strict = np.array([c.strict for c in members], dtype=float)
    parts = [Expr.concat([c.g for c in members]), *(c.expr for c in constraints)]
    moved = substitute(builder.symbols, Expr.concat(parts), variables, point)
    g, *slacks = moved.split([part.size for part in parts])
    side.at_most_zero(Expr.concat([g + margin * strict - _TOUCHING, margin - 1]))
    for constraint, slack in zip(constraints, slacks, strict=True):
        side.add(replace(constraint, expr=slack))
    for constraint in box_constraints(point, *support.box(variables)):
        side.add(constraint)
    solved = side.minimise(1 - margin)
    return solved.status is Status.INFEASIBLE or solved.found and solved.value > 1 - _THINNEST
