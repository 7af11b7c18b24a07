"""Worst-case quantiles of quantities with no decisions in them, by a search over thresholds.

sup P[y > t] falls with t and is continuous from the right, so the quantile is where it first drops
to the tail. Each step bounds the probabilities of all the open quantities in one program.
"""

from dataclasses import dataclass

import numpy as np

from droc.algebra import build
from droc.algebra.points import values_at
from droc.algebra.quadratics import variables_of
from droc.ir.arrays import Array
from droc.ir.errors import NoRuleError
from droc.ir.events import Indicator, Leaf
from droc.ir.expr import Expr
from droc.ir.program import Guarantee, Status
from droc.ir.sets import Scenarios
from droc.passes.almost_sure import leaf_scopes
from droc.passes.builder import Builder
from droc.passes.expectations import worst_expectation
from droc.passes.families.scenarios import within_support
from droc.passes.scope import Scope

# A probability within this share of the tail counts as equal to it.
_TIE = 1e-6
_EXACT_TIE = 1e-10
# In units of the quantity's largest coefficient.
_RESOLUTION = 2e-8
_FARTHEST = 1e6
_MOST_SEARCHED = 100

_ABOVE = Indicator(Leaf(0, strict=True, sign=-1), in_fact=False)


class _Failed(Exception):
    """The search cannot go on, for the reason given."""


def worst_quantiles(builder: Builder, quantities: Expr, tails: Array, scope: Scope) -> Array | str:
    """For each quantity y, the least t with sup P[y > t] <= tail; or else why that is not known."""
    centre, unit = quantities.constant, quantities.magnitudes()
    varying = unit > 0
    unit = np.where(varying, unit, 1.0)
    y = quantities.select(quantities.key != 0) / unit
    seen: dict[object, int] = {}
    number = np.array(
        [
            seen.setdefault((build.fingerprint(entry), tail), k)
            for k, (entry, tail) in enumerate(zip(y.split([1] * y.size), tails, strict=True))
        ]
    )
    kept, found = np.unique(number[varying]), np.zeros(y.size)
    try:
        if len(kept):
            found[kept] = _search(_Probe(builder, y.take(kept), tails[kept]), scope)
    except _Failed as failure:
        return str(failure)
    result: Array = centre + unit * found[number]
    return result


@dataclass(eq=False)
class _Probe:
    builder: Builder
    y: Expr
    tails: Array
    doubt: str | None = None  # why the last bounds may be too large

    def excess(self, which: Array, thresholds: Array) -> Array:
        """sup P[y > t] / tail - 1, for some of the quantities."""
        side, count = self.builder.fork(), len(which)
        g = (self.y.take(which) - thresholds).reshape(count, 1)
        events = build.apply(
            side.symbols, "indicator", g, Expr.of(np.ones((count, 1))), param=_ABOVE
        )
        try:
            bound = worst_expectation(side, events / self.tails[which])
        except NoRuleError as error:
            self.doubt = error.message
            return 1 / self.tails[which] - 1
        inexact = (step.condition for step in side.steps if step.guarantee is not Guarantee.EXACT)
        self.doubt = next(inexact, None)
        if bound.is_constant:
            return bound.constant - 1
        level = side.variable(count)
        side.at_most_zero(bound - level)
        solved = side.minimise(level.sum())
        if solved.status is not Status.OPTIMAL:
            raise _Failed(f"a step in the search for its quantile ended as {solved.status}")
        return solved.value_of(level) - 1


def _search(probe: _Probe, scope: Scope) -> Array:
    builder = probe.builder
    variables = variables_of(builder.symbols, probe.y)
    finite = [_scenarios_of(leaf, variables) for leaf in leaf_scopes(builder, scope)]
    if not finite or any(scenarios is None for scenarios in finite):
        if probe.y.size > _MOST_SEARCHED:
            raise _Failed(f"it would take a search for more than {_MOST_SEARCHED} quantiles")
        return _on_the_line(probe)
    tables = [values_at(builder.symbols, probe.y, s.ids, s.points) for s in finite if s]
    only = finite[0]
    alone = len(scope.scenarios) == 1 and not (scope.regime.regimes or scope.balls)
    if alone and only and only.weights is not None and len(within_support(builder, scope)[0]):
        return _by_sorting(tables[0], only.weights, probe.tails)
    return _among(probe, np.sort(np.vstack(tables), axis=0))


