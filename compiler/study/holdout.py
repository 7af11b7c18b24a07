"""The held-out samples of a sweep, and what is kept of each evaluation on them."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from droc.data.objects import as_labelled
from droc.data.outside import asks_for_option
from droc.ir.errors import DataError
from droc.ir.labels import Labelled
from droc.ir.model import Model
from droc.ir.program import Guarantee, Status
from droc.passes.pipeline import Answer, Outline
from droc.solution import Solution
from droc.study.files import Files

if TYPE_CHECKING:
    from droc.certificate.check.holdout import Evaluation


def samples_of(model: Model, given: Mapping[str, object], files: Files) -> dict[str, Labelled]:
    sizes = {name: at.size for block in model.blocks for name, at in block.variables.items()}
    samples = {name: _read(name, value, sizes.get(name), files) for name, value in given.items()}
    if samples:
        _rehearse(model, samples)
    return samples


def figures(solution: Solution, evaluation: "Evaluation") -> dict[str, Any]:
    """The evaluation, less the linear constraints on decisions alone, which no sample affects."""
    model, content = solution.model, evaluation.to_dict()
    assert model
    lines = {
        constraint.span.line
        for constraint in (requirement.constraint for requirement in model.requirements)
        if constraint.span
        and not (
            constraint.expr.is_certain and (model.symbols.owner[constraint.expr.left] < 0).all()
        )
    }
    kept = {label: each for label, each in content["constraints"].items() if each["line"] in lines}
    return content | {"constraints": kept}


def _read(name: str, value: object, size: int | None, files: Files) -> Labelled:
    if not isinstance(value, str | os.PathLike):
        return as_labelled(value, name)
    # The model's choice of columns keeps their order right in another such file.
    for columns in files.chosen_columns:
        if len(columns) == size:
            with suppress(DataError):
                return files(Path(value), columns=columns)
    try:
        return files(Path(value))
    except DataError as error:
        if asks_for_option(error):
            error.hint = (
                "a held-out file takes no options, so save these samples alone, under one header "
                "and with decimal points, as a comma-separated file; in Python, pass an array"
            )
        raise


def _rehearse(model: Model, samples: Mapping[str, Labelled]) -> None:
    """Evaluate at arbitrary decisions, to find a wrong name or shape before the first solve."""
    from droc.certificate.check.holdout import evaluate

    outline = Outline("", Guarantee.EXACT, ())
    answer = Answer(Status.OPTIMAL, outline, values=np.ones(model.symbols.count))
    try:
        with np.errstate(all="ignore"):
            evaluate(model, answer, samples)
    except DataError:
        raise
    except Exception:  # these decisions may be the cause; if not, each row will tell
        return
