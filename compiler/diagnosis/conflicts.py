"""The constraints that no decision meets together, and what kind of conflict theirs is."""

from dataclasses import replace

import numpy as np

from droc.diagnosis.clauses import Clause, Role, cited, clauses_of, keeping
from droc.diagnosis.feasibility_relaxation import Eased
from droc.diagnosis.finding import Culprit, Diagnosis, quoted
from droc.diagnosis.iis import UNSETTLED, Subset, Verdict, shrink
from droc.diagnosis.infinite import (
    has_functional,
    infinite_worst_case,
    random_names,
    reached,
    remedy,
)
from droc.diagnosis.suspects import bystanders
from droc.diagnosis.trials import Trials, feasibility, has_decisions
from droc.ir.derivation import Step
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.program import Guarantee
from droc.passes.pipeline import Answer

_MOST_MEASURED = 6
_NOISE = 1e-7
_DOMAINS = "`log`, `sqrt` and most powers also require their argument to be at least 0"


def conflict(trials: Trials) -> Diagnosis | None:
    """The objective counts as the constraint that it be finite."""
    clauses = clauses_of(trials.statements)
    # Without whole numbers every later trial is quick, and bounds give the signs that others need.
    order = (Role.OBJECTIVE, Role.WHOLE, Role.STATEMENT, Role.BOUND)
    failures: list[tuple[Model, Answer]] = []

    def trial(kept: list[Clause]) -> Verdict:
        model = trials.read(keeping(trials.statements, kept))
        answer = trials.solve(model, optimise=False)
        if (verdict := feasibility(answer)) is not Verdict.FAILS:
            return verdict
        if failures and not _inexact(answer).keys() <= _inexact(failures[0][1]).keys():
            return Verdict.INVALID  # the approximation may be all that fails
        failures.append((model, answer))
        return verdict

    def test(kept: list[Clause]) -> Verdict:
        return trials.judge(lambda: trial(kept))

    if test(clauses) is not Verdict.FAILS:
        return None
    first = bystanders(trials, failures[0][0], clauses)
    rest = set(clauses) - set(first)
    groups = [first, *([c for c in clauses if c.role is role and c in rest] for role in order)]
    subset = shrink(groups, test, trials.expired)
    if not subset.kept:
        return None
    subset.kept.sort(key=lambda clause: order.index(clause.role))
    model, answer = failures[-1]
    found = _special(trials, subset, model) or _plain(trials, subset, model)
    found = replace(found, notes=found.notes + _recourse_notes(model, subset.kept))
    return _qualified(found, list(_inexact(answer).values()))


def _recourse_notes(model: Model, clauses: list[Clause]) -> tuple[str, ...]:
    used = reached(model, Expr.concat([_expr_of(model, clause) for clause in clauses]))
    rules = (d.name for d in model.decisions if d.part and np.isin(d.ids, used).any())
    names = list(dict.fromkeys(rules))
    return (f"only affine rules were tried for {quoted(names)}",) if names else ()


def _inexact(answer: Answer) -> dict[int, Step]:
    steps = (step for step in answer.outline.steps if step.guarantee is not Guarantee.EXACT)
    return {step.span.start if step.span else -1: step for step in steps}


def _qualified(found: Diagnosis, inexact: list[Step]) -> Diagnosis:
    """What is known of an approximation is not known of the model."""
    if not inexact:
        return found
    step = inexact[0]
    place = f"line {step.span.line}" if step.span else "the model"
    message = (
        f"With the {step.guarantee} rule for {place}, {found.message[0].lower()}{found.message[1:]}"
    )
    note = f"the model itself may have a solution, since that rule is not exact: {step.condition}"
    return replace(found, message=message, notes=(*found.notes, note))


def _expr_of(model: Model, clause: Clause) -> Expr:
    if clause.role is Role.OBJECTIVE and model.objective:
        return model.objective.expr
    own = (r.constraint for r in model.requirements if r.constraint.span == clause.span)
    return Expr.concat([constraint.expr for constraint in own])


