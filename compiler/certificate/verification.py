"""For each worst case: the bound that the solve claims, and a distribution that attains it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from droc.backends.options import SolveOptions
from droc.certificate.check.cases import Case, Cases
from droc.certificate.check.interpreter import Unchecked
from droc.certificate.check.penalties import define_penalties
from droc.certificate.check.relations import (
    slack_of,
)
from droc.certificate.check.report import WorstCaseReport
from droc.certificate.check.script import Script
from droc.certificate.check.setting import Setting
from droc.certificate.check.tolerance import ERROR, Tolerance
from droc.certificate.judge import Bound, Judge, finite, with_search
from droc.certificate.recover.attainment import Attainment
from droc.certificate.recover.fixing import Fixed
from droc.certificate.recover.witness import Members
from droc.certificate.search.worst_value import Search
from droc.ir.arrays import Array
from droc.ir.cones import triangle
from droc.ir.errors import DrocError
from droc.ir.model import Model
from droc.ir.program import Guarantee
from droc.ir.tolerances import VERIFIED_GAP
from droc.passes.pipeline import Answer
from droc.reports.progress import stage
from droc.syntax import tree

__all__ = ["Verification", "WorstCaseReport", "verify"]


@dataclass(frozen=True, eq=False)
class Verification:
    """`witnesses` has the recovered distributions and outcomes that meet the facts, by block."""

    reports: list[WorstCaseReport]
    witnesses: list[Setting]


def verify(model: Model, answer: Answer, options: SolveOptions) -> Verification:
    if answer.values is None or not model.blocks:
        return Verification([], [])
    stage("verifying")
    try:
        verifier = _Verifier(model, answer, Fixed(model, answer.values, options))
        return Verification(verifier.reports(), verifier.witnesses)
    except Unchecked as gap:
        line, text = (gap.span.line, gap.span.excerpt) if gap.span else (0, "")
        return Verification([_unverified(f"line {line}", line, text, np.nan, gap.message)], [])
    except RecursionError:
        raise DrocError("the model's `let` names are nested too deeply to be verified") from None


def _unverified(label: str, line: int, text: str, bound: float, note: str) -> WorstCaseReport:
    return WorstCaseReport(label, line, text, finite(bound), None, None, False, note, None)


@dataclass(eq=False)
class _Claim:
    """The main solve's bounds on the entries of a case, and their errors beyond the usual."""

    case: Case
    bounds: Array
    rooms: Array
    tight: Array | None = None  # of chance constraints, found on first use


