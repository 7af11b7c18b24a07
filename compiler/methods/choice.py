"""The table of methods. The first that matches a model answers it."""

from collections.abc import Callable, Iterator
from pkgutil import resolve_name

from droc.backends.options import SolveOptions
from droc.ir.errors import NoRuleError
from droc.ir.model import Model
from droc.ir.plugins import plugins
from droc.methods.method import Direct, Method, Plan
from droc.passes.context import Context
from droc.passes.rule import Declined
from droc.passes.statements import maximises_sharpe


def _has(kind: str) -> Callable[[Model], bool]:
    return lambda model: any(
        type(structure).__name__ == kind
        for block in model.blocks
        for regime in block.root.walk()
        for structure in regime.structures
    )


# A method's module is imported only if its test passes. Those of other packages follow, and then
# the direct method.
_METHODS: dict[str, Callable[[Model], bool]] = {
    "sharpe_search:SharpeSearch": lambda m: maximises_sharpe(m) and bool(m.symbols.integer.any()),
    "reweighting:Reweighting": _has("SquaresDensity"),
    "eigenvalue:Eigenvalue": _has("SquaresDensity"),
    "descent:Descent": lambda model: any(own.using == "descent" for own in model.requirements),
    "separate_cvar_searches:SeparateSearches": _has("Unimodality"),
    "cvar_search:ThresholdSearch": _has("Unimodality"),
}


def plan_for(model: Model, options: SolveOptions, prefer_program: bool = False) -> Plan:
    """With `prefer_program`, a model that has a single program gets the direct method."""
    ctx, reasons = Context.of(model, options), []
    for method in _candidates(model):
        found = method.match(ctx)
        if isinstance(found, Declined):
            reasons += [f"{method.name} does not apply: {found.reason}"] if found.reason else []
        elif not prefer_program or found.objection():
            return found
        else:
            break
    try:
        return Direct.match(ctx)
    except NoRuleError as error:
        error.notes += reasons
        raise


def _candidates(model: Model) -> Iterator[Method]:
    for name, may_apply in _METHODS.items():
        if may_apply(model):
            yield resolve_name(f"droc.methods.{name}")
    yield from plugins("droc.methods").values()
