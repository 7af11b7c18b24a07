"""The one way to treat a mode that takes a sequence of programs: searching CVaR's threshold."""

from droc.ir.model import Model
from droc.ir.program import Guarantee
from droc.passes.families.rays.search import search_for
from droc.passes.families.rays.thresholds import separate_searches
from droc.passes.method import Method


def method_for(model: Model) -> Method | None:
    whole = search_for(model)
    if whole and whole.outline().guarantee is Guarantee.EXACT:
        return whole
    if any(requirement.using == "descent" for requirement in model.requirements):
        return whole
    return separate_searches(model) or whole
