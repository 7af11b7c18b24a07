"""Best-first branch and bound over checked continuous solves.

It has no tolerance on integers, so it also gives a second opinion on an integer solver. ECOS has a
branch and bound of its own, but that returns wrong optima (0 for the whole x that minimises
exp(x) - 2x) and caps integers at 2^23, and no solver takes integers together with matrix cones.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from droc.backends.incumbent import Estimate
from droc.backends.integer_problem import IntegerProblem
from droc.backends.propagation import Box
from droc.backends.subproblem import Subproblem
from droc.ir.arrays import Array
from droc.ir.program import Status
from droc.ir.tolerances import INACCURATE_ERROR

_ROUND_EVERY = 10
_NEARLY_WHOLE = 1e-3
_FEW_POINTS = 64


@dataclass(order=True)
class _Node:
    """`hard` nodes descend from one that the integer solver could not settle."""

    rank: tuple[float, int]  # the bound and minus the depth, so that ties go to the deepest
    bound: Estimate = field(compare=False)
    integers: Box = field(compare=False)
    centre: Array | None = field(default=None, compare=False)
    hard: bool = field(default=False, compare=False)


class BranchAndBound:
    """`solver` is credited with the points that are found.

    Big Ms are branched on first. A subproblem that has none left goes to `delegate`, an integer
    solver, which says whether it has settled it.
    """

    def __init__(
        self,
        problem: IntegerProblem,
        solver: str,
        delegate: Callable[[Subproblem], bool] | None = None,
    ) -> None:
        self.problem, self.incumbent = problem, problem.incumbent
        self.integer = problem.program.integer
        self.solver, self.delegate = solver, delegate
        self.count = 0
        self._open = [_Node((-np.inf, 0), Estimate(-np.inf), problem.box[self.integer])]
        self._unsolved: list[Estimate] = []

    @property
    def has_nodes(self) -> bool:
        while self._open and not self.incumbent.may_improve(self._open[0].bound):
            heapq.heappop(self._open)
        return bool(self._open) and not self.incumbent.unbounded

    @property
    def is_finished(self) -> bool:
        """Whether the incumbent is proved best or, if there is none, the program infeasible."""
        return not self.has_nodes and not any(map(self.incumbent.may_improve, self._unsolved))

    @property
    def bound(self) -> float:
        """No point that is better than the incumbent has a lower value."""
        bounds = [*(node.bound for node in self._open[:1]), *self._unsolved]
        return min((each.value - each.error for each in bounds), default=np.inf)

    def step(self) -> None:
        """Settle or split the node with the lowest bound."""
        node = heapq.heappop(self._open)
        self.count += 1
        if (box := self.problem.narrowed(node.integers)) is None:
            return
        node.integers = box[self.integer]
        choices = node.integers.high - node.integers.low + 1
        if (choices == 1).all():
            self._leaf(node, box.low)
            return
        subproblem = Subproblem.within(self.problem.program, box, self._centre(node))
        wide = self.problem.wide(subproblem)
        many = np.log(choices).sum() > np.log(_FEW_POINTS)
        if self.delegate and many and not node.hard and not wide.any():
            if self.delegate(subproblem):
                return
            node.hard = True
        self._relax(node, subproblem, wide)

    def _centre(self, node: _Node) -> Array | None:
        if node.centre is None:
            return self.incumbent.point
        point = np.zeros(len(self.problem.program.c))
        point[self.integer] = node.centre
        return point

    def _leaf(self, node: _Node, point: Array) -> None:
        status, _ = self.incumbent.offer(point, self.solver)
        if status is Status.SOLVER_FAILED:
            self._unsolved.append(node.bound)

    def _relax(self, node: _Node, subproblem: Subproblem, wide: Array) -> None:
        program = subproblem.bounded(subproblem.big_m.relaxed(wide))
        program = replace(program, integer=program.integer[:0])
        result = self.problem.solve(program)
        if result.status is Status.INFEASIBLE:
            return
        if result.status is Status.UNBOUNDED and self.count == 1:
            self.incumbent.unbounded = True
        elif result.x is None or result.value is None:
            self._split_blindly(node)
        else:
            bound = Estimate.of(program, result)
            if result.status is not Status.OPTIMAL:
                bound = Estimate(
                    bound.value - INACCURATE_ERROR * abs(bound.value) - 10 * bound.error
                )
            node.bound = max(bound, node.bound, key=lambda each: each.value)
            if self.incumbent.may_improve(node.bound):
                self._branch(node, subproblem, wide, result.x)

    def _branch(self, node: _Node, subproblem: Subproblem, wide: Array, x: Array) -> None:
        box, point = node.integers, subproblem.restore(x)
        values = node.centre = np.clip(point[self.integer], box.low, box.high)
        fractions = np.where(box.low < box.high, abs(values - np.round(values)), -1)
        breach, eased = np.zeros(len(point)), point
        if wide.any():
            breach[subproblem.kept], x = _big_m_breach(subproblem, wide, x)
            eased = subproblem.restore(x)
        urgency = np.where(breach[self.integer] > 0, 1 + breach[self.integer], fractions)
        if urgency.max() < _NEARLY_WHOLE or self.count % _ROUND_EVERY == 1:
            eased[self.integer] = np.clip(eased[self.integer], box.low, box.high)
            self.incumbent.offer(eased, self.solver)
        at = int(urgency.argmax())
        self._split(node, at, values[at])

    def _split_blindly(self, node: _Node) -> None:
        """With no relaxation to go by, only a few points are worth trying one by one."""
        widths = node.integers.high - node.integers.low
        if np.log(widths + 1).sum() > np.log(_FEW_POINTS):
            self._unsolved.append(node.bound)
        else:
            at = int(widths.argmax())
            self._split(node, at, node.integers.low[at] + widths[at] / 2)

    def _split(self, node: _Node, at: int, value: float) -> None:
        box = node.integers
        split = min(np.floor(value), box.high[at] - 1)
        low, high = box.low.copy(), box.high.copy()
        low[at], high[at] = split + 1, split
        rank = node.bound.value, node.rank[1] - 1
        for half in (Box(box.low, high), Box(low, box.high)):
            heapq.heappush(self._open, replace(node, rank=rank, integers=half))


def _big_m_breach(subproblem: Subproblem, wide: Array, x: Array) -> tuple[Array, Array]:
    """By what share of its M each integer's rows fail once x is rounded, and a point to try."""
    big_m = subproblem.big_m
    program, point = big_m.program, x.copy()
    point[program.integer] = np.round(point[program.integer])
    slack = (program.b - program.A @ point)[big_m.row]
    lack = np.where(big_m.one_sided, -slack, abs(slack))
    broken = wide & (lack > 0) & (point[big_m.column] != big_m.lax)
    breach = np.zeros(len(x))
    np.maximum.at(breach, big_m.column[broken], lack[broken] / abs(big_m.value[broken]))
    eased = broken & big_m.one_sided & (breach[big_m.column] > INACCURATE_ERROR * breach.max())
    point[big_m.column[eased]] -= np.sign(big_m.value[eased])
    return breach, point