class _Verifier:
    def __init__(self, model: Model, answer: Answer, fixed: Fixed) -> None:
        self.model, self.answer, self.fixed = model, answer, fixed
        self.script = Script(model, fixed.values)
        define_penalties(self.script)
        self.cases, self.tolerance = Cases(self.script), Tolerance(self.script, fixed.sizes)
        self.judge = Judge(self.script, self.tolerance)
        self.search = Search(self.script, self.tolerance)
        self.search.measure_sets()
        self.members = Members(fixed)
        self.witnesses: list[Setting] = []

    def reports(self) -> list[WorstCaseReport]:
        cases, claims = self.cases, []
        for case in cases.explicit():
            claims.append(self._claim(case))
            self._remember(case, claims[-1].bounds)
        self._match_objective(claims)
        found: dict[Hashable, list[WorstCaseReport]] = {}
        for claim in claims:
            own = found[claim.case.site] = self._check(claim)
            self._remember(claim.case, np.array([report.attained for report in own], dtype=float))
        self._check_constraints_around(found)
        reports = [report for own in found.values() for report in own]
        for case in cases.implicit():
            reports += self._both_sides(case) if case.two_sided else self._check(self._claim(case))
        return sorted(reports, key=lambda report: report.line)

    def _remember(self, case: Case, values: Array) -> None:
        known = ~np.isnan(values)
        places = np.array([entry.index for entry in case.entries])
        self.cases.worst[case.site].flat[places[known]] = values[known]

    def _in_objective(self, case: Case) -> bool:
        return self.script.goal is not None and case.span.start == self.script.goal.span.start

    def _is_objective(self, case: Case) -> bool:
        goal = self.script.goal
        whole = goal is not None and case.site in (None, self.script.names.key(goal.body))
        return whole and self._in_objective(case)

    def _claim(self, case: Case) -> _Claim:
        """The main solve has the objective and the limits; the rest comes from its rules again."""
        count, fixed = len(case.entries), self.fixed
        if self._is_objective(case):
            return _Claim(case, np.array([self.answer.objective], dtype=float), np.zeros(1))
        claims = np.full(count, np.nan)
        if case.matrices:
            cone = case.matrices.cone
            for k, matrix in enumerate(case.matrices.expr.split([cone.width] * count)):
                one = replace(case.matrices, cone=cone.times(1), expr=matrix)
                claims[k] = -fixed.matrix_claim(one, triangle(cone.size)[2] == 1, case.span)
        elif fixed.moving_event(case.rows) is None:
            claims = fixed.claims(case.rows, case.span)
        pairs = zip(case.entries, claims.tolist(), strict=True)
        bounds = [
            self.judge.snapped(entry, entry.base + entry.sign * claim) for entry, claim in pairs
        ]
        return _Claim(case, np.array(bounds), np.zeros(count))

    def _match_objective(self, claims: list[_Claim]) -> None:
        """Move the bounds inside the objective together, until they give the objective's value."""
        goal, target, cases = self.script.goal, self.answer.objective, self.cases
        if goal is None or target is None or not self.model.objective:
            return
        objective = partial(self.script.interpreter.value, goal.body, self.script.names)
        value, marks = cases.watched(objective)
        inside = [claim for claim in claims if ("worst", claim.case.site) in marks]
        if not self.model.objective.expr.is_certain or not inside or value.item() == target:
            return
        units = [np.abs(np.nan_to_num(c.bounds)) + 1e-3 * (abs(target) or 1) for c in inside]
        steps = [unit * c.case.entries[0].sign for unit, c in zip(units, inside, strict=True)]
        for claim, step in zip(inside, steps, strict=True):
            self._remember(claim.case, claim.bounds + 1e-4 * step)
        slope = (cases.at_centre(objective).item() - value.item()) / 1e-4
        # A constant adds no error but round-off, and terms that cancel add none.
        error = self.tolerance.of_decisions(partial(cases.at_centre, objective))[0].item()
        error = min(error, ERROR * abs(target)) + 1e-13 * abs(target)
        for claim, step in zip(inside, steps, strict=True):
            if abs(slope) > 1e-9 * abs(target):
                claim.bounds += (target - value.item()) / slope * step
                claim.rooms += abs(error * step / slope)
            self._remember(claim.case, claim.bounds)

    def _check_constraints_around(self, found: dict[Hashable, list[WorstCaseReport]]) -> None:
        """A constraint must hold at the values that its worst cases attain."""
        cases, value = self.cases, self.script.interpreter.value
        for member, marks in cases.around:
            sides = [partial(value, side, member.names) for side in (member.left, member.right)]
            left, right = map(cases.at_centre, sides)
            sites = [key for kind, key in marks if kind == "worst" and key in found]
            size = sum(np.abs(cases.worst[key]).max() for key in sites)
            size += np.abs(left).max() + np.abs(right).max()
            size += sum(np.abs(self.script.probed(s, self.fixed.sizes)).max() for s in sides) / 100
            if (slack_of(left, member.relation, right) < -VERIFIED_GAP * size).any():
                line = member.left.span.line
                note = f"at the values attained, the constraint on line {line} fails"
                for key in sites:
                    found[key] = [replace(r, verified=False, note=note) for r in found[key]]

    def _both_sides(self, case: Case) -> list[WorstCaseReport]:
        """An equality has a worst case on each side. The one that is further off is reported."""
        turned = [replace(entry, sign=-entry.sign) for entry in case.entries]
        sides = case, replace(case, entries=turned, rows=-case.rows)
        limits = np.array([entry.limit for entry in case.entries], dtype=float)
        found = [self._check(_Claim(side, limits, 0 * limits)) for side in sides]
        return [
            max(pair, key=lambda r: (not r.verified, abs((r.attained or 0) - (r.bound or 0))))
            for pair in zip(*found, strict=True)
        ]

    def _check(self, claim: _Claim) -> list[WorstCaseReport]:
        case, line, reports = claim.case, claim.case.span.line, []
        measure = self.answer.measure if self._in_objective(case) else None
        attainment = Attainment(case, self.fixed, self.judge, self.members, measure)
        inexact = self._inexact(case)
        for k, entry in enumerate(case.entries):
            bound = Bound(float(claim.bounds[k]), float(claim.rooms[k]), inexact)
            try:
                trial = attainment.trial(k, bound)
                reports.append(self.judge.report(entry, line, bound, trial))
                if trial.is_valid:
                    self.witnesses.append(Setting(trial.laws, trial.outcomes))
            except DrocError as error:
                cause = "" if isinstance(error, Unchecked) else "no distribution was recovered: "
                note = cause + error.message
                reports.append(_unverified(entry.label, line, entry.text, bound.value, note))
            reports[-1] = with_search(
                reports[-1], self.search.worst(entry, bound.value, bound.room)
            )
        return reports

    def _inexact(self, case: Case) -> str | None:
        """A worst case in a `let` is compiled where it is used, which may be anywhere."""
        anywhere = any(
            isinstance(n, tree.Let) and n.span.start == case.span.start for n in self.script.nodes
        )
        for step in self.answer.outline.steps:
            is_own = anywhere or step.span is None or case.span.contains(step.span)
            is_own |= step.guarantee is Guarantee.HEURISTIC and self.answer.measure is not None
            if is_own and step.guarantee is not Guarantee.EXACT:
                return f"{step.guarantee}: {step.condition}"
        return None
