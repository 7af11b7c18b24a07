"""Models of this kind that one conic program does not answer."""

from droc.ir.model import Model
from droc.passes.method import Method


def method_for(model: Model) -> Method | None:
    return None
