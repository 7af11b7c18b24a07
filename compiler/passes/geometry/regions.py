"""A region in few variables as dense matrices: half-spaces, planes and quadratics."""

from dataclasses import dataclass, replace

import numpy as np

from droc.algebra.boxes import single_terms
from droc.algebra.pieces import multiply_out
from droc.algebra.polytopes import corners, encloses
from droc.algebra.quadratics import affine_rows, is_affine, is_quadratic, quadratic_triangles
from droc.atoms.functions import EUCLIDEAN_NORM, QUAD_OVER_LIN
from droc.ir.arrays import Array
from droc.ir.cones import Kind, unpack_triangle
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols
from droc.passes.geometry.support import Support

_MOST_FACES = 64
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Region:
    """With v = (variables, 1): halfspaces v >= 0, planes v = 0, v' form v >= 0, and the others."""

    variables: Array
    halfspaces: Array
    planes: Array
    forms: Array
    others: list[Constraint]

    @property
    def is_box(self) -> bool:
        rows = np.vstack([self.halfspaces, self.planes])[:, :-1]
        return self.is_polyhedron and bool((np.count_nonzero(rows, axis=1) <= 1).all())

    @property
    def is_polyhedron(self) -> bool:
        return not len(self.forms) and not self.others


def describe(support: Support, variables: Array, conditions: list[Constraint]) -> Region:
    """The part of the support around these variables, cut by some further constraints."""
    symbols = support.symbols
    variables, constraints = support.around(variables)
    order = len(variables) + 1
    lower, upper = support.box(variables)
    eye = np.eye(order - 1)
    sides = np.vstack([np.column_stack([eye, -lower]), np.column_stack([-eye, upper])])
    halfspaces, planes = [sides[np.isfinite(sides[:, -1])]], [np.zeros((0, order))]
    forms, others = [], []
    for constraint in [*constraints, *conditions]:
        if not constraint.cone.is_linear:
            others.append(constraint)
            continue
        flat = is_affine(symbols, constraint.expr)
        rows = affine_rows(constraint.expr.take(flat.nonzero()[0]), variables)
        (planes if constraint.cone.kind is Kind.ZERO else halfspaces).append(rows)
        for row in (~flat).nonzero()[0].tolist():
            slack = constraint.expr.part(row, row + 1)
            if (form := quadratic_form(symbols, slack, variables)) is not None:
                forms.append(form)
            elif (faces := _faces(symbols, slack)) is not None:
                halfspaces.append(affine_rows(faces, variables))
            else:
                others.append(replace(constraint, cone=constraint.cone.times(1), expr=slack))
    squares = _tightest(np.reshape(forms, (len(forms), order * order))).reshape(-1, order, order)
    return Region(variables, _tightest(np.vstack(halfspaces)), np.vstack(planes), squares, others)


def quadratic_form(symbols: Symbols, slack: Expr, variables: Array) -> Array | None:
    """A matrix whose form in (variables, 1) has the sign of the scalar, if there is one."""
    if is_quadratic(symbols, slack.right).all():
        packed = quadratic_triangles(symbols, slack, variables).constant[0]
        return unpack_triangle(packed, len(variables) + 1)
    _, ids, factor = single_terms(slack)
    if not symbols.is_op(ids, EUCLIDEAN_NORM, QUAD_OVER_LIN).any():
        return None
    vector, *divisor = symbols.atom_of(ids[0]).restricted(ids).args
    level = -slack.constant.item() / factor[0]
    if level < 0 or not is_affine(symbols, vector).all() or divisor and not divisor[0].is_constant:
        return None
    rows = affine_rows(vector, variables)
    form: Array = rows.T @ rows
    form[-1, -1] -= level * (divisor[0].constant.item() if divisor else level)
    return form * float(np.sign(factor[0]))


def implies(first: Array, second: Array) -> bool:
    """Whether the second form is non-negative where the first is: the S-lemma."""
    first, second = first / np.abs(first).max(), second / np.abs(second).max()

    def least(log_weight: float) -> float:
        return float(np.linalg.eigvalsh(second - np.exp(log_weight) * first)[0])

    # The least eigenvalue is concave in the weight, so a ternary search finds its maximum.
    low, high = -20.0, 20.0
    for _ in range(75):
        a, b = (2 * low + high) / 3, (low + 2 * high) / 3
        at_a, at_b = least(a), least(b)
        if max(at_a, at_b) >= -_TOLERANCE / 100:
            return True
        low, high = (a, high) if at_a <= at_b else (low, b)
    return False


def as_form(halfspace: Array) -> Array:
    form = np.zeros((len(halfspace), len(halfspace)))
    form[-1] = halfspace / 2
    return form + form.T


def is_bounded(region: Region) -> bool:
    """Whether the half-spaces and planes alone enclose a bounded set."""
    return encloses(np.vstack([region.halfspaces, region.planes, -region.planes])[:, :-1])


def vertices(region: Region) -> Array | None:
    """All the corners of the polytope of the half-spaces and planes; None if many, or in doubt."""
    return corners(region.halfspaces, region.planes) if is_bounded(region) else None


def _faces(symbols: Symbols, slack: Expr) -> Expr | None:
    opened = multiply_out(symbols, -slack, _MOST_FACES, lambda ids: ids > 0)
    return -opened[1] if opened and is_affine(symbols, opened[1]).all() else None


def _tightest(rows: Array) -> Array:
    """Of rows that differ only by a positive factor and in their last entry, the strongest."""
    rows = rows[rows[:, :-1].any(axis=1)]
    if not len(rows):
        return rows
    rows = rows / np.abs(rows[:, :-1]).max(axis=1, keepdims=True)
    rows = rows[rows[:, -1].argsort(kind="stable")]
    mantissa, exponent = np.frexp(rows[:, :-1])  # each entry is compared by its own digits
    normals = np.ldexp(np.round(mantissa * 2.0**44), exponent) + 0.0
    first = {row.tobytes(): i for i, row in reversed(list(enumerate(normals)))}
    result: Array = rows[sorted(first.values())]
    return result
