"""The work that a search may do. It is counted from sizes, so that a result repeats anywhere."""

from dataclasses import dataclass

from droc.certificate.search.linearisation import NoSearch

# A unit is about a microsecond on a current processor.
MOST_WORK = 800_000
_PROGRAM, _PRICING, _ASCENT = 14_000, 14_000, 8_000  # of the calls alone, whatever their size


@dataclass
class Budget:
    left: float = MOST_WORK

    def for_program(self, rows: int, dense_rows: int, columns: int, entries: int) -> None:
        """A solve cannot be cut short, so a large one must fit into what is left."""
        work = _PROGRAM + 30 * (rows + columns) + columns * dense_rows**2 / 60 + 1.5 * entries
        if work > max(self.left, MOST_WORK / 5):
            raise NoSearch("the program in the weights is too large for the budget")
        self.left -= work

    def for_pricing(self, entries: float, on_rays: bool) -> None:
        """One local search for atoms, whose trial points have so many entries in each sweep."""
        self.left -= (_PRICING + 0.5 * entries) * (3 if on_rays else 1)

    def for_outcome(self, entries: float) -> None:
        self.left -= _ASCENT + entries
