"""Best-first branch and bound over checked continuous solves.

ECOS has its own, but that returns wrong optima (0 for the whole x that minimises exp(x) - 2x) and
caps integers at 2^23, and no solver takes integers together with matrix cones.
"""

import heapq
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from droc.backends.interface import Answer, Backend
from droc.backends.options import SolveOptions
from droc.backends.result import Result
from droc.ir.arrays import Array
from droc.ir.cones import Cone, Kind
from droc.ir.program import ConicProgram, Status

_MOST_NODES = 20_000
_ROUND_EVERY = 10


class AnyCone(Backend):
    """The last resort for integers. It cannot be named."""

    name = "clarabel"
    cones = integer_cones = frozenset(Kind)
    silent = True

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        return branch_and_bound(program, replace(options, solver=self.name))


@dataclass(order=True)
class _Node:
    bound: float
    height: int  # minus the depth, so that ties go to the deepest
    low: Array = field(compare=False)
    high: Array = field(compare=False)


def with_integers(
    program: ConicProgram, values: Array, solve: Callable[[ConicProgram], Result]
) -> Result:
    """The best point whose integers are these values, rounded."""
    point = np.zeros(len(program.c))
    point[program.integer] = np.round(values) + 0.0  # no negative zero
    free = np.ones(len(point), dtype=bool)
    free[program.integer] = False
    b = program.b - program.A @ point
    b[abs(b) <= 1e-12 * (abs(program.b) + abs(program.A) @ abs(point))] = 0
    offset = program.offset + float(program.c @ point)
    result = solve(ConicProgram(program.c[free], program.A[:, free], b, program.K, offset))
    if result.value is None or result.x is None:
        return Result(result.status, result.solver)
    point[free] = result.x
    return Result(result.status, result.solver, point, None, result.value)


def branch_and_bound(program: ConicProgram, options: SolveOptions) -> Answer:
    """`options` name the solver of the nodes."""
    from droc.backends.driver import solve

    deadline = time.monotonic() + (options.time_limit or np.inf)

    def checked(node: ConicProgram) -> Result:
        return solve(node, replace(options, time_limit=max(deadline - time.monotonic(), 1e-9)))

    far = np.full(len(program.integer), np.inf)
    nodes = [_Node(-np.inf, 0, -far, far)]
    best, cutoff, unsolved = None, np.inf, np.inf
    for count in range(_MOST_NODES):
        if not nodes or nodes[0].bound >= cutoff or time.monotonic() > deadline:
            break
        node = heapq.heappop(nodes)
        relaxed = checked(_within(program, node))
        if relaxed.status is Status.UNBOUNDED:
            return Answer(Status.UNBOUNDED, message="the relaxation is unbounded")
        if relaxed.x is None or relaxed.value is None:
            if relaxed.status is not Status.INFEASIBLE:
                unsolved = min(unsolved, node.bound)
            continue
        bound = relaxed.value if relaxed.status is Status.OPTIMAL else node.bound
        if bound >= cutoff:
            continue
        values = np.clip(relaxed.x[program.integer], node.low, node.high)
        fractions = np.where(node.low < node.high, abs(values - np.round(values)), -1)
        if fractions.max() < 1e-3 or count % _ROUND_EVERY == 0:
            found = with_integers(program, values, checked)
            if found.value is not None and found.value < cutoff:
                best = found.x
                cutoff = found.value - options.accuracy * max(abs(found.value), 0.01) / 2
        if fractions.max() >= 0:
            for child in _children(node, bound, values, int(fractions.argmax())):
                heapq.heappush(nodes, child)
        elif bound < cutoff and found.status is Status.SOLVER_FAILED:
            unsolved = min(unsolved, bound)
    if min([unsolved, *(node.bound for node in nodes[:1])]) < cutoff:
        return Answer(Status.INACCURATE, best, None, "branch and bound left nodes unsolved")
    status = Status.INFEASIBLE if best is None else Status.OPTIMAL
    return Answer(status, best, None, "branch and bound finished")


def _children(node: _Node, bound: float, values: Array, at: int) -> list[_Node]:
    split = min(np.floor(values[at]), node.high[at] - 1)
    low, high = node.low.copy(), node.high.copy()
    low[at], high[at] = split + 1, split
    return [_Node(bound, node.height - 1, *box) for box in ((node.low, high), (low, node.high))]


def _within(program: ConicProgram, node: _Node) -> ConicProgram:
    """The relaxation, with the node's bounds."""
    limits = np.concatenate([node.high, -node.low])
    finite = np.isfinite(limits).nonzero()[0]
    signs = np.where(finite < len(node.high), 1.0, -1.0)
    where = np.arange(len(finite)), np.tile(program.integer, 2)[finite]
    rows = sp.csc_array((signs, where), shape=(len(finite), len(program.c)))
    return ConicProgram(
        program.c,
        sp.vstack([program.A, rows], format="csc"),
        np.concatenate([program.b, limits[finite]]),
        (*program.K, Cone(Kind.NONNEGATIVE, 1, len(finite))),
        program.offset,
    )
