"""Why a model has no solution. Each claim rests on a solve of a variant of the model."""

import os

from droc.backends.options import SolveOptions
from droc.diagnosis.clashes import clashing_facts
from droc.diagnosis.conflicts import conflict
from droc.diagnosis.finding import Diagnosis
from droc.diagnosis.trials import Trials
from droc.diagnosis.unbounded_ray import runaway
from droc.ir.errors import DrocError
from droc.ir.model import Model
from droc.ir.program import Status

__all__ = ["Diagnosis", "diagnose"]

_SEARCHES = {
    Status.EMPTY_AMBIGUITY_SET: clashing_facts,
    Status.INFEASIBLE: conflict,
    Status.UNBOUNDED: runaway,
}


def diagnose(
    model: Model, status: Status, options: SolveOptions, spent: float = 0.0
) -> Diagnosis | None:
    """None if no reason is found in ten times the seconds `spent` on the solve, or in four."""
    if status is Status.UNBOUNDED and model.objective and model.objective.evaluate:
        status = Status.INFEASIBLE  # no number bounds it
    if status not in _SEARCHES:
        return None
    try:
        return _SEARCHES[status](Trials(model, options, spent))
    except Exception as fault:  # the status is an answer, which a failed search must not cost
        if os.environ.get("DROC_TRACEBACK") and not isinstance(fault, DrocError):
            raise
        return None
