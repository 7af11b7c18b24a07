"""Moving points that a solver left on or just past a boundary into their cells."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from droc.algebra.points import values_at
from droc.algebra.quadratics import affine_rows, is_affine
from droc.algebra.substitution import substitute
from droc.ir.arrays import Array, distinct, positions
from droc.ir.cones import Kind, unpack_triangle
from droc.ir.constraints import Constraint, second_order
from droc.ir.errors import DrocError
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols
from droc.ir.tolerances import SUM_ERROR
from droc.passes.geometry.cells import Cells
from droc.passes.geometry.support import box_constraints

# How far inside an event a point is put, in standardised units.
MARGIN = 1e-8
_STEPS = 12
_LONGEST_CHORD = 1e3
_SECTIONS = 48


@dataclass(frozen=True, eq=False)
class _Walls:
    """A cell around some variables: a box, and slacks that are to be at least their margins."""

    symbols: Symbols
    variables: Array
    lower: Array
    upper: Array
    flat: Array  # rows in (variables, 1)
    curved: list[Constraint]
    margins: Array  # two rows: a margin at every condition, and at the strict ones only

    def slacks(self, points: Array) -> Array:
        return np.hstack([points @ self.flat[:, :-1].T + self.flat[:, -1], self._curved(points)])

    def holds(self, points: Array, margins: Array) -> Array:
        size = 1 + np.abs(points).max(axis=1, keepdims=True, initial=0)
        least = np.where(margins > 0, margins / 2, -SUM_ERROR * size)
        return np.asarray((self.slacks(points) >= least).all(axis=1))

    def entered(self, point: Array) -> Array:
        """A point nearby that has the margins, if one is found."""
        for margins in (*self.margins, 0 * self.margins[0]):
            moved: Array | None = point
            for _ in range(_STEPS):
                moved = None if moved is None else self._step(moved, margins)
                if moved is not None and self.holds(moved[None], margins)[0]:
                    return moved
        return point

    def _step(self, point: Array, margins: Array) -> Array | None:
        """The least move that meets the linearised walls (Lawson and Hanson's LDP)."""
        from scipy.optimize import nnls

        eye, size = np.eye(len(point)), 1 + np.abs(point).max()
        slopes = [self.flat[:, :-1]]
        if self.curved:
            ahead, behind = (self._curved(point + way * 1e-6 * size * eye) for way in (1, -1))
            slopes.append((ahead - behind).T / (2e-6 * size))
        wanted = margins * max(1.0, 1e-4 * size) - self.slacks(point[None])[0]
        unit = wanted.max()
        if not np.isfinite(wanted).all() or unit <= 0:
            return None
        wanted = np.concatenate([wanted, self.lower - point, point - self.upper]) / unit
        near = wanted > -1e4
        system = np.vstack([np.vstack([*slopes, eye, -eye])[near].T, wanted[near] - 1e-7])
        goal = np.append(0 * point, 1.0)
        try:
            residual = system @ nnls(system, goal, maxiter=50 * system.shape[1])[0] - goal
        except (RuntimeError, ValueError):  # it did not converge, or a slope is not finite
            return None
        if residual[-1] > -1e-10:
            return None
        result: Array = np.clip(point - unit * residual[:-1] / residual[-1], self.lower, self.upper)
        return result

    def _curved(self, points: Array) -> Array:
        found = [np.zeros((len(points), 0))]
        for constraint in self.curved:
            slack, cone = (
                values_at(self.symbols, constraint.expr, self.variables, points),
                (constraint.cone),
            )
            if cone.kind is Kind.PSD:
                matrices = unpack_triangle(slack.reshape(len(points), cone.count, -1), cone.size)
                slack = np.linalg.eigvalsh(matrices)[..., 0]
            found.append(slack)
        return np.hstack(found)


class CellPoints:
    def __init__(self, cells: Cells) -> None:
        self.cells, self.support = cells, cells.support
        extra = (condition.variables for condition in cells.conditions)
        self.variables = distinct(np.concatenate([cells.support.ids, *extra]))

    @cached_property
    def anywhere(self) -> Array:
        """A point of the support, near its centre."""
        support = self.support
        point: Array = np.clip(np.zeros(len(support.ids)), support.lower, support.upper)
        if not support.constraints:
            return point
        walls = self._walls(0, support.ids)
        with suppress(DrocError):
            if walls.holds(point[None], walls.margins[0])[0]:
                return point
        side = self.cells.ctx.fork()
        moved, reach = side.variable(len(point)), side.variable(1)
        side.add(second_order(reach, moved.reshape(1, len(point))))
        for fact in support.constraints:
            side.add(replace(fact, expr=substitute(side.symbols, fact.expr, support.ids, moved)))
        for fact in box_constraints(moved, support.lower, support.upper):
            side.add(fact)
        point = np.clip(side.solve(reach).value_of(moved), support.lower, support.upper)
        with suppress(DrocError):
            point = walls.entered(point)
        return point

    def start(self, variables: Array) -> Array:
        at = positions(self.support.ids, variables)
        result: Array = np.append(self.anywhere, 0.0)[at]
        return result

    def settled(self, cell: Array, atom: Array, variable: Array, value: Array) -> Array:
        """The values, with each atom inside its cell. Entry k is one outcome of `atom[k]`."""
        value = np.clip(value, *self.support.box(variable))
        order = cell[atom].argsort(kind="stable")
        for entries in np.split(order, np.diff(cell[atom][order]).nonzero()[0] + 1):
            if len(entries):
                number = int(cell[atom[entries[0]]])
                own = atom[entries], variable[entries], value[entries]
                value[entries] = self._in_cell(number, *own)
        return value

    def chord(self, number: int, variables: Array, point: Array) -> tuple[Array, Array]:
        """Shares, and two points on the boundary of the cell whose mean is the given point."""
        walls = self._walls(number, variables)
        at, whole = walls.variables.searchsorted(variables), self.start(walls.variables)
        whole[at] = point
        way = np.zeros(len(whole))
        way[at] = np.random.default_rng(0).normal(size=len(at))
        room = np.minimum(whole - walls.lower, walls.upper - whole) < 1e-6
        tight = np.abs(walls.flat[:, :-1] @ whole + walls.flat[:, -1]) < 1e-6
        normals = np.vstack([walls.flat[tight, :-1], np.eye(len(whole))[room]])
        way -= np.linalg.pinv(normals) @ (normals @ way)
        if np.abs(way).max(initial=0) < 1e-6:
            return np.ones(1), point[None]
        ways = np.array([way, -way]) / np.abs(way).max()
        low, step = np.zeros(2), _LONGEST_CHORD
        for _ in range(8):
            step /= _SECTIONS
            reach = low[:, None] + step * np.arange(1, _SECTIONS)
            ends = (whole + reach[:, :, None] * ways[:, None]).reshape(-1, len(whole))
            boxed = ends.clip(walls.lower, walls.upper)
            inside = walls.holds(boxed, walls.margins[1]) & (abs(ends - boxed).max(axis=1) < 1e-12)
            low += step * inside.reshape(2, -1).cumprod(axis=1).sum(axis=1)
        if low.min() < 1e-7:
            return np.ones(1), point[None]
        return low[::-1] / low.sum(), (whole + low[:, None] * ways)[:, at]

    def _in_cell(self, number: int, atom: Array, variable: Array, value: Array) -> Array:
        members = self.cells.members(self.cells.cells[number])
        if all(c.bound for c in members) and not self.support.is_constrained(variable).any():
            return np.asarray(np.clip(value, *self._box(number, variable)))
        walls = self._walls(number, distinct(variable))
        row, column = (
            np.unique(atom, return_inverse=True)[1],
            walls.variables.searchsorted(variable),
        )
        points = np.tile(self.start(walls.variables), (row.max() + 1, 1))
        points[row, column] = value
        with suppress(DrocError):  # a wall has no value there, and the point stays as it is
            for k in (~walls.holds(points, walls.margins[0])).nonzero()[0].tolist():
                points[k] = walls.entered(points[k])
        result: Array = points[row, column]
        return result

    def _box(self, number: int, variable: Array) -> tuple[Array, Array]:
        """The cell's box, drawn in from its conditions as far as it is wide enough."""
        ends = np.array(self.support.box(variable))
        inner = ends.copy()
        for condition in self.cells.members(self.cells.cells[number]):
            assert condition.bound
            own, above, limit = condition.bound
            at, tighter = (int(above), variable == own), np.minimum if above else np.maximum
            ends[at] = tighter(ends[at], limit)
            inner[at] = tighter(inner[at], limit + (-MARGIN if above else MARGIN))
        thin = inner[0] > inner[1]
        inner[:, thin] = ends[:, thin].mean(axis=0)
        return inner[0], inner[1]

    def _walls(self, number: int, variables: Array) -> _Walls:
        symbols, cell = self.cells.symbols, self.cells.cells[number]
        variables, facts = self.support.around(np.union1d(variables, self.cells.variables(cell)))
        walls = [(fact, 0.0, 0.0) for fact in facts]
        walls += [(c.closed, MARGIN, MARGIN * c.strict) for c in self.cells.members(cell)]
        flat, curved = [np.zeros((0, len(variables) + 1))], []
        flat_margins: list[list[float]] = []
        curved_margins: list[list[float]] = []
        for fact, *margins in walls:
            if fact.cone.is_linear and is_affine(symbols, fact.expr).all():
                both = Expr.concat([fact.expr, -fact.expr])
                rows = affine_rows(both if fact.cone.kind is Kind.ZERO else fact.expr, variables)
                size = np.abs(rows[:, :-1]).max(axis=1, keepdims=True)
                flat.append(rows / np.where(size > 0, size, 1))
                flat_margins += [margins] * len(rows)
            else:
                curved.append(fact)
                curved_margins += [margins] * fact.cone.count
        all_margins = np.reshape([*flat_margins, *curved_margins], (-1, 2)).T
        box = self.support.box(variables)
        return _Walls(symbols, variables, *box, np.vstack(flat), curved, all_margins)
