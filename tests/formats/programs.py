"""Small programs whose optima are known in closed form."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from droc.ir.cones import Cone, Kind
from droc.ir.program import Columns, ConicProgram, Guarantee, Rows

ROOT2 = np.sqrt(2)


@dataclass
class Known:
    program: ConicProgram
    value: float
    variables: dict[str, float]


def build(objective, *runs, sense=1, integer=(), **others):
    """Affine expressions are rows of coefficients that end in the constant."""
    objective = sense * np.array(objective, dtype=float)
    slack = np.array([row for _, rows in runs for row in rows], dtype=float)
    slack = slack.reshape(-1, len(objective))
    others.setdefault("decisions", (Columns("x", np.arange(len(objective) - 1)),))
    return ConicProgram(
        c=objective[:-1],
        A=sp.csc_array(-slack[:, :-1]),
        b=slack[:, -1],
        K=tuple(cone for cone, _ in runs),
        offset=objective[-1],
        sense=sense,
        integer=np.array(integer, dtype=np.int64),
        **others,
    )


def nonnegative(*rows):
    return Cone(Kind.NONNEGATIVE, 1, len(rows)), rows


def zero(*rows):
    return Cone(Kind.ZERO, 1, len(rows)), rows


def above(matrix):
    """x[0] I - matrix is PSD, with a second variable left out."""
    rows = [
        [1, 0, -matrix[i][j]] if i == j else [0, 0, -ROOT2 * matrix[i][j]]
        for j in range(len(matrix))
        for i in range(j + 1)
    ]
    return Cone(Kind.PSD, len(matrix)), rows


MATRIX = [[2, 1, -3, 0.5], [1, 0, 2, 1], [-3, 2, 1, -1], [0.5, 1, -1, 4]]
TOP = np.linalg.eigvalsh(MATRIX)[-1]

LINEAR = {
    "maximum with a constant": Known(
        build([3, 2, 10], zero([1, -1, -1]), nonnegative([-1, -1, 5], [0, 1, 0]), sense=-1),
        23,
        {"x[0]": 3, "x[1]": 2},
    ),
    "negative upper bound": Known(
        build([1, -1, -0.5], nonnegative([-1, 0, -1], [2, 0, 10], [0, -1, -2], [0, -1, 7])),
        -3.5,
        {"x[0]": -5, "x[1]": -2},
    ),
    "fixed and unused columns": Known(
        build([2, 0, 0], nonnegative([1, 0, -4], [-1, 0, 4])), 8, {"x[0]": 4}
    ),
    "no columns": Known(build([2], nonnegative([1]), decisions=()), 2, {}),
    "no rows": Known(build([0, 7], sense=-1), 7, {}),
    "no objective": Known(build([0, 0], zero([2, -3])), 0, {"x[0]": 1.5}),
}
INTEGER = {
    "integer unbounded above": Known(
        build([1, 0], nonnegative([1, 0], [-2, 15]), sense=-1, integer=[0]), 7, {"x[0]": 7}
    ),
    "free and fractionally bounded integers": Known(
        build(
            [1, 1, -1, 0],
            nonnegative([2, 0, 0, 5], [0, 1, 0, -0.5], [0, 0, -1, -3.5]),
            integer=[0, 2],
        ),
        2.5,
        {"x[0]": -2, "x[1]": 0.5, "x[2]": -4},
    ),
}
SECOND_ORDER = {
    "two norms": Known(
        build(
            [1, 1, 1],
            (
                Cone(Kind.SECOND_ORDER, 4, 2),
                [[1, 0, 0], [0, 0, 1], [0, 0, 2], [0, 0, 2]]
                + [[0, 1, 0], [1, 0, 0], [0, 0, 4], [0, 0, 0]],
            ),
        ),
        9,
        {"x[0]": 3, "x[1]": 5},
    ),
    "rotated": Known(
        build([-1, 1], (Cone(Kind.ROTATED, 4), [[1, 0], [0, 2], [0, 2], [0, 4]]), sense=-1),
        -4,
        {"x[0]": 5},
    ),
    "power": Known(
        build([1, 0], (Cone(Kind.POWER, 3, 1, 1 / 3), [[0, 8], [0, 27], [1, 0]]), sense=-1),
        18,
        {"x[0]": 18},
    ),
    "matrix of order 2": Known(build([1, 0, 0], above([[1, 2], [2, 1]])), 3, {"x[0]": 3}),
}
INTEGER_SECOND_ORDER = {
    "integer norm": Known(
        build([1, 0], (Cone(Kind.SECOND_ORDER, 3), [[1, 0], [0, 3], [0, 3]]), integer=[0]),
        5,
        {"x[0]": 5},
    )
}
SEMIDEFINITE = {
    "largest eigenvalue": Known(
        build(
            [-1, 1, 3],
            above([[1, 2], [2, 1]]),
            nonnegative([0, -1, 2]),
            above(MATRIX),
            sense=-1,
        ),
        5 - TOP,
        {"x[0]": TOP, "x[1]": 2},
    ),
    "variable off the diagonal": Known(
        build([1, 0], (Cone(Kind.PSD, 3), [[0, 4], [0, 0], [0, 1], [ROOT2, 0], [0, 0], [0, 9]])),
        -6,
        {"x[0]": -6},
    ),
    "largest multiple of a matrix below the identity": Known(
        build(
            [1, 0],
            (Cone(Kind.PSD, 4), [[entry, one] for one, _, entry in above(MATRIX)[1]]),
            sense=-1,
        ),
        1 / TOP,
        {"x[0]": 1 / TOP},
    ),
}
EXPONENTIAL = {
    "two exponentials and two powers": Known(
        build(
            [1, -1, -1, -1, 0],
            (
                Cone(Kind.EXPONENTIAL, 3, 2),
                [[0, 0, 0, 0, 1], [0, 0, 0, 0, 2], [1, 0, 0, 0, 0]]
                + [[0, 1, 0, 0, 0], [0, 0, 0, 0, 1], [0, 0, 0, 0, 5]],
            ),
            (
                Cone(Kind.POWER, 3, 1, 1 / np.pi),
                [[0, 0, 0, 0, 2], [0, 0, 0, 0, 1], [0, 0, 1, 0, 0]],
            ),
            (Cone(Kind.POWER, 3, 1, 0.75), [[0, 0, 0, 0, 16], [0, 0, 0, 0, 1], [0, 0, 0, 1, 0]]),
        ),
        2 * np.exp(0.5) - np.log(5) - 2 ** (1 / np.pi) - 8,
        {"x[1]": np.log(5), "x[3]": 8},
    )
}


def everything():
    """A program with every cone and every field."""
    cones = (
        Cone(Kind.ZERO),
        Cone(Kind.NONNEGATIVE, 1, 2),
        Cone(Kind.SECOND_ORDER, 2),
        Cone(Kind.ROTATED, 3),
        Cone(Kind.EXPONENTIAL, 3, 2),
        Cone(Kind.POWER, 3, 1, 0.3),
        Cone(Kind.PSD, 3),
    )
    return ConicProgram(
        c=np.arange(6) / 7,
        A=sp.csc_array(np.arange(23 * 6).reshape(23, 6) % 5 / 3),
        b=np.arange(23) / 9,
        K=cones,
        offset=-2.5,
        sense=-1,
        integer=np.array([0]),
        decisions=(
            Columns("quantité", np.array(0)),
            Columns("X", np.array([[1, 2], [2, 3]])),
            Columns("y", np.array([4]), ""),
            Columns("y", np.array([[5]]), "z"),
        ),
        labels=(Rows("cap", np.array([1, 2]), np.array([1.0, -0.5])),),
        guarantee=Guarantee.CONSERVATIVE,
    )
