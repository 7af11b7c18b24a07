"""Worst-case quantiles of quantities with no decisions in them, by a search over thresholds.

sup P[y > t] falls with t and is continuous from the right, so the quantile is where it first drops
to the tail. Each step bounds the probabilities of all the open quantities in one program. A kind
of set may add a faster way, as a rule of the table "quantile".
"""

from dataclasses import dataclass

import numpy as np

from droc.algebra import build
from droc.ir.arrays import Array
from droc.ir.errors import LimitError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.program import Status
from droc.ir.sets import Structure
from droc.passes import registry
from droc.passes.chance.probe import failure, probe
from droc.passes.context import Context
from droc.passes.rule import (
    Declined,
    applied,
    first_match,
    identity,
)
from droc.passes.scope import Scope

# A probability within this share of the tail counts as equal to it.
_TIE = 1e-6
_JUMP = 1e-4
_CLEAR = 0.05  # far enough from the tail for an inaccurate solve to tell the side
# In units of the quantity's largest coefficient.
_RESOLUTION = 2e-8
_ROUNDING = 2e-7
_FARTHEST = 1e6
_MOST_QUANTILES = 50  # distinct ones in a statement
_TIME_SHARE = (
    0.5  # of the time left, so that the model can still be solved if the search is cut off
)
_OUT_OF_TIME = "the time limit ended the search for a quantile"

Found = tuple[Array, Array, Array]  # the first three fields of `Quantiles`, in the units of y


@dataclass(frozen=True, eq=False)
class Quantiles:
    values: Array
    has_mass: Array  # whether sup P[y >= value] is above the tail
    spacing: Array  # how far from the value the quantity's other outcomes begin
    doubt: str | None  # why the values may be too large


class _Failed(Exception):
    """The search cannot go on, for the reason given."""


def worst_quantiles(ctx: Context, y: Expr, tails: Array, scope: Scope) -> Quantiles | Declined:
    """For each quantity, the least t with sup P[y > t] <= tail; or else why that is not known."""
    centre, unit = y.constant, y.magnitudes()
    varying = unit > 0
    unit = np.where(varying, unit, 1.0)
    y = y.select(y.key != 0) / unit
    seen: dict[object, int] = {}
    keys = zip(map(build.fingerprint, y.split([1] * y.size)), tails, strict=True)
    first = np.array([seen.setdefault(key, k) for k, key in enumerate(keys)])
    kept = np.unique(first[varying])
    found, has_mass = np.zeros(y.size), np.ones(y.size, dtype=bool)
    side, spacing = ctx.fork(), np.ones(y.size)
    side.options = ctx.options.started(_TIME_SHARE)
    search = Search(side, scope, y.take(kept), tails[kept], centre[kept], unit[kept])
    if len(kept):
        rules = [*registry.rules("quantile", structures_within(scope)), _on_the_line]
        try:
            found[kept], has_mass[kept], spacing[kept] = applied(
                side, first_match(side, rules, search)
            )
        except _Failed as reason:
            return Declined(str(reason))
    values, spacing = centre + unit * found[first], varying * unit * spacing[first]
    return Quantiles(values, has_mass[first], spacing, search.doubt)


def structures_within(scope: Scope) -> list[Structure]:
    return [own for regime in scope.regime.walk() for own in regime.structures]


