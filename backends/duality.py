"""The conic dual of a program, and the programs whose solutions are its rays."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from droc.backends.edits import with_inequalities
from droc.backends.interface import Answer
from droc.backends.layout import layout_of
from droc.backends.membership import dual_to_primal
from droc.ir.cones import Cone, Kind
from droc.ir.program import ConicProgram, Status

_MIRRORED = {Status.INFEASIBLE: Status.UNBOUNDED, Status.UNBOUNDED: Status.INFEASIBLE}


def dual_program(program: ConicProgram) -> ConicProgram:
    """Minimise b'y subject to A'y + c = 0 and y in the dual cone, in the same kinds of cone."""
    cones, blocks = [Cone(Kind.ZERO, 1, len(program.c))], [program.A.T]
    identity = sp.eye_array(len(program.b), format="csr")
    for cone, rows in layout_of(program.K).items():
        if cone.kind is Kind.ZERO:
            continue
        block = identity[rows.ravel()]
        if cone.kind in (Kind.EXPONENTIAL, Kind.POWER):
            block = sp.kron(sp.eye_array(len(rows)), dual_to_primal(cone), format="csr") @ block
        cones.append(cone.times(len(rows)))
        blocks.append(-block)
    matrix = sp.csc_array(sp.vstack(blocks))
    b = np.concatenate([-program.c, np.zeros(matrix.shape[0] - len(program.c))])
    return ConicProgram(program.b, matrix, b, tuple(cones))


def from_dual(program: ConicProgram, answer: Answer) -> Answer:
    """What an answer to `dual_program(program)` says of the program."""
    x = None if answer.y is None else -answer.y[: len(program.c)]
    return Answer(_MIRRORED.get(answer.status, answer.status), x, answer.x, answer.message)


def ray_program(program: ConicProgram) -> ConicProgram:
    """Minimise c'x subject to -A x in K and c'x >= -1. Its value is -1 if there is a ray."""
    homogeneous = ConicProgram(program.c, program.A, np.zeros(len(program.b)), program.K)
    return with_inequalities(homogeneous, sp.csc_array(-program.c[None]), np.ones(1))


def without_objective(program: ConicProgram) -> ConicProgram:
    return replace(program, c=np.zeros(len(program.c)), offset=0.0)
