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
from droc.passes.chance.knapsack import TIE, least_kept
from droc.passes.chance.quantile import spacing_near
from droc.passes.chance.search import Found, Search
from droc.passes.context import Context
from droc.passes.robust import leaf_scopes
from droc.passes.rule import Declined, Verdict, exact, rule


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
        found = -least_kept(-values, weights[:, None], search.tails * (1 + TIE))
    else:
        found = search.among(values)
    return found, np.ones(len(found), dtype=bool), spacing_near(values, found)


QUANTILE_RULES = [on_scenarios]
