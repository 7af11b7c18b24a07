"""Where the decisions can lie, by the constraints that do not say `using integers`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from droc.atoms.risk import SUP
from droc.backends.driver import solve
from droc.backends.edits import with_inequalities
from droc.backends.layout import is_linear_row, layout_of, rows_of
from droc.backends.presolve import canonical
from droc.backends.propagation import Box, Propagator
from droc.ir.arrays import Array, positions
from droc.ir.cones import Kind
from droc.ir.model import Model, Requirement
from droc.ir.program import ConicProgram, Status
from droc.ir.tolerances import INACCURATE_ERROR
from droc.passes.chance.incumbent import conservative_answer, convex_options
from droc.passes.context import Context
from droc.passes.pipeline import lower

_MOST_INEQUALITIES = 2


class Region:
    """The feasible set of a model, where its objective is at most `ceiling`.

    One that is `thorough` solves a program for each bound that propagation does not find.
    """

    def __init__(self, ctx: Context, model: Model, thorough: bool, ceiling: float = np.inf) -> None:
        lowered = lower(model, ctx.options)
        program = canonical(lowered.program)
        if ceiling < np.inf:
            limit = np.array([ceiling - program.offset])
            program = with_inequalities(program, sp.csc_array(program.c[None]), limit)
        self.ctx, self.thorough, self.program = ctx, thorough, program
        decisions = [np.zeros(0, dtype=np.int64), *(own.ids.ravel() for own in model.decisions)]
        self.ids = np.unique(np.concatenate(decisions))
        self._columns = lowered.assembly.ids.searchsorted(self.ids)
        self._box = Propagator(program).feasible_box()
        self._solved: dict[bytes, float] = {}

    @property
    def is_empty(self) -> bool:
        return self._box is None

    def box(self, ids: Array) -> Box:
        """Bounds on these variables."""
        assert self._box is not None
        low, high = self.ctx.symbols.lower[ids], self.ctx.symbols.upper[ids]
        own, columns = self._found(ids)
        low[own] = np.maximum(low[own], self._box.low[columns])
        high[own] = np.minimum(high[own], self._box.high[columns])
        for sign, end in ((-1, low), (1, high)) if self.thorough else ():
            for k in (own & np.isinf(end)).nonzero()[0].tolist():
                end[k] = sign * self.largest(np.array([sign], dtype=float), ids[k : k + 1])
        return Box(low, high)

    def inequalities(self, ids: Array) -> list[tuple[Array, float]]:
        """Rows a'x <= b in these symbols alone: the few that hold the most, such as a budget."""
        program, (own, columns) = self.program, self._found(ids)
        part = program.A[:, columns].tocsr()
        counts = np.diff(part.indptr)
        alone = counts == np.bincount(program.A.indices, minlength=len(counts))
        rows = (alone & (counts > 1) & is_linear_row(program.K)).nonzero()[0]
        equal, found = rows_of(layout_of(program.K), Kind.ZERO), []
        for row in rows[np.argsort(-counts[rows], kind="stable")[:_MOST_INEQUALITIES]].tolist():
            a, b = np.zeros(len(ids)), float(program.b[row])
            a[own] = part[[row]].toarray()[0]
            found += [(a, b), (-a, -b)] if row in equal else [(a, b)]
        return found[:_MOST_INEQUALITIES]

    def largest(self, c: Array, ids: Array) -> float:
        """An upper bound on c'x from a continuous program, or inf."""
        own, columns = self._found(ids)
        if c[~own].any():
            return np.inf
        cost = np.zeros(len(self.program.c))
        cost[columns] = -c[own]
        if (key := cost.tobytes()) not in self._solved:
            self._solved[key] = self._maximum(cost) if cost.any() else 0.0
        return self._solved[key]

    def _maximum(self, cost: Array) -> float:
        program = replace(self.program, c=cost, offset=0.0, integer=self.program.integer[:0])
        result = solve(program, convex_options(self.ctx.options))
        self.ctx.solves.append(self.ctx.span)
        if result.status is Status.INFEASIBLE:
            return 0.0  # any number bounds an empty set
        if result.status is not Status.OPTIMAL or result.x is None:
            return np.inf
        return _error(program, result.x) - float(cost @ result.x)

    def _found(self, ids: Array) -> tuple[Array, Array]:
        """Which symbols are decisions of the model, and the columns of those."""
        at = positions(self.ids, ids)
        return at >= 0, self._columns[at[at >= 0]]


def regions(ctx: Context) -> Iterator[Region]:
    """Ever smaller and costlier sets, each of which holds every optimal decision."""
    model = ctx.model.part_of or ctx.model
    goal = model.objective
    others = [own for own in model.requirements if own.using not in ("integers", "descent")]
    certain = [own for own in others if _is_deterministic(model, own)]

    def region(requirements: list[Requirement], thorough: bool) -> Region:
        return Region(ctx, replace(model, requirements=requirements, objective=None), thorough)

    yield ctx.cached("deterministic region", lambda: region(certain, False))
    yield ctx.cached("whole region", lambda: region(others, True))
    if goal is None or goal.using == "integers":
        return
    if (ceiling := ctx.cached("conservative value", lambda: _ceiling(ctx, model))) < np.inf:
        rest = replace(model, requirements=others)
        yield ctx.cached("optimal region", lambda: Region(ctx, rest, True, ceiling))


def _is_deterministic(model: Model, requirement: Requirement) -> bool:
    expr = requirement.constraint.expr
    return expr.is_certain and not any(a.is_op(SUP) for a in model.symbols.closure(expr.symbols()))


def _ceiling(ctx: Context, model: Model) -> float:
    """No optimum is worse than the conservative answer."""
    answer = conservative_answer(model, ctx.options)
    ctx.solves.append(ctx.span)
    if answer is None or answer.point is None or answer.status is not Status.OPTIMAL:
        return np.inf
    program, x = answer.point.assembly.program, answer.point.x
    return float(program.c @ x) + program.offset + _error(program, x)


def _error(program: ConicProgram, x: Array) -> float:
    """Far more than the value of a checked solve can be off."""
    return INACCURATE_ERROR * float(np.abs(program.c) @ np.abs(x))
