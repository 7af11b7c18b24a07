"""Which of some non-negative quantities vanish on the whole of a convex set.

In: a multiplier for each quantity, and a dual bound on the largest weighted sum of them.
Out: those that are shown to vanish, and those in doubt. The rest are all positive at one point.
Formula: max over the set of min_k q_k = min over the simplex of the largest sum of y_k q_k.
Theorem: Borwein and Wolkowicz, Facial reduction for a cone-convex programming problem.
Exact when: the dual is a linear program. Only a vertex can be checked to round-off, and only that
tells a tiny probability from none.
"""

from dataclasses import dataclass, replace

import numpy as np

from droc.ir.arrays import Array
from droc.ir.cones import Kind
from droc.ir.constraints import nonnegative, zero
from droc.ir.expr import Expr
from droc.ir.program import Status
from droc.ir.tolerances import DEFAULT_TOLERANCE, POSITIVE_MASS
from droc.passes.context import Context, Solved

# As shares of the terms of a sum: the round-off in a vertex, and what off-centre data may add.
_VERTEX_ERROR = 2e-14
_DOUBTFUL = 1e-9
_LEAST_MULTIPLIER = 1e-6  # as a share of the largest
_MOST_ROUNDS = 6
_SIMPLEX = "highs"  # its answer is a vertex


@dataclass(frozen=True, eq=False)
class Vanishing:
    proven: Array
    doubtful: Array


def vanishing(side: Context, bound: Expr, multipliers: Expr) -> Vanishing:
    """`side` holds the constraints of the dual, among them that no multiplier is negative."""
    proven, doubtful = np.zeros((2, multipliers.size), dtype=bool)
    undecided = np.ones(multipliers.size, dtype=bool)
    for _ in range(_MOST_ROUNDS):
        at = undecided.nonzero()[0]
        if not len(at):
            break
        own = multipliers.take(at)
        solved = _least_bound(side, bound, own, None)
        is_vacuous = solved.status is Status.UNBOUNDED  # the set is empty, which is tested apart
        if is_vacuous or solved.status is Status.OPTIMAL and solved.value > POSITIVE_MASS:
            return Vanishing(proven, doubtful)
        if not all(cone.is_linear for cone in solved.assembly.program.K):
            # Once one quantity vanishes the dual may have no minimiser, so no value is trusted.
            is_clear = solved.found and solved.value > 100 * POSITIVE_MASS
            return Vanishing(proven, undecided & (not is_clear))
        if (found := _all_at_once(side, bound, own)) is not None:
            proven[at[found]] = True
            return Vanishing(proven, doubtful)
        solved = _least_bound(side, bound, own, _SIMPLEX)
        used = at[_used(solved, own)]
        proven[used] = _is_certificate(solved, bound)
        doubtful[used] = ~proven[used] & (not _share(solved, bound) > _DOUBTFUL)
        undecided[used] = False
    return Vanishing(proven, doubtful | undecided)


def _least_bound(side: Context, bound: Expr, multipliers: Expr, solver: str | None) -> Solved:
    trial = replace(side, constraints=list(side.constraints))
    trial.add(zero(multipliers.sum() - 1))
    # The shift lets a value of zero be judged against 1, the largest mass.
    solved = trial.solve(bound + 1, solver, DEFAULT_TOLERANCE)
    return replace(solved, value=solved.value - 1)


def _all_at_once(side: Context, bound: Expr, multipliers: Expr) -> Array | None:
    """The certificate with the most multipliers; None if it leans on the solver's tolerance."""
    trial = replace(side, constraints=list(side.constraints))
    counted = trial.variable(multipliers.size)
    trial.add(nonnegative(Expr.concat([-bound, multipliers - counted, 1 - counted])))
    solved = trial.solve(1 - counted.sum(), _SIMPLEX, DEFAULT_TOLERANCE)
    found: Array = solved.value_of(counted) > 0.5
    if solved.status is Status.OPTIMAL and not found.any():
        return found
    is_scaled = np.abs(solved.values).max() * _LEAST_MULTIPLIER <= 1
    return found if is_scaled and _is_certificate(solved, bound) else None


def _used(solved: Solved, multipliers: Expr) -> Array:
    values = solved.value_of(multipliers) if solved.found else np.ones(multipliers.size)
    result: Array = values >= _LEAST_MULTIPLIER * values.max()
    return result


def _vertex(solved: Solved) -> Array:
    values = solved.values
    return np.where(np.abs(values) > _VERTEX_ERROR * np.abs(values).max(), values, 0)


def _share(solved: Solved, bound: Expr) -> float:
    """The bound over the size of its terms."""
    terms = bound.val * _vertex(solved)[bound.left]
    return float(terms.sum() / (np.abs(terms).sum() or 1)) if solved.found else np.nan


def _is_certificate(solved: Solved, bound: Expr) -> bool:
    """Whether every row of the program holds, and the bound is at most zero, up to round-off."""
    program, x = solved.assembly.program, _vertex(solved)[solved.assembly.ids]
    slack = program.b - program.A @ x
    is_equality = np.repeat([c.kind is Kind.ZERO for c in program.K], [c.rows for c in program.K])
    errors = _VERTEX_ERROR * (np.abs(program.b) + abs(program.A) @ np.abs(x))
    holds = np.where(is_equality, np.abs(slack), -slack) <= errors
    return bool(holds.all()) and _share(solved, bound) <= _VERTEX_ERROR
