"""SCIP, through PySCIPOpt: second-order cone programs with integers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from droc.backends.interface import Answer, Backend, Unit, why_missing
from droc.backends.layout import layout_of
from droc.backends.options import SolveOptions, typed_options
from droc.backends.variable_bounds import VariableBounds, variable_bounds
from droc.ir.cones import Kind
from droc.ir.errors import BackendError
from droc.ir.program import ConicProgram, Status

_STATUS = {
    **dict.fromkeys(["optimal", "gaplimit"], Status.OPTIMAL),
    **dict.fromkeys(["unbounded", "inforunbd"], Status.UNBOUNDED),
    "infeasible": Status.INFEASIBLE,
}
_FIRST_NODES = 500


class Scip(Backend):
    name = "scip"
    cones = integer_cones = frozenset({Kind.ZERO, Kind.NONNEGATIVE, Kind.SECOND_ORDER})
    safer = (
        {"numerics/feastol": 1e-8, "nlp/disable": True, "presolving/maxrounds": 0},
        {"numerics/lpfeastolfactor": 0.02, "nlp/disable": True},
    )
    option_units = {"limits/absgap": Unit.OBJECTIVE, "limits/gap": Unit.RELATIVE_GAP}

    def why_unusable(self) -> str | None:
        return why_missing("pyscipopt", "droc[scip]")

    def check_options(self, program: ConicProgram, options: SolveOptions) -> None:
        import pyscipopt

        if options.options:
            _set_options(pyscipopt.Model(), options.options)

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        import pyscipopt

        model = pyscipopt.Model()
        model.hideOutput(not options.verbose)
        model.setParam("limits/time", min(options.time_limit or np.inf, 1e20))
        model.setParam("limits/gap", options.accuracy / 10)
        model.setParam("numerics/feastol", min(max(options.accuracy / 10, 1e-8), 1e-6))
        bounds = variable_bounds(program)
        model.setParam("limits/nodes", _node_limit(program, bounds))
        model.setParam("constraints/nonlinear/tightenlpfeastol", False)  # SoPlex cannot follow
        _set_options(model, options.options)
        variables = _build(pyscipopt, model, program, bounds)
        _optimize(model)
        word = model.getStatus()
        if word == "userinterrupt":
            raise KeyboardInterrupt
        status = _STATUS.get(word, Status.INACCURATE)
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return Answer(status, message=word)
        bound = -np.inf if model.isInfinity(-model.getDualbound()) else model.getDualbound()
        if not model.getNSols():
            return Answer(status, message=word, bound=bound)
        best = model.getBestSol()
        x = np.array([best[variable] for variable in variables])
        return Answer(status, x, None, word, bound)


def _node_limit(program: ConicProgram, bounds: VariableBounds) -> int:
    """Once it could have tried all integers, SCIP only branches for a cone's last digits."""
    bits = np.log2(np.maximum(bounds.high - bounds.low, 0)[program.integer] + 1).sum()
    return _FIRST_NODES + 2 * int(2**bits) if bits < 40 else -1


def _optimize(model: Any) -> None:
    """With no finite bound after its first nodes, SCIP may branch for ever."""
    limit = model.getParam("limits/nodes")
    model.setParam("limits/nodes", _FIRST_NODES if limit < 0 else min(limit, _FIRST_NODES))
    model.optimizeNogil()
    if model.getStatus() == "nodelimit" and not model.isInfinity(-model.getDualbound()):
        model.setParam("limits/nodes", limit)
        model.optimizeNogil()


def _set_options(model: Any, given: Mapping[str, object]) -> None:
    known = {key: type(value) for key, value in model.getParams().items()} if given else {}
    for key, value in typed_options("scip", given, known).items():
        try:
            model.setParam(key, value)
        except (ValueError, OverflowError):
            raise BackendError(f"scip's option `{key}` cannot be {value}") from None


def _build(scip: Any, model: Any, program: ConicProgram, bounds: VariableBounds) -> list[Any]:
    """PySCIPOpt takes a model one variable and one row at a time."""
    types = np.full(len(program.c), "C")
    types[program.integer] = "I"
    low, high = (np.clip(end, -1e20, 1e20).tolist() for end in (bounds.low, bounds.high))
    columns = zip(types.tolist(), low, high, program.c.tolist(), strict=True)
    variables = [model.addVar("", *column) for column in columns]
    model.addObjoffset(program.offset)
    matrix, b = program.A.tocsr(), program.b.tolist()

    def product(row: int) -> Any:
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
        return scip.quicksum(value * variables[column] for column, value in terms)

    for cone, blocks in layout_of(program.K).items():
        for rows in blocks[~bounds.replaced[blocks[:, 0]]].tolist():
            if cone.kind is Kind.ZERO:
                model.addCons(product(rows[0]) == b[rows[0]])
            elif len(rows) == 1:
                model.addCons(product(rows[0]) <= b[rows[0]])
            else:
                head, *tail = slacks = [model.addVar(lb=None if i else 0) for i in range(len(rows))]
                for row, slack in zip(rows, slacks, strict=True):
                    model.addCons(product(row) + slack == b[row])
                for entry in tail:  # implied, but they keep the first linear relaxation bounded
                    model.addCons(entry <= head)
                    model.addCons(-entry <= head)
                # With the root, the tolerance bounds the norm and not its square.
                model.addCons(scip.sqrt(scip.quicksum(entry * entry for entry in tail)) <= head)
    return variables
