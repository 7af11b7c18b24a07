"""A method is a way to answer a model: one conic program, a sequence of them, or a formula."""

from typing import Protocol

from droc.backends.options import SolveOptions
from droc.ir.errors import DrocError
from droc.passes.context import Context
from droc.passes.pipeline import Answer, Judge, Lowered, Outline, lower
from droc.passes.rule import Declined


class Plan(Protocol):
    """A method that has matched one model."""

    def objection(self) -> DrocError | None:
        """Why the model has no single program to compile; None if it has one."""
        return None

    def outline(self) -> Outline: ...

    def run(self, options: SolveOptions, judge: Judge | None = None) -> Answer:
        """An answer that was not put to the `judge` here is audited afterwards."""


class Method(Protocol):
    """Usually a class of plans, whose `match` is a static method."""

    @property
    def name(self) -> str: ...

    def match(self, ctx: Context) -> Plan | Declined:
        """`ctx.model` is a copy, to which symbols may be added. No constraint is added to `ctx`."""


class Direct:
    """One conic program. It is lowered once, however many methods compare themselves with it."""

    name = "direct"

    @staticmethod
    def match(ctx: Context) -> Lowered:
        return ctx.cached(Direct, lambda: lower(ctx.model, ctx.options))