def _special(trials: Trials, subset: Subset[Clause], model: Model) -> Diagnosis | None:
    """An uncertain clause that no change of its right-hand side would help."""
    if not subset.is_settled:
        return None
    for clause in subset.kept:
        expr = _expr_of(model, clause)
        if not subset.needed(clause) or not random_names(model, expr):
            continue
        eased = Eased(trials, subset.kept, clause)
        is_equality = clause.relation == "=="
        if is_equality and len(subset.kept) == 1 and not has_functional(model, expr):
            return _uncertain_equality(eased, model, expr)
        if clause.role is Role.OBJECTIVE or eased.verdict() is Verdict.FAILS:
            explain = _uncertain_equality if is_equality else infinite_worst_case
            return explain(eased, model, expr)
    return None


def _uncertain_equality(eased: Eased, model: Model, expr: Expr) -> Diagnosis:
    clause, names = eased.clause, random_names(model, expr)
    others = [other for other in eased.conflict if other != clause]
    every = (
        f"every {'distribution' if has_functional(model, expr) else 'outcome'} of {quoted(names)}"
    )
    decision = f"no decision that meets {cited(others)}" if others else "no decision"
    hint = (
        "if this defines a quantity, name it with `let`; if a decision may wait for the outcome, "
        f"declare it with `adapts({', '.join(names)})`; else use `<=` or `>=`"
    )
    if has_functional(model, expr):
        hint = "if this defines a quantity, name it with `let`; else bound it with `<=` or `>=`"
    return Diagnosis(
        "uncertain_equality",
        f"The equality {clause.cited} must hold for {every}, and {decision} makes it do so.",
        (Culprit(clause.span, f"for {every}"), *(Culprit(other.span, "") for other in others)),
        hint,
    )


def _plain(trials: Trials, subset: Subset[Clause], model: Model) -> Diagnosis:
    kept = subset.kept
    limits = [clause for clause in kept if clause.role is not Role.OBJECTIVE]
    culprits = tuple(Culprit(c.span, _label(trials, subset, model, c)) for c in kept)
    notes = () if subset.is_settled else (UNSETTLED,)
    if not subset.is_settled:
        hint = "leave out or loosen some of these to see which matter"
        return Diagnosis(
            "conflict", f"There is a conflict among {cited(kept)}.", culprits, hint, notes
        )
    if len(limits) < len(kept):
        where = f" that meets {cited(limits)}" if limits else ""
        message = f"{kept[0].cited.capitalize()} has no finite value for any decision{where}."
        return Diagnosis("conflict", message, culprits, _DOMAINS)
    message = f"No decision meets {cited(kept)}{' together' * (len(kept) > 1)}."
    if not has_decisions(model):
        message = f"The constraint {cited(kept)} does not hold."
    hint = "correct or loosen any one of these; the model may hold other conflicts too"
    if len(kept) == 1:
        hint, expr = "correct or loosen it", _expr_of(model, kept[0])
        if random_names(model, expr):
            hint = remedy(Eased(trials, kept, kept[0]), model, expr) or hint
    return Diagnosis("conflict", message, culprits, hint)


def _label(trials: Trials, subset: Subset[Clause], model: Model, clause: Clause) -> str:
    if not subset.needed(clause):
        return subset.doubt(clause)
    if clause.role is Role.WHOLE:
        return "real numbers would end the conflict"
    expr, remarks = _expr_of(model, clause), []
    if names := random_names(model, expr):
        remarks.append(f"in the worst case of {quoted(names)}")
    if len(subset.kept) <= _MOST_MEASURED and subset.kept[0].role is not Role.OBJECTIVE:
        amount = Eased(trials, subset.kept, clause).amount()
        if amount is not None and amount > _NOISE:
            remarks.insert(0, f"would have to give way by {amount:.4g}")
    return ", ".join(remarks)
