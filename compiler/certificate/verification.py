"""For each worst case: the bound that the solve claims, and a distribution that attains it."""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from droc.backends.options import SolveOptions
from droc.certificate.cases import Case, Cases, Entry
from droc.certificate.fixing import Fixed
from droc.certificate.judge import GAP, Judge, Trial, finite
from droc.certificate.outcomes import corner_outcomes, worst_outcomes
from droc.certificate.recovery import law_of
from droc.certificate.report import WorstCaseReport
from droc.certificate.script import Script, slack_of
from droc.certificate.witness import Members, Program, programs, variants
from droc.ir.arrays import Array
from droc.ir.cones import triangle
from droc.ir.errors import DrocError
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.program import Guarantee
from droc.ir.symbols import DISTRIBUTION
from droc.passes.blocks import blocks_of
from droc.passes.pipeline import Answer
from droc.passes.scope import Scope
from droc.reports.progress import stage

__all__ = ["WorstCaseReport", "verify"]

# The objective is known to this share of its size, whatever the size of a worst case inside it.
_OBJECTIVE_ERROR = 1e-7
# A worst case of zero is known to this share of the size of its loss.
_LOSS_ERROR = 3e-8
# Decisions may miss the boundary of an event by these shares of the size of its terms.
_LEEWAYS = (0.0, 1e-9, 1e-8, 1e-7, 1e-6)


