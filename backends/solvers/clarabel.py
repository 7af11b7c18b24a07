"""Clarabel: an interior-point method for every cone."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from droc.backends.interface import Answer, Backend, why_missing
from droc.backends.options import SolveOptions
from droc.ir.cones import Cone, Kind
from droc.ir.program import ConicProgram, Status

_STATUS = {
    "Solved": Status.OPTIMAL,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "AlmostDualInfeasible": Status.UNBOUNDED,
}


class Clarabel(Backend):
    name = "clarabel"
    cones = frozenset(Kind) - {Kind.ROTATED}

    def why_unusable(self) -> str | None:
        return why_missing("clarabel", "clarabel")

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        import clarabel

        width = len(program.c)
        cones = [made for cone in program.K if cone.rows for made in _cones(clarabel, cone)]
        settings = clarabel.DefaultSettings()
        settings.verbose = options.verbose
        solver = clarabel.DefaultSolver(
            sp.csc_array((width, width)), program.c, program.A, program.b, cones, settings
        )
        solution = solver.solve()
        word = str(solution.status)
        status = _STATUS.get(word, Status.INACCURATE)
        return Answer(status, np.array(solution.x), np.array(solution.z), word)


def _cones(clarabel: Any, cone: Cone) -> list[Any]:
    match cone.kind:
        case Kind.ZERO:
            return [clarabel.ZeroConeT(cone.rows)]
        case Kind.NONNEGATIVE:
            return [clarabel.NonnegativeConeT(cone.rows)]
        case Kind.SECOND_ORDER:
            return [clarabel.SecondOrderConeT(cone.size)] * cone.count
        case Kind.EXPONENTIAL:
            return [clarabel.ExponentialConeT()] * cone.count
        case Kind.POWER:
            return [clarabel.PowerConeT(cone.alpha)] * cone.count
        case _:
            return [clarabel.PSDTriangleConeT(cone.size)] * cone.count
