"""The search for a distribution, or an outcome, that attains each bound of a case."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from droc.certificate.check.cases import Case, Entry
from droc.certificate.judge import Bound, Judge, Trial
from droc.certificate.recover.fixing import Fixed
from droc.certificate.recover.outcomes import corner_outcomes, worst_outcomes
from droc.certificate.recover.recovery import law_of
from droc.certificate.recover.tidying import tidied
from droc.certificate.recover.witness import Members, Program, programs, variants
from droc.ir.arrays import Array
from droc.ir.errors import DrocError
from droc.ir.expr import Expr
from droc.ir.measures import Measure
from droc.ir.symbols import DISTRIBUTION, Application
from droc.ir.tolerances import VERIFIED_GAP
from droc.passes.blocks import blocks_of
from droc.passes.scope import Scope

Outcomes = dict[int, Array]

# A probability of zero is known to this much.
_PROBABILITY_ERROR = 3e-8
# Decisions may miss the boundary of an event by these shares of the size of its terms.
_LEEWAYS = (0.0, 1e-9, 1e-8, 1e-7, 1e-6)
_TIE = 1e-11


@dataclass(eq=False)
class Attainment:
    """`measure` is the distribution that a sequence of programs ended with, if it did."""

    case: Case
    fixed: Fixed
    judge: Judge
    members: Members
    measure: Measure | None

    def trial(self, k: int, bound: Bound) -> Trial:
        """The best trial for an entry. Where `bound` is unknown, it is filled in."""
        case, fixed = self.case, self.fixed
        entry, whole = case.entries[k], case.rows.part(k, k + 1)
        if case.matrices:
            corners = corner_outcomes(fixed, case.matrices.expr, case.span)
            worst = self.judge.values(entry, {}, corners)[0].argmin()
            return self.judge.trial(entry, {}, {b: at[worst, None] for b, at in corners.items()})
        if self._is_sure[k]:
            value, outcomes = self._together.get(k) or self._worst_outcome(whole)
            self._fill(bound, entry, value)
            return self.judge.trial(entry, {}, outcomes)
        blocks = blocks_of(fixed.model, whole)
        if self.measure is not None and len(blocks) == 1:
            law, number = (
                law_of(self.measure, Scope.of(blocks[0])),
                fixed.model.blocks.index(blocks[0]),
            )
            laws = tidied(law, blocks[0]), law
            return self.judge.best(
                entry, (self.judge.trial(entry, {number: x}, {}) for x in laws), bound
            )
        if (event := fixed.moving_event(whole)) and np.isnan(bound.value):
            return self._chance(k, event, bound)
        return self._worst_law(entry, whole, bound)

    @cached_property
    def _is_sure(self) -> Array:
        return np.asarray(self.fixed.symbols.dependence(self.case.rows) & DISTRIBUTION == 0)

    @cached_property
    def _together(self) -> dict[int, tuple[float, Outcomes]]:
        """The worst outcomes from one program. If that fails, each row gives its own reason."""
        sure = self._is_sure.nonzero()[0]
        try:
            values, points = worst_outcomes(self.fixed, self.case.rows.take(sure), self.case.span)
        except DrocError:
            return {}
        return {
            k: (values[place], {b: rows[place, None] for b, rows in points.items()})
            for place, k in enumerate(sure.tolist())
        }

    @cached_property
    def _is_tight(self) -> Array:
        case = self.case
        offsets = np.array([e.sign * (e.base - (e.limit or 0)) for e in case.entries])
        return self.fixed.tight(case.rows + offsets, case.span, case.using)

    def _worst_outcome(self, row: Expr) -> tuple[float, Outcomes]:
        values, points = worst_outcomes(self.fixed, row, self.case.span)
        return float(values[0]), points

    def _fill(self, bound: Bound, entry: Entry, of_row: float) -> None:
        if np.isnan(bound.value):
            bound.value = self.judge.snapped(entry, entry.base + entry.sign * of_row)

    def _trials(
        self, entry: Entry, row: Expr, program: Program, outcomes: Outcomes, leeways: list[float]
    ) -> Iterator[Trial]:
        """A block that has no weight at these decisions takes any member of its set."""
        model = self.fixed.model
        numbers = [model.blocks.index(block) for block in blocks_of(model, row)]
        for laws in variants(program, self.members):
            every = {k: self.members[k] for k in numbers if k not in laws} | laws
            yield from (self.judge.trial(entry, every, outcomes, leeway) for leeway in leeways)

    def _worst_law(self, entry: Entry, whole: Expr, bound: Bound) -> Trial:
        fixed, judge, span = self.fixed, self.judge, self.case.span
        is_bare = (whole.right != 0) & (fixed.symbols.depends[whole.right] & DISTRIBUTION == 0)
        bare, outcomes = self._worst_outcome(whole.select(is_bare)) if is_bare.any() else (0, {})
        whole = whole.select(~is_bare)
        row = fixed.rows(whole, span) + bare
        tried: list[Trial] = []

        def level() -> float:
            return entry.sign * ((tried[-1].attained if tried else bound.value) - entry.base)

        for program in programs(fixed, row, span, level):
            if program.row is row and not program.relaxed:
                self._fill(bound, entry, program.value)
            tried.append(
                judge.best(entry, self._trials(entry, whole, program, outcomes, [0]), bound)
            )
            if judge.settles(entry, tried[-1], bound):
                break
        return judge.best(entry, tried, bound)

    def _chance(self, k: int, event: Application, bound: Bound) -> Trial:
        """A probability may jump where its event's boundary lies, which is known to round-off."""
        fixed, span = self.fixed, self.case.span
        entry, whole = self.case.entries[k], self.case.rows.part(k, k + 1)
        row, limit = fixed.rows(whole, span), entry.limit
        mean = fixed.symbols.atom_of(whole.right[-1]).restricted(whole.right[-1:])
        unit = -np.sign(whole.val[-1] * mean.args[0].val[-1]) * fixed.size(event.args[0]).max()

        def solved(share: float) -> tuple[Program, bool]:
            """The program with this leeway, and whether its value breaks the limit."""
            program = Program(fixed, fixed.widened(row, share * unit), span)
            excess = 0 if limit is None else program.value + entry.sign * (entry.base - limit)
            return program, excess > VERIFIED_GAP * abs(limit or 0) / 2 + _PROBABILITY_ERROR

        for share in _LEEWAYS:
            program, breaks = solved(share)
            if not breaks:
                break
        self._fill(bound, entry, program.value)
        bound.room = _PROBABILITY_ERROR
        # A tight constraint claims its level, unless the probability jumps past it.
        if limit is not None and bound.value != limit and self._is_tight[k]:
            with suppress(DrocError):
                bound.value = bound.value if solved(-10 * _LEEWAYS[-1])[1] else limit
        leeways = [share * unit, (share + _TIE) * unit]
        return self.judge.best(entry, self._trials(entry, whole, program, {}, leeways), bound)
