"""A second look at an answer that may come from a set that is only just empty.

Over such a set the facts' multipliers have a ray, so an objective looks unbounded and a constraint
looks free. Neither is true of the model. The facts are eased until they agree, or else the set is
reported as empty.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from droc.backends.options import SolveOptions
from droc.ir.arrays import Array
from droc.ir.errors import DrocError
from droc.ir.model import Model
from droc.ir.program import Status
from droc.ir.sets import RandomBlock
from droc.ir.tolerances import WIDENINGS
from droc.passes.analysis.widening import has_vacuous_dual, widened
from droc.passes.pipeline import Answer, Point

_HUGE = 1e5  # of a multiplier to the usual terms of the losses; it only prompts the test


def reconsidered(
    model: Model, answer: Answer, options: SolveOptions, solve: Callable[[Model], Answer]
) -> tuple[Model, Answer]:
    """The answer, and the model that it belongs to."""
    if not model.blocks or not _is_suspect(model, answer):
        return model, answer
    proven = [block for block in model.blocks if _is_vacuous(model, block, options)]
    doubted = model.blocks if _moves_only_multipliers(model, answer.ray) else []
    if not (blocks := proven or [b for b in doubted if any(r.moments for r in b.root.walk())]):
        return model, answer
    for width in WIDENINGS:
        eased = _eased(model, blocks, width)
        if any(_is_vacuous(eased, b, options) for b in eased.blocks if b not in model.blocks):
            continue
        try:
            found = solve(eased)
        except DrocError:  # a rule needs the equalities as they are
            break
        is_final = width == WIDENINGS[-1] and not _moves_only_multipliers(eased, found.ray)
        if is_final or not _is_suspect(eased, found):
            return eased, found
    is_empty = proven or not model.decisions
    return model, Answer(Status.EMPTY_AMBIGUITY_SET, answer.outline) if is_empty else answer


def _eased(model: Model, blocks: list[RandomBlock], width: float) -> Model:
    warnings = [
        f"line {block.span.line}: the facts about {block.names} disagree slightly, so each was "
        f"eased by {width:g} of its scale"
        for block in blocks
    ]
    wider = [widened(model.symbols, b, width) if b in blocks else b for b in model.blocks]
    return replace(model, blocks=wider, warnings=[*model.warnings, *warnings])


def _is_vacuous(model: Model, block: RandomBlock, options: SolveOptions) -> bool:
    try:
        return has_vacuous_dual(model, block, options)
    except DrocError:  # no rule takes a mean over this set
        return False


def _is_suspect(model: Model, answer: Answer) -> bool:
    """Whether the solve found no optimum, or one with huge multipliers."""
    if answer.status is not Status.OPTIMAL:
        return answer.status is not Status.INFEASIBLE
    if answer.point is None:
        return False
    program, (decisions, others) = answer.point.assembly.program, _sizes(model, answer.point)
    terms = np.abs(program.b) + abs(program.A) @ decisions
    return bool(terms.any() and others.max(initial=0) > _HUGE * np.median(terms[terms > 0]))


def _moves_only_multipliers(model: Model, ray: Point | None) -> bool:
    if ray is None:
        return False
    decisions, others = _sizes(model, ray)
    return bool(others.max() > _HUGE * (abs(ray.assembly.program.A) @ decisions).max(initial=0))


def _sizes(model: Model, point: Point) -> tuple[Array, Array]:
    """The point's sizes in the columns of the decisions, and in the others."""
    ids = np.concatenate([[0], *(decision.ids.ravel() for decision in model.decisions)])
    is_decision = np.isin(point.assembly.ids, ids)
    return np.abs(point.x) * is_decision, np.abs(point.x) * ~is_decision
