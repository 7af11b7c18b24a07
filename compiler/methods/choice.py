"""Which models need a method of their own. A family's code is imported only if a model has it."""

from collections.abc import Callable
from importlib import import_module

from droc.ir.model import Model
from droc.ir.sets import Regime
from droc.methods.method import Method


def _regimes(model: Model) -> list[Regime]:
    return [regime for block in model.blocks for regime in block.root.walk()]


_FINDERS: dict[str, Callable[[Model], bool]] = {
    "methods.eigenvalue": lambda model: any(regime.density for regime in _regimes(model)),
    "methods.unimodal": lambda model: any(regime.radial for regime in _regimes(model)),
    "passes.chance.methods": lambda model: any(
        a.op in ("indicator", "VaR") for a in model.symbols.atoms
    ),
}


def method_for(model: Model) -> Method | None:
    for package, may_apply in _FINDERS.items():
        if may_apply(model):
            method: Method | None = import_module(f"droc.{package}").method_for(model)
            if method is not None:
                return method
    return None
