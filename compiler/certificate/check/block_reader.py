"""Evaluating the text of one `random` block, for the checker and for the search."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from droc.certificate.check.distributions import Law
from droc.certificate.check.functions import entries, whole
from droc.certificate.check.interpreter import Names, World
from droc.certificate.check.script import Script
from droc.ir.arrays import Array
from droc.syntax import tree


class BlockReader:
    def __init__(self, script: Script, block: int, world: World) -> None:
        self.script, self.interpreter = script, script.interpreter
        self.block, self.world = block, world
        self.scale = script.model.blocks[block].scale

    def value(self, node: tree.Node, names: Names) -> Array:
        return self.interpreter.watched(partial(self.interpreter.value, node, names))[0]

    def at(
        self, quantity: Callable[[], Array], columns: Array, branches: list[Array] | None = None
    ) -> Array:
        """Its entries at outcomes in columns. Kinks are noted in `branches`."""
        outcomes = {**self.world.outcomes, self.block: columns}
        with self.interpreter.within(replace(self.world, outcomes=outcomes, branches=branches)):
            found = entries(self.interpreter.watched(quantity)[0])
        return np.broadcast_to(found, (len(found), columns.shape[1]))

    def columns(self, node: tree.Node, names: Names) -> Array:
        """The places of a random variable's entries among the outcomes of the block."""
        numbers = np.arange(len(self.scale), dtype=float)[:, None]
        found = self.at(partial(self.value, node, names), numbers)
        return np.asarray(found.ravel().round().astype(np.int64))

    def shape_of(self, node: tree.Var, names: Names) -> tuple[int, ...]:
        return tuple(whole(self.value(size, names)) for size in node.declared.shape or ())


@dataclass(eq=False)
class Fact:
    """A use of a word such as `unimodal` or `kl`, to be checked on `law`.

    With `surely`, the law is one outcome, and only what the fact says of the support counts.
    """

    reader: BlockReader
    subject: tree.Node
    call: tree.Call  # without the subject
    names: Names
    law: Law
    surely: bool
    supports: dict[tuple[int, ...], Array]  # the finite ones in force, by their sorted columns
    compared_with: tree.Node | None = None

    @cached_property
    def columns(self) -> Array:
        return self.reader.columns(self.subject, self.names)

    @property
    def scale(self) -> Array:
        return np.asarray(self.reader.scale[self.columns])

    def given(self, *order: str, call: tree.Call | None = None) -> dict[str, Array]:
        """The other arguments by name, given the names of those that may come without one."""
        found = self.reader.interpreter.named(call or self.call, self.names, *order)
        return {name: value[..., 0] for name, value in found.items()}

    def has_size(self, size: float) -> None:
        """A miss of the relation around this term is relative to at least this size."""
        self.reader.interpreter.marks.add(("floor", size))


def split_subject(node: tree.Call) -> tuple[tree.Node, tree.Call]:
    """A fact's random variable, and the call without it."""
    if node.args:
        return node.args[0], replace(node, args=node.args[1:])
    others = tuple(pair for pair in node.keywords if pair[0].id != "z")
    return next(v for k, v in node.keywords if k.id == "z"), replace(node, keywords=others)


def supports_first(body: tuple[tree.Node, ...]) -> list[tree.Node]:
    """A finite support must be known before the facts about its probabilities."""
    return sorted(body, key=lambda node: not isinstance(node, tree.Membership))
