"""The names of a size's entries, and the order in which a parameter must take its data."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from droc.data.cells import quoted
from droc.data.matching import conflict, is_unmoved, key, order_of
from droc.ir.arrays import Array
from droc.ir.errors import DataError, ModelError, did_you_mean
from droc.ir.labels import Names


@dataclass(frozen=True, eq=False)
class Listing:
    """The names that one input gives to the entries of a size.

    A model that cuts or rearranges an input says itself how the entries line up, as for a lag.
    """

    names: Names
    owner: str
    is_cut: bool = False
    is_rearranged: bool = False

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for at, name in enumerate(self.names):
            places.setdefault(key(name), []).append(at)
        return places

    def find(self, name: str) -> list[int]:
        """As written, or else in another letter case or spacing."""
        alike = self._places.get(key(name), [])
        return [at for at in alike if self.names[at] == name] or alike


@dataclass(eq=False)
class Size:
    """`listings` agree by position, and the first is the one that is shown."""

    length: int
    listings: list[Listing] = field(default_factory=list)
    is_merged: bool = False  # matched with a declared size, which now stands for it

    @staticmethod
    def named(names: Names | None, length: int, owner: str) -> "Size":
        return Size(length, [Listing(names, owner)] if names else [])

    @property
    def names(self) -> Names | None:
        return self.listings[0].names if self.listings else None

    def picked(self, index: slice | Array, by_name: bool = False) -> "Size":
        """The size of the entries that a slice or a vector of positions picks."""
        if isinstance(index, slice):
            span = range(self.length)[index]
            if span == range(self.length):
                return self
            parts = [own.names[index] for own in self.listings]
            length, is_rearranged = len(span), span.step < 0
        else:
            parts = [tuple(own.names[at] for at in index.tolist()) for own in self.listings]
            length, is_rearranged = len(index), not by_name
        listings = [
            Listing(names, own.owner, True, own.is_rearranged or is_rearranged)
            for names, own in zip(parts, self.listings, strict=True)
        ]
        return Size(length, listings)

    def position(self, name: str, target: str) -> int:
        if not self.listings:
            raise ModelError(
                f"`{target}` has no names along this axis, so {quoted(name)} cannot index it",
                hint='declare it with a size that has names, from a table or `names("a", "b")`',
            )
        found = next(filter(None, (own.find(name) for own in self.listings)), [])
        if len(found) > 1:
            raise ModelError(f"`{target}` has {len(found)} entries named {quoted(name)}")
        if not found:
            known = self.listings[0].names
            some = ", ".join(map(quoted, known[:8])) + ", ..." * (len(known) > 8)
            raise ModelError(
                f"`{target}` has no entry named {quoted(name)} along this axis",
                hint=did_you_mean(name, known[:5000]) or f"its names are {some}",
            )
        return found[0]

    def admit(self, new: Listing, warnings: list[str]) -> Array | None:
        """Match another input. Returns the order to put it in, or None if it stays as it is."""
        if new.is_rearranged:
            self.listings = self.listings or [replace(new, is_rearranged=False)]
            return None
        for known in self.listings:
            if known.names == new.names:
                return None
            if (order := order_of(new.names, known.names)) is not None:
                return None if is_unmoved(order) else order
        for known in self.listings:
            if not (fault := conflict(new.names, known.names, new.owner, known.owner)):
                continue
            if not (new.is_cut or known.is_cut):
                raise DataError(
                    fault,
                    hint="give both the same names, as with `columns =`, `first =` or `last =`; "
                    "or declare them with different sizes, to match them by position",
                )
            if not (new.is_cut and known.is_cut):
                warnings.append(f"{fault}; they are matched by position")
            return None
        self.listings.append(new)
        return None


Sizes = tuple[Size | None, ...]


def unmatched(sizes: list[Size]) -> list[str]:
    """Warnings about inputs that have the same names in different orders, and share no size."""
    own = [size.listings[0] for size in dict.fromkeys(sizes) if size.names and not size.is_merged]
    whole = [listing for listing in own if not listing.is_cut]
    warnings = []
    for at, later in enumerate(whole):
        others = (first for first in whole[:at] if first.names != later.names)
        for first in others:
            order = order_of(later.names, first.names)
            if order is not None and not is_unmoved(order):
                moved = int(np.flatnonzero(order != np.arange(len(order)))[0])
                warnings.append(
                    f"{first.owner} and {later.owner} have the same names in different orders "
                    f"({quoted(first.names[moved])} stands against {quoted(later.names[moved])}), "
                    "but share no size, so they go by position; to match them by name, declare "
                    "both with one size, as in `param a[n]` and `param b[N, n]`"
                )
                break
    return warnings
