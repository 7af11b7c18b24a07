"""The interpreter, with all rounds of a `for` evaluated at once.

The last axis of a value, which otherwise runs over outcomes, then runs over the rounds. A body that
cannot be evaluated so, as one that slices by the loop's name, is evaluated round by round.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TypeVar

import numpy as np

from droc.certificate.check.functions import stacked, whole
from droc.certificate.check.interpreter import Interpreter, Names, World
from droc.ir.arrays import Array
from droc.syntax import tree

T = TypeVar("T")

# These read only the first place on the last axis of their arguments.
_OF_CONSTANTS = frozenset(
    {"zeros", "ones", "eye", "linspace", "range", "inv", "sqrtm", "sample_cov", "quantile"}
)
_MOST_RANDOM_ROUNDS = 32


class NotEvaluated(Exception):
    """The expression has no value that is cheap to find."""


class _NoBatch(Exception):
    """The rounds must be taken one by one."""


class BatchInterpreter(Interpreter):
    """`width` is the number of rounds on the last axis, or 0 outside a batch."""

    def __init__(self, world: World, loaded: Mapping[int, Array]) -> None:
        super().__init__(world, loaded)
        self.width = 0
        self._nodes[tree.Generator] = self._generator

    def batches(
        self, loops: tuple[tree.Loop, ...], names: Names, body: Callable[[Names], T]
    ) -> Iterator[tuple[T, int]]:
        """The body's value in each batch of rounds, and its width: 0 for a round on its own."""
        if not loops:
            yield body(names), 0
            return
        if not self.width and (found := self._at_once(loops, names, body)):
            yield found
            return
        rounds = list(self.rounds(loops[:1], names))
        if len(rounds) > self.width > 0:
            raise _NoBatch  # the longer loop is the one to batch
        for inner in rounds:
            yield from self.batches(loops[1:], inner, body)
            is_random = any(kind in ("outcome", "law") for kind, _ in self.marks)
            if is_random and len(rounds) > _MOST_RANDOM_ROUNDS:
                raise NotEvaluated

    def refuse_in_batch(self) -> None:
        """For what needs the last axis itself."""
        if self.width:
            raise _NoBatch

    def _at_once(
        self, loops: tuple[tree.Loop, ...], names: Names, body: Callable[[Names], T]
    ) -> tuple[T, int] | None:
        saved, self.marks = self.marks, set()
        try:
            result = body(self._bound(loops, names))
            saved |= self.marks
            return result, self.width
        except (_NoBatch, ValueError):  # NumPy's complaint where one number was expected
            return None
        finally:
            self.marks, self.width = saved, 0

    def _bound(self, loops: tuple[tree.Loop, ...], names: Names) -> Names:
        """Each loop's name, with its value in every round."""
        inner, count = names.inner(-1), 1
        bound: dict[str, Array] = {}
        for loop in loops:
            items = self.value(loop.values, inner)
            if items.shape[-1] > 1 or not len(items):
                raise _NoBatch
            bound = {name: value.repeat(len(items), axis=-1) for name, value in bound.items()}
            bound[loop.name.id] = np.tile(np.moveaxis(items[..., 0], 0, -1), count)
            inner.values.update({name: partial(np.asarray, v) for name, v in bound.items()})
            self.width = count = count * len(items)
            if loop.condition is not None:
                kept = np.broadcast_to(self._holds_at_once(loop.condition, inner), count)
                bound = {name: value[..., kept] for name, value in bound.items()}
                inner.values.update({name: partial(np.asarray, v) for name, v in bound.items()})
                self.width = count = int(np.count_nonzero(kept))
        return inner

    def _holds_at_once(self, condition: tree.Node, names: Names) -> Array:
        try:
            kept = self.holds(condition, names)
        except IndexError:  # in a round that an earlier part of the condition rules out
            raise _NoBatch from None
        if not kept.any():
            raise _NoBatch
        return kept

    def _generator(self, node: tree.Generator, names: Names) -> Array:
        parts = [
            np.moveaxis(np.broadcast_to(value, (*value.shape[:-1], width)), -1, 0)[..., None]
            if width
            else value[None]
            for value, width in self.batches(node.loops, names, partial(self.value, node.item))
        ]
        if len({part.shape[1:] for part in parts}) == 1:
            return np.concatenate(parts)
        return stacked([item for part in parts for item in part])

    def _name(self, node: tree.Name, names: Names) -> Array:
        value = super()._name(node, names)
        if self.width and any(kind == "outcome" for kind, _ in self.marks):
            raise _NoBatch
        return value

    def _index(self, node: tree.Index, names: Names) -> Array:
        if not self.width:
            return super()._index(node, names)
        target = self.value(node.target, names)
        picks: dict[int, Array] = {}
        for axis, part in enumerate(node.subscripts):
            if isinstance(part, tree.Slice):
                ends = (end and whole(self.value(end, names)) for end in _ends(part))
                target = target[(*[slice(None)] * axis, slice(*ends))]
            else:
                picks[axis] = self.value(part, names).round().astype(np.int64)
        if all(pick.shape[-1] == 1 for pick in picks.values()):
            axes = range(len(node.subscripts))
            return np.asarray(target[tuple(picks[k][..., 0] if k in picks else _ALL for k in axes)])
        if any(pick.ndim > 1 for pick in picks.values()):
            raise _NoBatch
        in_front = np.moveaxis(target, [*picks, -1], range(len(picks) + 1))
        picked: Array = in_front[(*picks.values(), np.arange(target.shape[-1]))]
        return np.moveaxis(picked, 0, -1)

    def arguments(self, node: tree.Call, names: Names) -> tuple[list[Array], dict[str, Array]]:
        args, keywords = super().arguments(node, names)
        given = [*args, *keywords.values()]
        if node.function.id in _OF_CONSTANTS and any(value.shape[-1] > 1 for value in given):
            self.refuse_in_batch()
        return args, keywords


_ALL = slice(None)


def _ends(part: tree.Slice) -> tuple[tree.Node | None, ...]:
    return part.start, part.stop, part.step
