"""One order for each set of names, so that data and variables meet by name."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from droc.data.matching import conflict, is_unmoved, key, order_of
from droc.ir.errors import DataError, ModelError
from droc.ir.labels import Labelled, Names
from droc.modelling.arrays import Data
from droc.modelling.places import span_at
from droc.modelling.terms import Declaration, Kind, Term


class Alignment:
    """The order is that of a declaration, or else of an index by name, or of the first array."""

    def __init__(self, declarations: Iterable[Declaration], terms: Sequence[Term]) -> None:
        self._orders: dict[frozenset[str], Names] = {}
        self._owners: dict[Names, str] = {}
        for declaration in declarations:
            for axis in declaration.axes or ():
                if axis.names:
                    self._declare(axis.names, declaration)
        self._declared = set(self._orders)
        self._rivals: dict[frozenset[str], Names] = {}
        for names in (names for term in terms for names in _chosen_names(term)):
            if _differ(self._orders.setdefault(_set(names), names), names):
                self._rivals[_set(names)] = names
        self._listed = set(self._orders)
        self._quoted = {key(term.detail) for term in terms if term.kind is Kind.TEXT}

    def aligned(self, data: Data) -> Labelled:
        found = Labelled(data.values, data.axes)
        for axis, names in enumerate(data.axes):
            if names and len(own := _set(names)) == len(names):
                wanted = self._orders.setdefault(own, names)
                self._require_one_meaning(data, names, own)
                order = np.arange(0) if wanted == names else order_of(names, wanted)
                if order is not None and not is_unmoved(order):
                    found = found.take(order, axis)
        return found

    def stated(self, names: Names | None, axis: int) -> Names | None:
        """The names that the text must give an axis. Rows are left free, where they can be."""
        if not names or len(own := _set(names)) < len(names):
            return None
        is_needed = axis > 0 or own in self._declared or not own.isdisjoint(self._quoted)
        return self._orders[own] if is_needed else None

    def _declare(self, names: Names, declaration: Declaration) -> None:
        order = self._orders.setdefault(_set(names), names)
        owner = self._owners.setdefault(order, declaration.name)
        if _differ(order, names):
            raise ModelError(
                f"`{declaration.name}` has the names of `{owner}`, in another order",
                span_at(declaration.place),
                f"give them in one order: {_some(order)}",
            )

    def _require_one_meaning(self, data: Data, names: Names, own: frozenset[str]) -> None:
        way_out = "or pass .to_numpy(), to match by position"
        if rival := self._rivals.get(own):
            raise DataError(
                f"these data are matched by name, in the order {_some(self._orders[own])}, but an "
                f"index lists the same names as {_some(rival)}",
                span_at(data.place),
                f"use one order; {way_out}",
            )
        for other, owner in () if own in self._declared else self._owners.items():
            given = f"`{data.name}`" if data.name else "this array"
            if len(other) == len(names) and (fault := conflict(names, other, given, f"`{owner}`")):
                raise DataError(fault, span_at(data.place), f"give both the same names; {way_out}")
            # A slice by position may stand for these names, and it keeps the declared order.
            part = tuple(name for name in other if key(name) in own)
            if own not in self._listed and len(part) == len(names) and _differ(part, names):
                raise DataError(
                    f"{given} has some of the names of `{owner}`, in another order",
                    span_at(data.place),
                    f"index `{owner}` by these names, or put them in its order; {way_out}",
                )


def _chosen_names(term: Term) -> Iterator[Names]:
    """The lists of names in an index, such as x[["b", "a"]]."""
    for subscript in term.operands[1:] if term.kind is Kind.INDEX else ():
        items = subscript.operands if subscript.kind is Kind.LIST else ()
        names = tuple(item.detail for item in items if item.kind is Kind.TEXT)
        if names and len(_set(names)) == len(items):
            yield names


def _set(names: Names) -> frozenset[str]:
    return frozenset(map(key, names))


def _differ(first: Names, second: Names) -> bool:
    return list(map(key, first)) != list(map(key, second))


def _some(names: Names) -> str:
    return ", ".join([*names[:6], *["..."] * (len(names) > 6)])