@dataclass(eq=False)
class Search:
    """For each quantity, a threshold that fails (row 0 of `ends`) and one that holds (row 1)."""

    ctx: Context
    scope: Scope
    y: Expr  # the user's quantities are centre + unit * y
    tails: Array
    centre: Array
    unit: Array

    def __post_init__(self) -> None:
        y = self.y
        self.ends = np.array([[-np.inf], [np.inf]]).repeat(y.size, axis=1)
        self.excess = np.zeros(self.ends.shape)  # sup P[y > end] / tail - 1
        self.tie = np.full(y.size, _TIE)
        # Only that a threshold fails needs an exact bound.
        self.doubts = np.full(y.size, None, dtype=object)
        self.refusals = np.full(y.size, None, dtype=object)

    @property
    def doubt(self) -> str | None:
        return next(filter(None, self.doubts), None)

    def on_the_line(self) -> Found:
        self._afford(_MOST_QUANTILES)
        self._bracket()
        self._narrow()
        self._raise_refusal()
        has_mass = self.excess[0] > _JUMP
        self._pass_the_tie()
        return self._rounded(self.ends[1]), has_mass, np.ones(self.y.size)

    def among(self, values: Array) -> Array:
        """By bisection, if each quantity takes only the values in its column."""
        self._afford(4 * _MOST_QUANTILES)  # it takes about a quarter of the steps
        values = np.sort(values, axis=0)
        low, high = np.full(self.y.size, -1), np.full(self.y.size, len(values) - 1)
        while len(which := (high - low > 1).nonzero()[0]):
            middle = (low + high)[which] // 2
            holds = self._try(which, values[middle, which]) == 1
            high[which[holds]], low[which[~holds]] = middle[holds], middle[~holds]
        self._raise_refusal()
        result: Array = values[high, np.arange(len(high))]
        return result

    def _raise_refusal(self) -> None:
        if refusal := next(filter(None, self.refusals), None):
            raise _Failed(refusal)

    def _afford(self, most: int) -> None:
        if self.y.size > most:
            raise _Failed(f"one statement would need a search for more than {most} quantiles")

    def _bracket(self) -> None:
        reach = 0.75
        while len(which := np.isinf(self.ends).any(axis=0).nonzero()[0]):
            if reach > _FARTHEST:
                self._raise_refusal()
                raise _Failed(self.doubt or "no finite threshold was found to meet the level")
            self._try(which, np.where(np.isinf(self.ends[1, which]), reach, -reach))
            reach *= 3

    def _narrow(self) -> None:
        """False position with the Illinois rule; and halving once that stalls, as at a jump."""
        ends, count = self.ends, self.y.size
        weights, last, stalls = np.ones((2, count)), np.full(count, -1), np.zeros(count, dtype=int)
        while True:
            width, fine = ends[1] - ends[0], _RESOLUTION * np.maximum(1, np.abs(ends).max(axis=0))
            which = (width > fine).nonzero()[0]
            if not len(which):
                return
            gaps = np.abs(np.log1p(np.maximum(self.excess, -0.99)) - self.tie) * weights
            share = np.where(stalls >= 3, 0.5, gaps[0] / np.maximum(gaps.sum(axis=0), 1e-300))
            trial = ends[0] + np.clip(share * width, fine / 3, width - fine / 3)
            before = np.abs(self.excess - self.tie).min(axis=0)
            end = self._try(which, trial[which])
            stalled = np.abs(self.excess - self.tie).min(axis=0) > before / 2
            stalls[which] = (stalls[which] + 1) * stalled[which]
            weights[end, which] = 1
            weights[1 - end, which] /= np.where(end == last[which], 2, 1)
            last[which] = end

    def _pass_the_tie(self) -> None:
        """Where the probability is still falling, go on to where it meets the tail itself."""
        which = (self.excess[1] > _TIE / 20).nonzero()[0]
        if not len(which):
            return
        beyond = self.ends[1, which] + 1e-4 * np.maximum(1, np.abs(self.ends[1, which]))
        excess = self._excess(which, beyond)[0]
        falling = excess < -_TIE
        which = which[falling]
        self.ends[:, which] = self.ends[1, which], beyond[falling]
        self.excess[:, which] = self.excess[1, which], excess[falling]
        self.tie[which] = 0
        self._narrow()

    def _rounded(self, found: Array) -> Array:
        """A rounder number within the search's error, if it holds: integer decisions need it."""
        centre, unit = self.centre, self.unit
        error = _ROUNDING * np.maximum(1, np.abs(found))
        grain = 10.0 ** np.ceil(np.log10(100 * error * unit))
        near = (np.round((centre + unit * found) / grain) * grain - centre) / unit
        which = (np.abs(near - found) <= error).nonzero()[0]
        if len(which):
            which = which[self._excess(which, near[which])[0] <= _TIE]
            found[which] = near[which]
        return found

    def _try(self, which: Array, thresholds: Array) -> Array:
        """Put each threshold at the end that it belongs to, and return that end."""
        excess, doubt, refusal = self._excess(which, thresholds)
        end = (excess <= self.tie[which]).astype(int)
        self.ends[end, which], self.excess[end, which] = thresholds, excess
        self.doubts[which[end == 0]], self.refusals[which[end == 0]] = doubt, refusal
        return end

    def _excess(self, which: Array, thresholds: Array) -> tuple[Array, str | None, str | None]:
        """With why it may be too large, and why no rule bounds it."""
        self._check_time()
        side, tails = self.ctx.fork(), self.tails[which]
        rows = (self.y.take(which) - thresholds).reshape(len(which), 1)
        try:
            bound = probe(side, failure(side.symbols, rows), tails)
        except (NoRuleError, LimitError) as error:
            # Other thresholds may have a rule, as those above a mode do.
            return 1 / tails - 1, None, error.message
        status = bound.solved.status
        if status is Status.UNBOUNDED:
            raise _Failed("no distribution seems to meet all the facts")
        is_clear = status is Status.INACCURATE and np.abs(bound.ratios - 1).min() > _CLEAR
        if not bound.found and not is_clear:
            self._check_time()
            raise _Failed(f"a step in the search for its quantile ended as {status}")
        return bound.ratios - 1, bound.doubt, None

    def _check_time(self) -> None:
        if self.ctx.options.expired:
            place = f"line {self.ctx.span.line}: " if self.ctx.span else ""
            self.ctx.warn(f"{place}{_OUT_OF_TIME}, so a safe rule stands in for it")
            raise _Failed(_OUT_OF_TIME)


@identity("a quantile by root finding", "the definition of VaR", "", "the probability is monotone")
def _on_the_line(ctx: Context, search: Search) -> Found:
    return search.on_the_line()
