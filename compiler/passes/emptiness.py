"""The test for an empty ambiguity set, over which every dual would be vacuous.

A distribution that meets all the facts settles it at once. Otherwise the worst case of the loss 0
is taken with the facts' multipliers held within 1: it is minus the least violation of the facts.
"""

import numpy as np

from droc.algebra.points import values_at
from droc.algebra.substitution import unwrap
from droc.backends.options import SolveOptions
from droc.ir.arrays import Array
from droc.ir.cones import Kind, unpack_triangle
from droc.ir.constraints import Constraint
from droc.ir.errors import DrocError
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.program import Status
from droc.ir.sets import RandomBlock
from droc.ir.symbols import DISTRIBUTION, Symbols
from droc.passes.builder import Builder
from droc.passes.cones.convexity import is_semidefinite
from droc.passes.covariance import mean_and_covariance
from droc.passes.duality import worst_mean
from droc.passes.scope import Scope

# In standardised units, with each fact's largest coefficient at 1.
_VIOLATION = {Status.OPTIMAL: 2e-7, Status.INACCURATE: 1e-4}
_DOUBTFUL = 1e-5  # a solver's error on a degenerate program can reach this
_ROUND_OFF = 1e-12


def first_empty(model: Model, time_limit: float | None = None) -> RandomBlock | None:
    return next((block for block in model.blocks if is_empty(model, block, time_limit)), None)


def is_empty(model: Model, block: RandomBlock, time_limit: float | None = None) -> bool:
    if _has_evident_member(model, block):
        return False
    builder = Builder(model, block.span, witness=True)
    with builder.at(block.span):
        bound = worst_mean(builder, Expr.zeros(1), Scope.of(block))
        multipliers = Expr.concat([expr for expr, _, _ in builder.multipliers])
        builder.at_most_zero(Expr.concat([multipliers, -multipliers, -bound]) - 1)
        solved = builder.minimise(bound + 1, SolveOptions(time_limit=time_limit))
        if solved.found and _VIOLATION[solved.status] < 1 - solved.value < _DOUBTFUL:
            again = builder.minimise(bound + 1, SolveOptions(time_limit=time_limit, tolerance=1e-9))
            solved = again if again.status is Status.OPTIMAL else solved
    if not solved.found:
        model.warnings.append(
            f"line {block.span.line}: no solver could tell whether the ambiguity set of "
            f"{block.names} is empty"
        )
    return solved.found and 1 - solved.value > _VIOLATION[solved.status]


def _has_evident_member(model: Model, block: RandomBlock) -> bool:
    symbols, root = model.symbols, block.root
    if root.density:
        from droc.passes.families.density.members import reference_means

        found = reference_means(model, block)
        return bool(
            found and all(_holds(symbols, c, found[0], found[1][None]) for c in root.moments)
        )
    if root.regimes or root.unknowns or root.auxiliaries:
        return False
    if len(root.scenarios) + len(root.balls) > 1:
        return False
    if (
        Scope.of(block).is_plain
        and not root.support
        and mean_and_covariance(symbols, root, block.ids)
    ):
        return True
    member = _candidate(block)
    if member is None:
        return False
    weights, points = member
    facts = Expr.concat([fact.expr for fact in root.moments])
    inner = [
        atom.ids
        for atom in symbols.closure(facts.symbols(), lambda i: symbols.depends[i] == DISTRIBUTION)
        if atom.op == "E"
    ]
    ids = np.concatenate([block.ids[:0], *inner])
    try:
        values = weights @ values_at(
            symbols, unwrap(symbols, symbols.expr(ids), "E"), block.ids, points
        )
        if root.scenarios:
            ids, values = (
                np.append(ids, root.scenarios[0].probabilities),
                np.append(values, weights),
            )
        used = points if weights.all() else points[weights > 0]
        return all(_holds(symbols, c, block.ids, used) for c in root.support) and all(
            _holds(symbols, c, ids, values[None]) for c in root.moments
        )
    except DrocError:  # a fact has no value there
        return False


def _candidate(block: RandomBlock) -> tuple[Array, Array] | None:
    """The data themselves, or else all mass at the centre."""
    root = block.root
    centres = [root.symmetry.centre] if root.symmetry else []
    centres += [root.radial.mode] if root.radial else []
    if not root.scenarios and not root.balls:
        return (
            None if any(c.any() for c in centres) else (np.ones(1), np.zeros((1, len(block.ids))))
        )
    if centres:
        return None
    if root.balls:
        ball = root.balls[0]
        varying = ball.of.select(ball.of.key != 0)
        if not np.array_equal(varying.right, block.ids) or (varying.counts != 1).any():
            return None
        return ball.weights, (ball.samples - ball.of.constant) / varying.val
    scenarios = root.scenarios[0]
    if not np.array_equal(scenarios.ids, block.ids) or not scenarios.possible.any():
        return None
    even = scenarios.possible / scenarios.possible.sum()
    return even if scenarios.weights is None else scenarios.weights, scenarios.points


def _holds(symbols: Symbols, fact: Constraint, ids: Array, points: Array) -> bool:
    slack = values_at(symbols, fact.expr, ids, points)
    if fact.cone.kind is Kind.PSD:
        return is_semidefinite(unpack_triangle(slack.reshape(-1, fact.cone.width), fact.cone.size))
    slack = -np.abs(slack) if fact.cone.kind is Kind.ZERO else slack
    return bool((slack >= -_ROUND_OFF * fact.expr.magnitudes()).all())
