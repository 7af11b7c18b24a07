"""The one way to treat chance constraints that takes a sequence of programs: `using descent`."""

from droc.ir.model import Model
from droc.methods.method import Method


def method_for(model: Model) -> Method | None:
    if not any(requirement.using == "descent" for requirement in model.requirements):
        return None
    from droc.methods.descent import Descent

    return Descent(model)
