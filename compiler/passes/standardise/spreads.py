"""What bounds on dispersions, and the edges of events, say of where variables lie."""

import numpy as np

from droc.algebra.boxes import single_terms
from droc.algebra.conditioning import nearest_zero
from droc.algebra.quadratics import affine_rows, is_affine
from droc.algebra.substitution import unwrap
from droc.atoms.functions import HUBER, INDICATOR, OUTER, QUAD_OVER_LIN
from droc.atoms.risk import E
from droc.ir.arrays import Array, any_by, distinct, offsets, positions
from droc.ir.cones import Kind, triangle
from droc.ir.constraints import Constraint, nonnegative
from droc.ir.expr import Expr
from droc.ir.symbols import Application, Symbols
from droc.ir.tolerances import LAST_DIGITS

_MOST_SOLVED = 500


class Dispersions:
    """The rows of some facts that bound norms, powers and other homogeneous functions."""

    def __init__(self, symbols: Symbols, ids: Array, facts: list[Constraint]) -> None:
        self.symbols, self.ids = symbols, ids
        rows = unwrap(symbols, Expr.concat(list(map(_diagonal, facts))), E)
        self.rows = rows.select((rows.key == 0) | _measures_spread(symbols, rows.right))
        self.atoms = symbols.closure(
            self.rows.symbols(), lambda some: _measures_spread(symbols, some)
        )

    def zeros(self) -> Array:
        """The point at which the functions' arguments come closest to zero."""
        return _zeros_of(self.ids, self.atoms)

    def reach(self, centre: Array) -> Array:
        """How far each variable can go from the centre before one bound is reached."""
        symbols = self.symbols
        size, point = np.full(symbols.count, np.inf), np.zeros(symbols.count)
        point[0], point[self.ids] = 1, centre

        def share(expr: Expr, slack: Array) -> None:
            reach = slack[expr.row] / np.abs(expr.val)
            np.minimum.at(size, expr.right[reach > 0], reach[reach > 0])

        share(self.rows, np.abs(self.rows.constant))
        for atom in reversed(self.atoms):
            arg = atom.args[0]
            degree = 2 if atom.is_op(OUTER, QUAD_OVER_LIN) else atom.op.degree
            slack = size[atom.ids].repeat(arg.shape[1])
            if degree == 2 and not atom.is_op(HUBER):
                about_mean = any_by(arg.row, symbols.owner[arg.right] >= 0, arg.size)
                used = np.where(about_mean, 0, arg.evaluate(point).ravel() ** 2)
                slack = np.where(
                    slack - used > LAST_DIGITS * used, slack - used, slack * (used == 0)
                )
            share(arg, slack ** (1 / (degree or 1)))
        result: Array = size[self.ids]
        return result


class Events:
    """The comparisons in the events whose probabilities some facts bound."""

    def __init__(self, symbols: Symbols, ids: Array, facts: list[Constraint]) -> None:
        self.symbols, self.ids = symbols, ids
        atoms = []
        if any(atom.is_op(INDICATOR) for atom in symbols.atoms):
            atoms = symbols.closure(Expr.concat([fact.expr for fact in facts]).symbols())
        self.sides = Expr.concat([atom.args[0] for atom in atoms if atom.is_op(INDICATOR)])

    def levels(self) -> tuple[Array, Array]:
        """The least and the greatest value that each variable alone is compared with."""
        at, level = _roots(self.ids, self.sides)
        lower, upper = np.full((2, len(self.ids)), np.nan)
        np.fmin.at(lower, at, level)
        np.fmax.at(upper, at, level)
        return lower, upper

    def zeros(self) -> Array:
        """The middle of the curved events."""
        return _zeros_of(self.ids, self.symbols.closure(self.sides.symbols()))

    def distances(self, centre: Array) -> Array:
        """Along each variable, the median distance from the centre to the events' edges."""
        symbols, ids = self.symbols, self.ids
        if not self.sides.size:
            return np.full(len(ids), np.nan)
        found = distances_to_planes(symbols, ids, self.sides, centre)
        if not is_affine(symbols, self.sides).all():
            found = np.fmin(
                found, Dispersions(symbols, ids, [nonnegative(self.sides)]).reach(centre)
            )
        return found


def distances_to_planes(symbols: Symbols, ids: Array, rows: Expr, centre: Array) -> Array:
    """Along each variable, the median distance from the centre to where affine rows are zero."""
    point = np.zeros(symbols.count)
    point[0], point[ids] = 1, centre
    terms = rows.val * point[rows.right]
    slack = np.abs(np.bincount(rows.row, terms, rows.size))
    sizes = np.abs(terms) + np.abs(rows.val) * symbols.offset[rows.right]
    is_apart = slack > 1e3 * LAST_DIGITS * np.bincount(rows.row, sizes, rows.size)
    at = positions(ids, rows.right)
    used = (at >= 0) & (is_apart & is_affine(symbols, rows))[rows.row]
    return _medians(at[used], (slack[rows.row] / np.abs(rows.val))[used], len(ids))


def _diagonal(fact: Constraint) -> Expr:
    """The rows of a fact that can bound a spread."""
    if fact.cone.kind is not Kind.PSD:
        return fact.expr
    return fact.expr.take(np.tile(triangle(fact.cone.size)[2] == 1, fact.cone.count).nonzero()[0])


def _measures_spread(symbols: Symbols, ids: Array) -> Array:
    result = symbols.where(ids, lambda a: a.op.degree is not None)
    is_outer = symbols.is_op(ids, OUTER)
    for atom, _ in symbols.by_atom(distinct(ids[is_outer])):
        diagonal = atom.ids[triangle(atom.args[0].size)[2] == 1]
        result |= is_outer & (positions(diagonal, ids) >= 0)
    return result


def _zeros_of(ids: Array, atoms: list[Application]) -> Array:
    if not atoms:
        return np.full(len(ids), np.nan)
    rows = Expr.concat([atom.args[0] for atom in atoms])
    foreign = any_by(rows.row, (rows.key != 0) & (positions(ids, rows.right) < 0), rows.size)
    rows = rows.take((~foreign).nonzero()[0])
    at, level = _roots(ids, rows)
    found: Array = np.bincount(at, level, len(ids)) / np.bincount(at, minlength=len(ids))
    if len(at) < rows.size and max(len(ids), rows.size) <= _MOST_SOLVED:
        matrix = affine_rows(rows, ids)
        found = np.where(np.isnan(found) & matrix[:, :-1].any(axis=0), nearest_zero(matrix), found)
    return found


def _roots(ids: Array, rows: Expr) -> tuple[Array, Array]:
    """For the rows in one variable alone: its position, and where the row is zero."""
    entry, variable, factor = single_terms(rows)
    at = positions(ids, variable)
    return at[at >= 0], (-rows.constant.ravel()[entry] / factor)[at >= 0]


def _medians(group: Array, values: Array, size: int) -> Array:
    """The lower median of each group; NaN for an empty one."""
    counts = np.bincount(group, minlength=size)
    ordered = np.append(values[np.lexsort((values, group))], np.nan)
    result: Array = ordered[np.where(counts > 0, offsets(counts)[:-1] + (counts - 1) // 2, -1)]
    return result