def verify(model: Model, answer: Answer, options: SolveOptions) -> list[WorstCaseReport]:
    if answer.values is None or not model.blocks:
        return []
    stage("verifying")
    try:
        return _Verifier(model, answer, Fixed(model, answer.values, options)).reports()
    except RecursionError:
        raise DrocError("the model's `let` names are nested too deeply to be verified") from None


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
        self.cases, self.judge = Cases(self.script), Judge(self.script, fixed.sizes)
        self.members = Members(fixed)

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

    def _is_objective(self, case: Case) -> bool:
        goal = self.script.goal
        if goal is None or case.span.start != goal.span.start:
            return False
        return case.site in (None, self.script.names.key(goal.body))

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
        bounds = [self._snapped(entry, entry.base + entry.sign * claim) for entry, claim in pairs]
        return _Claim(case, np.array(bounds), np.zeros(count))

    def _snapped(self, entry: Entry, bound: float) -> float:
        """A constraint that is tight claims its limit, and so does one that is broken."""
        limit = entry.limit
        if limit is None or np.isnan(bound) or np.isinf(limit):
            return bound
        tight = entry.sign * (bound - limit) > 0 or self.judge.meet(
            entry, bound, limit, gap=GAP / 10
        )
        return limit if tight else bound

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
        for claim, step in zip(inside, steps, strict=True):
            if abs(slope) > 1e-9 * abs(target):
                claim.bounds += (target - value.item()) / slope * step
                claim.rooms += _OBJECTIVE_ERROR * abs(target * step / slope)
            self._remember(claim.case, claim.bounds)

    def _check_constraints_around(self, found: dict[Hashable, list[WorstCaseReport]]) -> None:
        """A constraint must hold at the values that its worst cases attain."""
        cases, value = self.cases, self.script.interpreter.value
        for member, marks in cases.around:
            left, right = (
                cases.at_centre(partial(value, n, member.names))
                for n in (member.left, member.right)
            )
            sites = [key for kind, key in marks if kind == "worst" and key in found]
            size = sum(np.abs(cases.worst[key]).max() for key in sites)
            room = GAP * (np.abs(left).max() + np.abs(right).max() + size) + 1e-7
            if (slack_of(left, member.relation, right) < -room).any():
                note = (
                    f"at the values attained, the constraint on line {member.left.span.line} fails"
                )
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
        case, symbols = claim.case, self.model.symbols
        sure = (symbols.dependence(case.rows) & DISTRIBUTION == 0).nonzero()[0]
        batch: dict[int, tuple[float, dict[int, Array]]] = {}
        if len(sure) > 1 and not case.matrices:
            with suppress(DrocError):  # each row then tries alone, and gives its own reason
                values, points = worst_outcomes(self.fixed, case.rows.take(sure), case.span)
                for place, k in enumerate(sure.tolist()):
                    batch[k] = values[place], {b: rows[place, None] for b, rows in points.items()}
        reports, line = [], case.span.line
        for k, entry in enumerate(case.entries):
            bound, room = float(claim.bounds[k]), float(claim.rooms[k])
            try:
                if case.matrices:
                    trial = self._worst_corner(case, entry)
                elif k in batch or k in sure:
                    value, at = batch.get(k) or self._worst_outcome(case, case.rows.part(k, k + 1))
                    bound, trial = (
                        self._or_else(bound, entry, value),
                        self.judge.trial(entry, {}, at),
                    )
                else:
                    bound, room, trial = self._worst_law(claim, k)
                report = self.judge.report(entry, line, bound, trial, room, self._inexact(case))
            except DrocError as error:
                note = f"no distribution was recovered: {error.message}"
                unknown = None, None, False, note, None
                report = WorstCaseReport(entry.label, line, entry.text, finite(bound), *unknown)
            reports.append(report)
        return reports

    def _or_else(self, bound: float, entry: Entry, value: float) -> float:
        """The bound; or where the main solve has none, that of the row's own program."""
        return self._snapped(entry, entry.base + entry.sign * value) if np.isnan(bound) else bound

    def _inexact(self, case: Case) -> str | None:
        steps = [s for s in self.answer.outline.steps if s.guarantee is not Guarantee.EXACT]
        own = (s for s in steps if s.span is None or case.span.contains(s.span) or case.site)
        return next((step.condition for step in own), None)

    def _worst_corner(self, case: Case, entry: Entry) -> Trial:
        assert case.matrices is not None
        corners = corner_outcomes(self.fixed, case.matrices.expr, case.span)
        worst = self.judge.values(entry, {}, corners)[0].argmin()
        return self.judge.trial(entry, {}, {k: rows[worst, None] for k, rows in corners.items()})

    def _worst_outcome(self, case: Case, row: Expr) -> tuple[float, dict[int, Array]]:
        values, points = worst_outcomes(self.fixed, row, case.span)
        return float(values[0]), points

    def _worst_law(self, claim: _Claim, k: int) -> tuple[float, float, Trial]:
        case, bound, room = claim.case, float(claim.bounds[k]), float(claim.rooms[k])
        fixed, entry, whole = self.fixed, case.entries[k], case.rows.part(k, k + 1)
        if self.answer.measure is not None and len(blocks := blocks_of(self.model, whole)) == 1:
            law = law_of(self.answer.measure, Scope.of(blocks[0]))
            return (
                bound,
                room,
                self.judge.trial(entry, {self.model.blocks.index(blocks[0]): law}, {}),
            )
        is_bare = (whole.right != 0) & (self.model.symbols.depends[whole.right] & DISTRIBUTION == 0)
        bare, outcomes = (
            self._worst_outcome(case, whole.select(is_bare)) if is_bare.any() else (0, {})
        )
        row, leeway = fixed.rows(whole.select(~is_bare), case.span) + bare, 0.0
        guess = [bound]
        found: Iterator[Program]
        if fixed.moving_event(whole) and np.isnan(bound):
            program, leeway, bound = self._chance(claim, k, row)
            found = iter([program])
        else:
            found = programs(fixed, row, case.span, lambda: entry.sign * (guess[0] - entry.base))

        def trials(program: Program) -> Iterator[Trial]:
            for laws in variants(program, self.members):
                idle = (
                    self.model.blocks.index(b)
                    for b in blocks_of(self.model, whole.select(~is_bare))
                )
                laws = {k: self.members[k] for k in idle if k not in laws} | laws
                yield self.judge.trial(entry, laws, outcomes, leeway)

        tried = []
        for program in found:
            room = max(room, _LOSS_ERROR * program.unit)
            if program.row is row:
                bound = self._or_else(bound, entry, program.value)
            tried.append(self.judge.best(entry, trials(program), bound, room))
            guess[0] = tried[-1].attained
            if tried[-1].is_valid and self.judge.meet(entry, tried[-1].attained, bound, room):
                break
        return bound, room, self.judge.best(entry, tried, bound, room)

    def _chance(self, claim: _Claim, k: int, row: Expr) -> tuple[Program, float, float]:
        """A probability's program, the leeway of its event, and its bound.

        It may jump at the boundary of the event, which the decisions meet only up to round-off.
        """
        case, entry, whole = claim.case, claim.case.entries[k], claim.case.rows.part(k, k + 1)
        fixed, event, limit = self.fixed, self.fixed.moving_event(whole), entry.limit
        assert event is not None
        mean = self.model.symbols.atom_of(whole.right[-1]).restricted(whole.right[-1:])
        unit = -np.sign(whole.val[-1] * mean.args[0].val[-1]) * fixed.size(event.args[0]).max()

        def solved(leeway: float) -> tuple[Program, float]:
            program = Program(fixed, fixed.widened(row, leeway), case.span)
            return program, entry.base + entry.sign * program.value

        def breaks(value: float) -> bool:
            return limit is not None and entry.sign * (value - limit) > GAP * abs(limit) / 2

        for share in _LEEWAYS:
            program, value = solved(share * unit)
            if not breaks(value):
                break
        if limit is not None and self._snapped(entry, value) != limit:
            if claim.tight is None:
                offsets = [e.sign * (e.base - (e.limit or 0)) for e in case.entries]
                claim.tight = fixed.tight(case.rows + np.array(offsets), case.span, case.using)
            if claim.tight[k]:
                with suppress(DrocError):
                    jumps = breaks(solved(-10 * _LEEWAYS[-1] * unit)[1])
                    value = value if jumps else limit
        return program, share * unit, self._snapped(entry, value)
