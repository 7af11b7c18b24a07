"""The rows of a text file or a sheet, and the tables that they form."""

from dataclasses import dataclass

from droc.data.cells import quoted
from droc.data.levels import Levels


class Row:
    """One row's cells, without the spaces around them, under its number in the file."""

    __slots__ = ("cells", "extent", "number")

    def __init__(self, number: int, cells: list[str]) -> None:
        self.number = number
        self.cells = cells
        self.extent = len(cells)  # up to the last cell that holds anything
        while self.extent and not cells[self.extent - 1]:
            self.extent -= 1

    def cell(self, column: int) -> str:
        return self.cells[column] if column < self.extent else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def text(self) -> str:
        return ", ".join(self.filled)

    @property
    def is_empty_cell(self) -> bool:
        """Whether this is no blank line but the one cell of a row, left empty."""
        return self.cells == [""]


@dataclass(frozen=True)
class Grid:
    """Rows, under the name that messages give them. A sheet has no delimiter."""

    origin: str
    rows: list[Row]
    delimiter: str | None = None


@dataclass(frozen=True)
class Table:
    """The rows of data, with a header of the same width or none. `start` skips empty columns."""

    origin: str
    names: list[str] | None
    body: list[Row]
    start: int
    width: int
    levels: Levels | None = None  # of a header of several rows

    @property
    def header(self) -> Levels | None:
        return self.levels or (Levels([self.names]) if self.names else None)

    def column(self, at: int) -> list[str]:
        return [row.cell(self.start + at) for row in self.body]

    def place(self, row: Row, at: int) -> str:
        name = self.names[at] if self.names else ""
        column = quoted(name) if name else self.start + at + 1
        return f"{self.origin}, row {row.number}, column {column}"
