"""A way to answer a model otherwise than by solving one conic program."""

from typing import Protocol

from droc.backends.options import SolveOptions
from droc.ir.errors import DrocError
from droc.passes.pipeline import Answer, Outline


class Method(Protocol):
    def objection(self) -> DrocError | None:
        """Why there is no single program to compile; None if this is only a shortcut."""

    def outline(self) -> Outline: ...

    def run(self, options: SolveOptions) -> Answer: ...
