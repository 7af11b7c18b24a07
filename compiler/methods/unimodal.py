"""The one way to treat a mode that takes a sequence of programs: searching CVaR's threshold."""

from droc.ir.model import Model
from droc.ir.program import Guarantee
from droc.methods.cvar_search import search_for
from droc.methods.method import Method
from droc.methods.separate_cvar_searches import separate_searches


def method_for(model: Model) -> Method | None:
    whole = search_for(model)
    if whole and whole.outline().guarantee is Guarantee.EXACT:
        return whole
    if any(requirement.using == "descent" for requirement in model.requirements):
        return whole
    return separate_searches(model) or whole
