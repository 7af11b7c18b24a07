"""One order for each set of names, so that data and variables meet by name."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from droc.data.cells import folded
from droc.ir.arrays import Array
from droc.ir.errors import DataError, ModelError
from droc.modelling.arrays import Data
from droc.modelling.places import span_at
from droc.modelling.terms import Declaration, Kind, Term

Names = tuple[str, ...]


class Alignment:
    """The order is that of the declaration with those names, or else of the first array."""

    def __init__(
        self, declarations: Iterable[Declaration], arrays: Iterable[Data], terms: Sequence[Term]
    ) -> None:
        self._orders: dict[frozenset[str], Names] = {}
        for declaration in declarations:
            for axis in declaration.axes or ():
                if axis.names:
                    self._declare(axis.names, declaration)
        self._declared = dict(self._orders)
        self._chosen = {names for term in terms for names in _chosen_names(term)}
        self._quoted = {folded(term.detail) for term in terms if term.kind is Kind.TEXT}
        self._lengths = Counter(map(len, [*self._declared, *self._chosen]))
        for data in arrays:
            named = zip(data.values.shape, data.indexes, strict=True)
            self._lengths.update(length for length, index in named if index is not None)

    def aligned(self, data: Data) -> tuple[Array, list[Names | None]]:
        """The values in the common order, and the names that the model's text must state."""
        values, stated = data.values, []
        for axis, length in enumerate(values.shape):
            # A long index of dates is slow to spell out, and mostly meets no other.
            matters = axis > 0 or self._lengths[length] > 1 or self._quoted
            names = data.names(axis) if matters else None
            if names is None:
                stated.append(None)
                continue
            key = _key(names)
            order = self._orders.setdefault(key, names)
            self._require_one_meaning(data, names, order)
            if order != names:
                position = {folded(name): at for at, name in enumerate(names)}
                values = np.take(values, [position[folded(name)] for name in order], axis)
            # Rows stay without names where they can, so that new data may have other rows.
            if axis > 0 or not key.isdisjoint(self._quoted) or key in self._declared:
                stated.append(order)
            else:
                stated.append(None)
        return values, stated

    def _declare(self, names: Names, declaration: Declaration) -> None:
        order = self._orders.setdefault(_key(names), names)
        if _differ(order, names):
            raise ModelError(
                f"`{declaration.name}` has the names of an earlier declaration, in another order",
                span_at(declaration.place),
                f"give them in one order: {_some(order)}",
            )

    def _require_one_meaning(self, data: Data, names: Names, order: Names) -> None:
        key = _key(names)
        for chosen in self._chosen:
            if len(chosen) == len(names) and _key(chosen) == key and _differ(chosen, order):
                raise DataError(
                    f"these data are matched by name, in the order {_some(order)}, but an index "
                    f"lists the same names as {_some(chosen)}",
                    span_at(data.place),
                    "use one order; or pass .to_numpy(), to match by position",
                )
        for other in () if key in self._declared else self._declared.values():
            if len(other) != len(names) or not (common := key & _key(other)):
                continue
            pairs = zip(map(folded, names), map(folded, other), strict=True)
            if sum(a == b for a, b in pairs) < len(common):
                raise DataError(
                    f"these data have the names {_some(names)}, which are only partly those "
                    f"declared: {_some(other)}",
                    span_at(data.place),
                    "rename them; or pass .to_numpy(), to match by position",
                )


def _chosen_names(term: Term) -> Iterable[Names]:
    """The lists of names in an index, such as x[["b", "a"]]."""
    for subscript in term.operands[1:] if term.kind is Kind.INDEX else ():
        items = subscript.operands if subscript.kind is Kind.LIST else ()
        if items and all(item.kind is Kind.TEXT for item in items):
            yield tuple(item.detail for item in items)


def _key(names: Names) -> frozenset[str]:
    return frozenset(map(folded, names))


def _differ(first: Names, second: Names) -> bool:
    return list(map(folded, first)) != list(map(folded, second))


def _some(names: Names) -> str:
    return ", ".join([*names[:6], *["..."] * (len(names) > 6)])
