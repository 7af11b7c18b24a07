"""The verdict on a distribution: what it attains in the source, and whether it meets the facts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from droc.certificate.check.cases import Entry
from droc.certificate.check.distributions import Discrete, Law, together
from droc.certificate.check.facts import Miss, largest_miss
from droc.certificate.check.functions import entries
from droc.certificate.check.report import WorstCaseReport
from droc.certificate.check.script import Script
from droc.certificate.check.setting import Setting
from droc.certificate.check.tolerance import Tolerance
from droc.certificate.recover.tidying import escapes
from droc.certificate.search.worst_value import Found
from droc.ir.arrays import Array
from droc.ir.program import Guarantee
from droc.ir.tolerances import FACT_VIOLATION, VERIFIED_GAP

_QUADRATURE = 1e-6


@dataclass(frozen=True, eq=False)
class Trial:
    """`laws` face the functionals, and `outcomes` the random variables outside them."""

    laws: Mapping[int, Law]
    outcomes: Mapping[int, Array]
    attained: float
    miss: Miss

    @property
    def is_valid(self) -> bool:
        checked = self.miss.size <= FACT_VIOLATION and self.miss.quadrature <= _QUADRATURE
        return checked and not np.isnan(self.attained)


@dataclass(eq=False)
class Bound:
    """`room` is its error beyond the usual, and `inexact` why its rule is not exact."""

    value: float
    room: float = 0.0
    inexact: str | None = None


class Judge:
    def __init__(self, script: Script, tolerance: Tolerance) -> None:
        self.script, self.tolerance = script, tolerance

    def values(
        self,
        entry: Entry,
        laws: Mapping[int, Law],
        outcomes: Mapping[int, Array],
        leeway: float = 0,
    ) -> tuple[Array, float]:
        """The entry at each outcome, and the error of its quadrature."""
        world, interpreter = (
            replace(self.script.under(laws, outcomes), leeway=leeway),
            self.script.interpreter,
        )
        with interpreter.within(world):
            return entries(interpreter.watched(entry.quantity)[0])[entry.index], world.nature.error

    def trial(
        self,
        entry: Entry,
        laws: Mapping[int, Law],
        outcomes: Mapping[int, Array],
        leeway: float = 0,
    ) -> Trial:
        values, error = self.values(entry, laws, outcomes, leeway)
        misses = [largest_miss(self.script, k, law) for k, law in laws.items()]
        misses += [
            largest_miss(self.script, k, self._at(k, at), True) for k, at in outcomes.items()
        ]
        error = max([error, *(miss.quadrature for miss in misses)])
        return Trial(laws, outcomes, values.item(), replace(max(misses), quadrature=error))

    def snapped(self, entry: Entry, bound: float) -> float:
        """A constraint that is tight claims its limit, and so does one that is broken."""
        limit = entry.limit
        if limit is None or np.isnan(bound) or np.isinf(limit):
            return bound
        is_tight = entry.sign * (bound - limit) > 0 or self.tolerance.allows(
            entry, limit, bound, 0, Setting(), VERIFIED_GAP / 10
        )
        return limit if is_tight else bound

    def settles(self, entry: Entry, trial: Trial, bound: Bound) -> bool:
        return trial.is_valid and self._meet(entry, trial, bound)

    def best(self, entry: Entry, trials: Iterable[Trial], bound: Bound) -> Trial:
        """The first that settles the matter; or else the worst valid case, or the nearest miss."""
        seen = []
        for trial in trials:
            if self.settles(entry, trial, bound):
                return trial
            seen.append(trial)
        valid = [trial for trial in seen if trial.is_valid]
        if valid:
            return max(valid, key=lambda trial: entry.sign * trial.attained)
        return min(seen, key=lambda trial: trial.miss)

    def report(self, entry: Entry, line: int, bound: Bound, trial: Trial) -> WorstCaseReport:
        blocks, fault = self.script.model.blocks, self._fault(entry, bound, trial)
        notes = [fault] if fault else []
        if bound.inexact and (fault or bound.inexact.startswith(Guarantee.HEURISTIC)):
            notes.append(f"the bound is {bound.inexact}")
        if any(escapes(law, blocks[k]) for k, law in trial.laws.items()):
            notes.append(
                "mass escapes to infinity, so the bound may be approached and never attained; "
                "this distribution stops that mass far out"
            )
        if trial.outcomes:
            where = "outside the functionals, the" if trial.laws else "this is the"
            which = "outcome is at its worst too" if trial.laws else "worst outcome"
            notes.append(f"{where} {which}, for which only the facts about the support count")
        laws = {k: self._at(k, at) for k, at in trial.outcomes.items()} | dict(trial.laws)
        return WorstCaseReport(
            entry.label,
            line,
            entry.text,
            finite(bound.value),
            finite(trial.attained) if trial.miss.size <= FACT_VIOLATION else None,
            finite(trial.miss.size),
            fault is None,
            "; ".join(notes) or None,
            together([laws[k] for k in sorted(laws)])
            if trial.miss.size <= FACT_VIOLATION
            else None,
        )

    def _meet(self, entry: Entry, trial: Trial, bound: Bound) -> bool:
        at = Setting(trial.laws, trial.outcomes)
        return self.tolerance.allows(entry, trial.attained, bound.value, bound.room, at)

    def _fault(self, entry: Entry, bound: Bound, trial: Trial) -> str | None:
        if trial.miss.quadrature > _QUADRATURE:
            error = f"{trial.miss.quadrature:.0e}"
            return f"in this many dimensions the integrals are known only to a share of {error}"
        if trial.miss.size > FACT_VIOLATION:
            missed = f"the nearest that was found misses the one on line {trial.miss.line}"
            return f"no distribution was found that meets the facts: {missed}"
        if np.isnan(trial.attained):
            return "the expression has no value under this distribution"
        if np.isnan(bound.value):
            return "the bound could not be computed again at these decisions"
        if self._meet(entry, trial, bound):
            return None
        gap = entry.sign * (bound.value - trial.attained)
        if gap < 0:
            return f"this distribution meets the facts and passes the bound by {-gap:.3g}"
        return f"the worst distribution that was found falls {gap:.3g} short of the bound"

    def _at(self, block: int, outcome: Array) -> Law:
        return Discrete(self.script.model.blocks[block].variables, np.ones(1), outcome)


def with_search(report: WorstCaseReport, found: Found | None) -> WorstCaseReport:
    if found is None or not found.refutes or report.bound is None:
        return replace(report, searched=finite(found.value) if found else None)
    what = "a distribution" if found.setting.laws else "an outcome"
    note = (
        f"the result is refuted: a search found {what} that meets the facts and gives "
        f"{found.value:.7g}, which passes the bound by {abs(found.value - report.bound):.3g}"
    )
    return replace(report, searched=finite(found.value), verified=False, note=note)


def finite(value: float) -> float | None:
    return float(value) + 0.0 if np.isfinite(value) else None
