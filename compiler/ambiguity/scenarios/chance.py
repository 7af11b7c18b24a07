"""A quantile of a function of scenarios is its value at one of them.

In: quantities y whose variables lie on scenarios in every regime.
Out: their worst-case quantiles: by sorting under fixed weights, and otherwise by bisection.
Theorem: the definition of VaR.
Exact when: the bounds on P[y > t] are, which the search records.
"""

import numpy as np

from droc.algebra.points import values_at
from droc.algebra.quadratics import variables_of
from droc.ambiguity.density.structure import SquaresDensity
from droc.ambiguity.scenarios.duality import within_support
from droc.ambiguity.scenarios.structure import Scenarios
from droc.ambiguity.symmetry.structure import Symmetry
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array
from droc.ir.tolerances import SHORT_SUM_ERROR
from droc.passes.chance.search import Found, Search
from droc.passes.context import Context
from droc.passes.robust import leaf_scopes
from droc.passes.rule import Declined, Verdict, exact, rule

_TIE = 1e-10  # a sum of weights within this share of the tail counts as equal to it


@rule("a quantile among the scenarios", "the definition of VaR")
def on_scenarios(ctx: Context, search: Search) -> Verdict[Found]:
    variables = variables_of(ctx.symbols, search.y)
    found = [
        next((own for own in leaf.every(Scenarios) if np.isin(variables, own.ids).all()), None)
        for leaf in leaf_scopes(ctx, search.scope)
    ]
    if not found or None in found:
        return Declined()
    return exact("the support is finite", _quantiles, ctx, search, list(filter(None, found)))


def _quantiles(ctx: Context, search: Search, finite: list[Scenarios]) -> Found:
    scope, weights = search.scope, finite[0].weights
    values = np.vstack([values_at(ctx.symbols, search.y, own.ids, own.points) for own in finite])
    known = scope.only(Scenarios, Symmetry, Unimodality, SquaresDensity)
    alone = known and len(scope.every(Scenarios)) == 1
    if alone and weights is not None and len(within_support(ctx, scope)[0]):
        found = _by_sorting(values, weights, search.tails)
    else:
        found = search.among(values)
    return found, np.ones(len(found), dtype=bool), _spacing(values, found)


def _spacing(values: Array, quantiles: Array) -> Array:
    """The lower quartile of the distances to other values, up to 1. Outliers do not move it."""
    distances = np.abs(values - quantiles)
    is_tie = distances <= SHORT_SUM_ERROR * np.abs(quantiles)
    ranked = np.sort(np.where(is_tie, np.inf, distances), axis=0)
    result: Array = np.minimum(ranked[(~is_tie).sum(axis=0) // 4, np.arange(len(quantiles))], 1)
    return result


def _by_sorting(values: Array, weights: Array, tails: Array) -> Array:
    order = np.argsort(-values, axis=0)
    passed = (np.cumsum(weights[order], axis=0) <= tails * (1 + _TIE)).sum(axis=0)
    columns = np.arange(len(tails))
    result: Array = values[order[np.minimum(passed, len(values) - 1), columns], columns]
    return result


QUANTILE_RULES = [on_scenarios]
