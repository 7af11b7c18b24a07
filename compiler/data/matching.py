"""Matching two lists of names for the same entries."""

from collections.abc import Sequence

import numpy as np

from droc.data.cells import folded, quoted
from droc.ir.arrays import Array
from droc.ir.labels import Labelled, Names


def key(name: str) -> str:
    """What is left of a name without its letter case and spacing."""
    return "".join(name.lower().split()) if name.isascii() else folded(name).replace(" ", "")


def order_of(names: Names, first: Names) -> Array | None:
    """Where each of `first` stands in `names`, if the two hold the same names, each once."""
    if len(names) != len(first):
        return None
    for own, wanted in ((names, first), (map(key, names), map(key, first))):
        places = {name: at for at, name in enumerate(own)}
        order = [places.pop(name, -1) for name in wanted]
        if -1 not in order:
            return np.array(order)
    return None


def is_unmoved(order: Array) -> bool:
    return bool((order == np.arange(len(order))).all())


def conflict(names: Names, first: Names, own: str, other: str) -> str | None:
    """Why lists that are only partly the same cannot go by position. `own` has `names`."""
    keys, places = list(map(key, names)), {key(name): at for at, name in enumerate(first)}
    if len(set(keys)) < len(keys) or len(places) < len(first):
        return None
    moved = next((at for at, name in enumerate(keys) if places.get(name, at) != at), None)
    if moved is None:
        return None
    extra = next(name for name in names if key(name) not in places)
    known = set(keys)
    lacking = next(name for name in first if key(name) not in known)
    return (
        f"the names of {own} are only partly those of {other}: {quoted(names[moved])} is at "
        f"position {moved} in the one and {places[keys[moved]]} in the other, {own} alone has "
        f"{quoted(extra)}, and {other} alone has {quoted(lacking)}"
    )


def in_order_of(data: Labelled, axis: int, known: Sequence[Names]) -> Labelled | None:
    """The data in the order of the first list that has the same names, or None if none has."""
    for first in known if (names := data.axes[axis]) else ():
        if (order := order_of(names or (), first)) is not None:
            return data if is_unmoved(order) else data.take(order, axis)
    return None
