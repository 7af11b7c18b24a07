"""The test for an empty ambiguity set, over which every dual would be vacuous.

Bounds that cross settle it at once, and so does a distribution that meets all the facts. Otherwise
the worst case of the loss 0 is taken with the facts' multipliers bounded: it is minus the least
violation of the facts, each in the unit of its own terms.
"""

import numpy as np

from droc.algebra.substitution import unwrap
from droc.atoms.functions import INDICATOR
from droc.atoms.risk import E
from droc.backends.options import SolveOptions
from droc.ir.arrays import Array, any_by, positions
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.program import Guarantee, Status
from droc.ir.sets import FiniteSupport, RandomBlock
from droc.ir.tolerances import DEFAULT_TOLERANCE, EMPTY_SET_VIOLATION
from droc.passes.analysis.clashes import plainly_clash
from droc.passes.analysis.far_bounds import NEAR, has_far_bounds, with_far_bounds_at
from droc.passes.analysis.members import has_evident_member
from droc.passes.context import Context
from droc.passes.duality.lagrangian import MomentTrace, worst_mean
from droc.passes.scope import Scope

_DEFAULTS = SolveOptions()
_DOUBTFUL = 1e-5  # a solver's error on a degenerate program can reach this
_SMALLEST = 1e-4  # of a fact's unit; below it, a solver's error would pass for a violation


def first_empty(model: Model, options: SolveOptions = _DEFAULTS) -> RandomBlock | None:
    return next((block for block in model.blocks if is_empty(model, block, options)), None)


def is_empty(
    model: Model, block: RandomBlock, options: SolveOptions = _DEFAULTS, strict: bool = False
) -> bool:
    """If no solver can tell, the answer is no and the model gets a warning.

    With `strict`, a member of a mere relaxation of the set also counts as not telling.
    """
    ctx = Context.of(model, options)
    if plainly_clash(ctx, block, block.root):
        return True
    if has_evident_member(ctx, block):
        return False
    if has_far_bounds(block):
        # A smaller set with a member settles it, and so does a larger set with none.
        for distance, decisive in ((NEAR, False), (np.inf, True)):
            moved = with_far_bounds_at(block, distance)
            if _is_violated(model, moved, ctx.options, strict) is decisive:
                return decisive
    verdict = _is_violated(model, block, ctx.options, strict)
    if verdict is None:
        model.warnings.append(
            f"line {block.span.line}: no solver could tell whether the ambiguity set of "
            f"{block.names} is empty"
        )
    return bool(verdict)


def _units_of_facts(ctx: Context, multipliers: Expr) -> Array:
    """For each multiplier 1; or, if it belongs to a bound on a probability, that bound."""
    symbols, units = ctx.symbols, np.ones(ctx.symbols.count)
    for regime, traces in ctx.traces.items():
        for dual in (trace.dual for trace in traces if isinstance(trace, MomentTrace)):
            terms = unwrap(symbols, dual.bound, E)
            is_mass = symbols.where(
                terms.right, lambda a: a.is_op(INDICATOR) and a.args[1].is_constant
            )
            for scenarios in regime.every(FiniteSupport):
                is_mass |= positions(scenarios.probabilities, terms.right) >= 0
            is_level = terms.right == 0
            of_masses = any_by(terms.left, is_mass, len(units))
            of_masses &= ~any_by(terms.left, ~is_mass & ~is_level, len(units))
            chosen = is_level & of_masses[terms.left]
            units[terms.left[chosen]] = np.clip(np.abs(terms.val[chosen]) * 16, _SMALLEST, 1)
    result: Array = multipliers.evaluate(units)
    return result


def _is_violated(
    model: Model, block: RandomBlock, options: SolveOptions, strict: bool
) -> bool | None:
    """Whether every distribution breaks a fact; None if no solver can tell.

    With `strict`, also None if the distribution found meets only a relaxation of the facts.
    """
    ctx = Context.of(model, options, witness=True)
    with ctx.at(block.span):
        bound, level = worst_mean(ctx, Expr.zeros(1), Scope.of(block)), ctx.variable(1)
        multipliers = Expr.concat([expr for expr, _, _ in ctx.multipliers])
        ctx.at_most_zero(bound - level)
        multipliers *= _units_of_facts(ctx, multipliers)
        ctx.at_most_zero(Expr.concat([multipliers, -multipliers, -level]) - 1)
        solved = ctx.solve(level + 1, tolerance=DEFAULT_TOLERANCE)
        if solved.found and EMPTY_SET_VIOLATION[solved.status] < 1 - solved.value < _DOUBTFUL:
            again = ctx.solve(level + 1, tolerance=1e-9)
            solved = again if again.status is Status.OPTIMAL else solved
    if not solved.found:
        return None
    if 1 - solved.value > EMPTY_SET_VIOLATION[solved.status]:
        return True
    is_relaxed = any(step.guarantee is Guarantee.CONSERVATIVE for step in ctx.steps)
    return None if strict and is_relaxed else False
