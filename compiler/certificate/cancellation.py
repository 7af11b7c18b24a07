"""An objective such as 3.1 + 1e12*(1 - y), whose small constant a program cannot hold."""

from dataclasses import replace

import numpy as np

from droc.certificate.check.audit import Auditor
from droc.ir.model import Model
from droc.ir.program import Guarantee, Status
from droc.ir.tolerances import LAST_DIGITS
from droc.passes.pipeline import Answer

# Below this a constant's round-off is not worth a warning, whose value may just be zero.
_LARGE_CONSTANT = 1e9


def with_written_objective(model: Model, answer: Answer, auditor: Auditor) -> Answer:
    """If the program's constant has cost its value digits, the value of the model's own text."""
    if model.objective is None or answer.status is not Status.OPTIMAL:
        return answer
    if answer.objective is None or answer.values is None:
        return answer
    constant = abs(model.objective.expr.constant.item())
    round_off, allowed = LAST_DIGITS * constant, auditor.tolerance * abs(answer.objective)
    if round_off <= allowed / 100:
        return answer
    with np.errstate(all="ignore"):
        terms = auditor.objective_terms(answer.values)
    if terms is not None and np.isfinite(terms).all():
        is_exact = answer.outline.guarantee is Guarantee.EXACT
        if is_exact or abs(terms.sum() - answer.objective) <= round_off:
            return replace(answer, objective=float(terms.sum()) + 0.0)
    elif round_off > allowed and constant >= _LARGE_CONSTANT:
        auditor.warnings[model.objective.span.line] = (
            f"line {model.objective.span.line}: a constant of {constant:.0e} cancels in the "
            f"objective, whose value may therefore be off by {round_off:.0e}"
        )
    return answer
