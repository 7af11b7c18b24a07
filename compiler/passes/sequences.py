"""Methods that answer a model otherwise than by solving one conic program."""

from collections.abc import Callable
from typing import Protocol

from droc.backends.options import SolveOptions
from droc.ir.errors import DrocError
from droc.ir.model import Model
from droc.passes.pipeline import Answer, Outline


class Method(Protocol):
    def objection(self) -> DrocError | None:
        """Why there is no single program to compile; None if this is only a shortcut."""

    def outline(self) -> Outline: ...

    def run(self, options: SolveOptions) -> Answer: ...


# Each returns a method for the models that it is meant for, cheaply, and None for the rest.
METHODS: list[Callable[[Model], Method | None]] = []


def method_for(model: Model) -> Method | None:
    return next((method for find in METHODS if (method := find(model)) is not None), None)
