"""Small conic programs whose answers are known in closed form."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from droc.ir.cones import Cone, Kind, triangle, unpack_triangle
from droc.ir.program import ConicProgram

ZERO, SIGN = Cone(Kind.ZERO), Cone(Kind.NONNEGATIVE)
NORM, ROTATED = Cone(Kind.SECOND_ORDER, 3), Cone(Kind.ROTATED, 3)
EXP = Cone(Kind.EXPONENTIAL, 3)


def program(c, *constraints, **more):
    """Each constraint is a cone and its slacks, a slack being coefficients and then a constant."""
    rows = [row for _, *slacks in constraints for row in slacks]
    table = np.array(rows, dtype=float).reshape(len(rows), len(c) + 1)
    cones = tuple(cone.times(len(slacks) // cone.width) for cone, *slacks in constraints)
    if "integer" in more:
        more["integer"] = np.array(more["integer"])
    matrix = sp.csc_array(-table[:, :-1])
    return ConicProgram(np.array(c, dtype=float), matrix, table[:, -1], cones, **more)


def matrix_inequality(*matrices):
    """The sum of x[j] * matrices[j], plus the last matrix, is PSD."""
    row, column, weight = triangle(len(matrices[0]))
    slacks = np.array([np.asarray(matrix)[row, column] * weight for matrix in matrices]).T
    return (Cone(Kind.PSD, len(matrices[0])), *slacks)


def power(alpha):
    made = program([-1], (Cone(Kind.POWER, 3, 1, alpha), [0, 2], [0, 3], [1, 0]))
    return made, -(2**alpha) * 3 ** (1 - alpha)


def largest_eigenvalue(order):
    matrix = np.random.default_rng(order).normal(size=(order, order))
    matrix += matrix.T
    return program([1], matrix_inequality(np.eye(order), -matrix)), np.linalg.eigvalsh(matrix)[-1]


def scarf(mean, spread):
    """The newsvendor at cost 5 and price 12, in (order, t) with t >= norm(order - mean, spread)."""
    made = program(
        [-1, 6],
        (SIGN, [1, 0, 0]),
        (NORM, [0, 1, 0], [1, 0, -mean], [0, 0, spread]),
        offset=-6.0 * mean,
    )
    return made, -7 * mean + spread * math.sqrt(35)


def in_other_units(made, rng, decades):
    """The same program after a random change of units of every column and every cone."""
    rows = np.concatenate(
        [10 ** rng.uniform(-decades, decades, k.count).repeat(k.width) for k in made.K]
    )
    columns = 10 ** rng.uniform(-decades, decades, len(made.c))
    cost = 10 ** rng.uniform(-decades, decades)
    matrix = sp.csc_array(rows[:, None] * made.A.toarray() * columns)
    changed = replace(made, A=matrix, b=rows * made.b, c=cost * columns * made.c)
    return replace(changed, offset=cost * made.offset), cost


def breach(cones, vector, dual=False):
    """The worst violation of the inequalities that define the cones or their duals."""
    worst, at = 0.0, 0
    for cone in cones:
        for _ in range(cone.count):
            worst = max(worst, _breach(cone, vector[at : at + cone.width], dual))
            at += cone.width
    return worst


def _breach(cone, s, dual):
    match cone.kind:
        case Kind.ZERO:
            return 0 if dual else abs(s[0])
        case Kind.NONNEGATIVE:
            return -s[0]
        case Kind.SECOND_ORDER:
            return np.linalg.norm(s[1:]) - s[0]
        case Kind.ROTATED:
            return max(-s[0], -s[1], s[2:] @ s[2:] - 2 * s[0] * s[1])
        case Kind.EXPONENTIAL if dual:
            return max(s[0], -s[0] * math.exp(s[1] / s[0] - 1) - s[2])
        case Kind.EXPONENTIAL:
            return max(-s[1], s[1] * math.exp(s[0] / s[1]) - s[2])
        case Kind.POWER:
            weights = np.array([cone.alpha, 1 - cone.alpha])
            return abs(s[2]) - np.prod((s[:2] / weights if dual else s[:2]) ** weights)
        case Kind.PSD:
            return -np.linalg.eigvalsh(unpack_triangle(s, cone.size))[0]


LINEAR = program(
    [1, 3, -1], (SIGN, [0, 1, 0, -3]), (ZERO, [1, 0, 0, -2]), (SIGN, [1, 1, -2, 0]), offset=4.0
)
SOLVED = {
    "linear": (LINEAR, 12.5),
    "only equations": (program([1, 2], (ZERO, [1, 1, -3], [1, -1, -1])), 4),
    "repeated equations": (
        program([1, 2], (ZERO, [1, 1, -3], [2, 2, -6], [1, 1, -3]), (SIGN, [1, 0, 0], [0, 1, 0])),
        3,
    ),
    "dependent columns": (program([1, 1], (SIGN, [1, 1, -3])), 3),
    "empty row and column": (program([1, 0], (SIGN, [0, 0, 2], [1, 0, -3]), (ZERO, [0, 0, 0])), 3),
    "zero value": (program([1], (SIGN, [1, 0], [-1, 1])), 0),
    "no rows": (program([0, 0], offset=2.0), 2),
    "no columns": (program([], (SIGN, [1]), (NORM, [5], [3], [4]), offset=2.0), 2),
    "no objective": (program([0, 0], (SIGN, [1, 0, -1], [0, 1, -1], [-1, -1, 3])), 0),
    "second order": (program([3, 4], (NORM, [0, 0, 2], [1, 0, -1], [0, 1, 0])), -7),
    "short cones": (
        program(
            [1, 1],
            (Cone(Kind.SECOND_ORDER, 1), [1, 0, -1]),
            (Cone(Kind.SECOND_ORDER, 2), [0, 1, 0], [1, 0, 1]),
            (Cone(Kind.ROTATED, 2), [0, 1, -3], [1, 0, 0]),
        ),
        4,
    ),
    "rotated": (program([1, 4], (ROTATED, [1, 0, 0], [0, 1, 0], [0, 0, 3])), math.sqrt(72)),
    "exponential": (program([-2, 1], (EXP, [1, 0, 0], [0, 0, 1], [0, 1, 0])), 2 - 2 * math.log(2)),
    "rational power": power(0.3),
    "irrational power": power(2**-0.5),
    **{f"matrix of order {order}": largest_eigenvalue(order) for order in (1, 2, 3, 5)},
    "cones in any order": (
        program(
            [1, 1, 1],
            matrix_inequality(np.eye(2), np.zeros((2, 2)), np.zeros((2, 2)), [[0, 2], [2, 0]]),
            (
                NORM,
                [0, 1, 0, 0],
                [1, 0, 0, 1],
                [0, 0, 0, 4],
                [0, 0, 1, 0],
                [0, 1, 0, 0],
                [0, 0, 0, 12],
            ),
            (SIGN, [1, 0, 0, 0]),
        ),
        20,
    ),
}
INFEASIBLE = {
    "linear": program([1], (SIGN, [1, -2], [-1, 1])),
    "equations": program([1, 0], (ZERO, [1, 1, -1], [1, 1, -2]), (SIGN, [1, 0, 0])),
    "empty row": program([1], (SIGN, [1, 0]), (ZERO, [0, 1])),
    "with a ray": program([-1, 0], (SIGN, [1, 0, 0], [0, 1, -2], [0, -1, 1])),
    "with a free column": program([-1, 0], (SIGN, [0, 1, -2], [0, -1, 1])),
    "second order": program([1, 0], (NORM, [0, 0, 1], [1, 0, 0], [0, 1, 0]), (SIGN, [1, 1, -2])),
    "exponential": program([1], (EXP, [1, 0], [0, 1], [0, 2]), (SIGN, [1, -1])),
    "matrix": program([1], matrix_inequality(np.diag([1, -1, 0]), np.ones((3, 3)) - 2 * np.eye(3))),
}
UNBOUNDED = {
    "linear": program([-1, 1], (SIGN, [1, -2, 0], [0, 1, -1])),
    "no rows": program([1, 0]),
    "only equations": program([1, 0], (ZERO, [1, 1, -1])),
    "second order": program([1, -2], (NORM, [1, 0, 0], [0, 1, 0], [0, 0, 1])),
    "matrix": program([-1], matrix_inequality(np.eye(3), -np.ones((3, 3)))),
}


def _complementary(cone, rng):
    """A slack and a dual on the boundaries of one cone, with product zero."""
    a, b, t = rng.uniform(0.5, 2, 3)
    v = rng.normal(size=cone.size - 1)
    match cone.kind:
        case Kind.ZERO:
            return [0], [rng.normal()]
        case Kind.NONNEGATIVE:
            return ([a], [0]) if t < 1 else ([0], [a])
        case Kind.SECOND_ORDER:
            return [np.linalg.norm(v), *v], [a * np.linalg.norm(v), *-a * v]
        case Kind.ROTATED:
            b = v[1:] @ v[1:] / (2 * a)
            return [a, b, *v[1:]], [b, a, *-v[1:]]
        case Kind.EXPONENTIAL:
            return [a * v[0], a, a * math.exp(v[0])], [-b, b * (v[0] - 1), b * math.exp(-v[0])]
        case Kind.POWER:
            z = a**cone.alpha * b ** (1 - cone.alpha)
            return [a, b, z], [cone.alpha * z / a, (1 - cone.alpha) * z / b, -1]
        case Kind.PSD:
            q = np.linalg.qr(rng.normal(size=(cone.size, cone.size)))[0]
            row, column, weight = triangle(cone.size)
            return [(p @ p.T)[row, column] * weight for p in (q[:, 2:], q[:, :2])]


def planted(rng, cones, width):
    """A random program built round an optimal pair, and its value."""
    pairs = [_complementary(cone, rng) for cone in cones for _ in range(cone.count)]
    s, y = (np.concatenate(part) for part in zip(*pairs, strict=True))
    matrix = rng.normal(size=(len(s), width)) * (rng.random((len(s), width)) < 0.7)
    x, c = rng.normal(size=width), -matrix.T @ y
    return ConicProgram(c, sp.csc_array(matrix), s + matrix @ x, tuple(cones)), c @ x


EVERY_CONE = (
    ZERO,
    SIGN.times(6),
    Cone(Kind.SECOND_ORDER, 4),
    ROTATED.times(2),
    EXP.times(2),
    Cone(Kind.POWER, 3, 2, 0.4),
    Cone(Kind.PSD, 3, 2),
)
