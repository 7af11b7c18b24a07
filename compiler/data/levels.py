"""A header of one or more rows, as pandas writes for several levels of columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from droc.data.cells import folded
from droc.data.choices import matches, pick_columns
from droc.ir.labels import Names

_NAMING_TITLES = ("ticker", "tickers", "symbol", "symbols")


@dataclass(frozen=True)
class Levels:
    """`rows` has a name for each column on each level, and `titles` what the levels are called."""

    rows: Sequence[Sequence[str]]
    titles: Sequence[str] = ()

    @cached_property
    def names(self) -> list[str]:
        return self._telling(range(len(self.rows[0])))

    def pick(self, wanted: Sequence[str], origin: str) -> list[int]:
        """A name on any level picks all the columns under it."""
        if len(self.rows) == 1:
            return pick_columns(wanted, self.names, origin)
        whole = [" ".join(filter(None, parts)) for parts in zip(*self.rows, strict=True)]
        picked: list[int] = []
        for name in wanted:
            found = (matches(name, row) for row in (*self.rows, whole))
            under = next((places for places in found if places), [])
            picked += under or pick_columns([name], self.names, origin)
        return picked

    def names_of(self, picked: Sequence[int]) -> Names | None:
        """None if a column has no name, or if they only count from 0."""
        names = self._telling(picked)
        is_counted = list(self.rows[0]) == [str(at) for at in range(len(self.rows[0]))]
        is_counted |= names == [str(at) for at in range(len(names))]
        return tuple(names) if all(names) and not is_counted else None

    def _telling(self, picked: Sequence[int]) -> list[str]:
        """The level that tells these columns apart, or else all those that vary, joined."""
        rows = [[row[at] for at in picked] for row in self.rows]
        if len(rows) == 1:
            return rows[0]

        def rank(level: int) -> tuple[bool, bool]:
            title = folded(self.titles[level]) if self.titles else ""
            return title not in _NAMING_TITLES, not _are_distinct(self.rows[level][1:])

        telling = [level for level, row in enumerate(rows) if _are_distinct(row)]
        if telling:
            return rows[min(telling, key=rank)]
        varying = [row for row in rows if len(set(row)) > 1] or rows[:1]
        return [" ".join(filter(None, parts)) for parts in zip(*varying, strict=True)]


def _are_distinct(names: Sequence[str]) -> bool:
    return len(set(names)) == len(names) and all(names)
