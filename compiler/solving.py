"""Solving a model: the test for an empty set first, then its program or its method."""

import time
from dataclasses import replace

from droc.backends.options import SolveOptions
from droc.ir.derivation import Step
from droc.ir.errors import NoRuleError
from droc.ir.model import Model
from droc.ir.program import Guarantee, Status
from droc.methods.bracketing import run_bracketed
from droc.methods.choice import method_for
from droc.methods.method import Method
from droc.passes.analysis.emptiness import first_empty
from droc.passes.pipeline import Answer, Lowered, Outline, lower
from droc.reports.progress import stage
from droc.solution import Origin, Solution


def solve_model(model: Model, options: SolveOptions, exact: bool = False) -> Solution:
    stage("compiling")
    method = method_for(model)
    if method and options.solver and not method.objection():
        method = None  # a shortcut would not use the solver that was asked for
    plan = method or lower(model)
    if exact:
        require_exact(plan.outline())
    return run(model, plan, options)


def run(model: Model, plan: Lowered | Method, options: SolveOptions) -> Solution:
    start = time.monotonic()
    stage("testing for an empty ambiguity set")
    if first_empty(model, options) is not None:
        answer = Answer(Status.EMPTY_AMBIGUITY_SET, plan.outline())
    else:
        stage("solving")
        answer = run_bracketed(model, plan, options, _audited)
    values = answer.values
    decisions = [] if values is None else [(d.name, d.part, values[d.ids]) for d in model.decisions]
    return Solution(
        answer,
        decisions,
        warnings_of(model, answer.outline),
        Origin(model, plan, options, time.monotonic() - start),
    )


def _audited(model: Model, plan: Lowered | Method, options: SolveOptions) -> Answer:
    from droc.certificate.check.audit import Auditor

    auditor = Auditor(model, options.accuracy)
    if isinstance(plan, Lowered):
        answer = plan.run(options, auditor)
    else:
        # A method's own programs are not the model, so only its final answer is judged.
        answer = plan.run(options)
        if answer.status is Status.OPTIMAL and not (verdict := auditor.point(answer)).passes:
            notes = (*answer.notes, verdict.remark)
            answer = replace(answer, status=Status.INACCURATE, notes=notes)
    return replace(answer, notes=(*answer.notes, *auditor.warnings.values()))


def warnings_of(model: Model, outline: Outline) -> list[str]:
    inexact = (
        f"{_place(step)}{step.guarantee}: {step.condition}"
        for step in outline.steps
        if step.guarantee is not Guarantee.EXACT
    )
    return list(dict.fromkeys([*model.warnings, *inexact]))


def require_exact(outline: Outline) -> None:
    for step in outline.steps:
        if step.guarantee is not Guarantee.EXACT:
            raise NoRuleError(
                f"an exact result was asked for, but this is only {step.guarantee}: "
                f"{step.condition}",
                step.span,
                notes=[f"the rule: {step.rule.name}"],
            )


def _place(step: Step) -> str:
    return f"line {step.span.line}: " if step.span else ""
