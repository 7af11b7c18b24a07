"""Events: and, or and not over comparisons with zero."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from droc.ir.arrays import Array


@dataclass(frozen=True, slots=True)
class Leaf:
    """`sign * g[index] <= 0`, or `< 0` if strict, for the vector g that goes with the event."""

    index: int
    strict: bool = False
    sign: int = 1


@dataclass(frozen=True, slots=True)
class Junction:
    """All parts hold (`every`), or one does."""

    every: bool
    parts: tuple["Event", ...]


Event: TypeAlias = Leaf | Junction


@dataclass(frozen=True, slots=True)
class Indicator:
    """The parameter of an `indicator` atom, whose arguments are g and the payoff in the event."""

    event: Event
    in_fact: bool


def negated(event: Event) -> Event:
    if isinstance(event, Leaf):
        return Leaf(event.index, not event.strict, -event.sign)
    return Junction(not event.every, tuple(negated(part) for part in event.parts))


def holds(event: Event, g: Array) -> Array:
    """Whether the event holds, for values of g on the last axis."""
    if isinstance(event, Leaf):
        value = event.sign * g[..., event.index]
        return np.asarray(value < 0 if event.strict else value <= 0)
    result = np.full(g.shape[:-1], event.every)
    for part in event.parts:
        result = result & holds(part, g) if event.every else result | holds(part, g)
    return result