def _scenarios_of(scope: Scope, variables: Array) -> Scenarios | None:
    return next((s for s in scope.scenarios if np.isin(variables, s.ids).all()), None)


def _by_sorting(values: Array, weights: Array, tails: Array) -> Array:
    order = np.argsort(-values, axis=0)
    passed = (np.cumsum(weights[order], axis=0) <= tails * (1 + _EXACT_TIE)).sum(axis=0)
    columns = np.arange(len(tails))
    result: Array = values[order[np.minimum(passed, len(values) - 1), columns], columns]
    return result


def _among(probe: _Probe, candidates: Array) -> Array:
    """Bisection over the sorted values in each column."""
    columns = np.arange(probe.y.size)
    low, high = np.full(len(columns), -1), np.full(len(columns), len(candidates) - 1)
    while len(which := (high - low > 1).nonzero()[0]):
        middle = (low + high)[which] // 2
        safe = probe.excess(which, candidates[middle, which]) <= _TIE
        if probe.doubt and not safe.all():
            raise _Failed(probe.doubt)
        high[which[safe]], low[which[~safe]] = middle[safe], middle[~safe]
    result: Array = candidates[high, columns]
    return result


class _Brackets:
    """For each quantity, a threshold that fails (row 0) and one that holds (row 1)."""

    def __init__(self, probe: _Probe) -> None:
        self.probe = probe
        self.ends = np.array([[-np.inf], [np.inf]]).repeat(probe.y.size, axis=1)
        self.excess = np.zeros(self.ends.shape)
        self.doubts = np.full(probe.y.size, None, dtype=object)

    def tighten(self, which: Array, thresholds: Array) -> Array:
        """Returns the end that each threshold replaced."""
        excess = self.probe.excess(which, thresholds)
        end = (excess <= _TIE).astype(int)
        self.ends[end, which], self.excess[end, which] = thresholds, excess
        self.doubts[which[end == 0]] = self.probe.doubt
        return end


def _on_the_line(probe: _Probe) -> Array:
    brackets = _bracketed(probe)
    ends, count = brackets.ends, probe.y.size
    weights, last, repeats = np.ones((2, count)), np.full(count, -1), np.zeros(count, dtype=int)
    while True:
        fine = _RESOLUTION * np.maximum(1, np.abs(ends).max(axis=0))
        which = (ends[1] - ends[0] > fine).nonzero()[0]
        if not len(which):
            break
        # False position with the Illinois rule; halving where that stalls, as at a jump.
        gaps = np.abs(np.log1p(np.maximum(brackets.excess, -0.99)) - _TIE) * weights
        share = np.where(repeats >= 3, 0.5, gaps[0] / np.maximum(gaps.sum(axis=0), 1e-300))
        width = ends[1] - ends[0]
        trial = ends[0] + np.clip(share * width, fine / 3, width - fine / 3)
        before = np.abs(brackets.excess).min(axis=0)
        end = brackets.tighten(which, trial[which])
        stalled = np.abs(brackets.excess).min(axis=0) > before / 2
        repeats[which] = (repeats[which] + 1) * (stalled[which] | (repeats[which] >= 3))
        weights[end, which] = 1
        weights[1 - end, which] /= np.where(end == last[which], 2, 1)
        last[which] = end
    if doubt := next(filter(None, brackets.doubts), None):
        raise _Failed(doubt)
    return _without_the_tie(brackets)


def _bracketed(probe: _Probe) -> _Brackets:
    brackets, reach = _Brackets(probe), 0.75
    while len(which := np.isinf(brackets.ends).any(axis=0).nonzero()[0]):
        if reach > _FARTHEST:
            raise _Failed(probe.doubt or "no finite threshold was found to meet the level")
        brackets.tighten(which, np.where(np.isinf(brackets.ends[1, which]), reach, -reach))
        reach *= 3
    return brackets


def _without_the_tie(brackets: _Brackets) -> Array:
    """Where the probability is still falling, go on to where it meets the tail itself."""
    found: Array = brackets.ends[1].copy()
    left = brackets.excess[1]
    which = (left > 0).nonzero()[0]
    if len(which):
        step = 1e-4 * np.maximum(1, np.abs(found[which]))
        beyond = brackets.probe.excess(which, found[which] + step)
        share = left[which] / np.maximum(left[which] - beyond, _TIE)
        found[which] += step * share * (beyond < -_TIE)
    return found
