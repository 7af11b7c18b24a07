"""Solving a model: the test for an empty set first, then the method that matches it."""

import time
from dataclasses import dataclass, replace

from droc.backends.options import SolveOptions
from droc.ir.derivation import Step
from droc.ir.errors import NoRuleError
from droc.ir.model import Model
from droc.ir.program import Guarantee, Status
from droc.methods.barely_empty import reconsidered
from droc.methods.bracketing import Planner, run_bracketed
from droc.methods.choice import plan_for
from droc.methods.expansions import confirmed
from droc.methods.method import Plan
from droc.passes.analysis.emptiness import first_empty
from droc.passes.context import Context
from droc.passes.pipeline import Answer, Outline
from droc.reports.progress import stage


@dataclass(frozen=True, eq=False)
class Run:
    """A finished solve. `answer.values` has just the symbols of `model`, a copy of the one given.

    The time limit of `options` is not running, so that each later task has it anew.
    """

    model: Model
    plan: Plan
    answer: Answer
    options: SolveOptions
    seconds: float


def solve_model(
    model: Model, options: SolveOptions, exact: bool = False, planner: Planner = plan_for
) -> Run:
    stage("compiling")
    options = options.started()
    try:
        plan = planner(model, options)
        if exact:
            require_exact(plan.outline())
    except NoRuleError as error:
        if options.expired:
            error.notes.append("the time limit ran out while compiling, which may be the cause")
        raise
    return run(model, plan, options, exact, planner)


def run(model: Model, plan: Plan, options: SolveOptions, exact: bool, planner: Planner) -> Run:
    """`planner` makes the plan for a variant of the model."""
    start, options, count = time.monotonic(), options.started(), model.symbols.count
    model = Context.of(model).model

    def solve_variant(variant: Model) -> Answer:
        return run_bracketed(variant, planner(variant, options), options, _audited, planner)

    stage("testing for an empty ambiguity set")
    if first_empty(model, options) is not None:
        answer = Answer(Status.EMPTY_AMBIGUITY_SET, plan.outline())
    else:
        stage("solving")
        answer = run_bracketed(model, plan, options, _audited, planner)
        model, answer = reconsidered(model, answer, options, solve_variant)
        model, answer = confirmed(model, answer, options.accuracy, solve_variant)
    if exact:
        require_exact(answer.outline)  # solving can withdraw the label
    warnings = (*model.warnings, *answer.outline.warnings)
    answer = replace(answer, outline=replace(answer.outline, warnings=warnings))
    if answer.values is not None:
        answer = replace(answer, values=answer.values[:count])
    return Run(model, plan, answer, replace(options, deadline=None), time.monotonic() - start)


def _audited(model: Model, plan: Plan, options: SolveOptions) -> Answer:
    from droc.certificate.cancellation import with_written_objective
    from droc.certificate.check.audit import Auditor

    auditor = Auditor(model, options.accuracy)
    answer = plan.run(options, auditor)
    is_open = answer.status is Status.OPTIMAL and not answer.is_audited
    if is_open and not (verdict := auditor.point(answer)).passes:
        answer = replace(answer, status=Status.INACCURATE, notes=(*answer.notes, verdict.remark))
    answer = with_written_objective(model, answer, auditor)
    return replace(answer, notes=(*answer.notes, *auditor.warnings.values()))


def warnings_of(outline: Outline) -> list[str]:
    inexact = (
        f"{_place(step)}{step.guarantee}: {step.condition}"
        for step in outline.steps
        if step.guarantee is not Guarantee.EXACT
    )
    return list(dict.fromkeys([*outline.warnings, *inexact]))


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
