"""Places in a model's text."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple
from unicodedata import combining, east_asian_width

_WIDEST_LINE = 120


class Place(NamedTuple):
    """The columns `start` to `end` of a line of Python. `text` is empty if it cannot be read."""

    file: str
    line: int
    text: str
    start: int
    end: int


class Places:
    """Where in Python each part of a printed model was written. The parts nest."""

    def __init__(self, whole: Place, parts: Iterable[tuple[int, int, Place]] = ()) -> None:
        self._whole = whole
        self._parts = sorted(parts, key=lambda part: (part[0], -part[1]))
        self._outer: list[int] = []
        for at, (_, end, _) in enumerate(self._parts):
            self._outer.append(self._reaching(at - 1, end))

    def of(self, start: int, end: int) -> Place:
        """That of the smallest part around these characters."""
        last = bisect_right(self._parts, (start, -end), key=lambda part: (part[0], -part[1])) - 1
        at = self._reaching(last, end) if end else -1
        return self._parts[at][2] if at >= 0 else self._whole

    def _reaching(self, at: int, end: int) -> int:
        while at >= 0 and self._parts[at][1] < end:
            at = self._outer[at]
        return at


@dataclass(frozen=True, eq=False)
class Source:
    """A model's text, with line feeds for line ends, under the name that messages give it.

    The text of a model that was built in Python has `places`, and messages point to those.
    """

    name: str
    text: str = field(repr=False)
    places: Places | None = field(default=None, repr=False)

    def numbered_lines(self) -> list[tuple[int, str]]:
        """Each line of the text, with the number that messages give it."""
        start, lines = 0, []
        for number, line in enumerate(self.text.rstrip("\n").split("\n"), 1):
            end = start + len(line)
            first = end - len(line.lstrip())
            lines.append((self.places.of(first, end).line if self.places else number, line))
            start = end + 1
        return lines


@dataclass(frozen=True, slots=True)
class Span:
    """The characters `start` to `end` (exclusive) of a source."""

    source: Source
    start: int
    end: int

    @property
    def place(self) -> Place | None:
        return self.source.places.of(self.start, self.end) if self.source.places else None

    @property
    def file(self) -> str:
        return place.file if (place := self.place) else self.source.name

    @property
    def line(self) -> int:
        if place := self.place:
            return place.line
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return (place.start if (place := self.place) else self._indent) + 1

    @property
    def _indent(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start) - 1

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def excerpt(self) -> str:
        """The text on one line, short enough to quote in a message."""
        words = printable(" ".join(self.text.split()))
        return words if len(words) <= 60 else words[:57] + "..."

    def underlined(self) -> tuple[str, str]:
        """As much of the span's first line as is shown, and the carets that go under it."""
        if (place := self.place) and place.text:
            text, indent, length = place.text, place.start, place.end - place.start
        else:
            indent, length = self._indent, self.end - self.start
            text = self.source.text[self.start - indent :].partition("\n")[0]
        skipped = max(0, indent - _WIDEST_LINE // 2) if len(text) > _WIDEST_LINE else 0
        text, indent = printable(text[skipped : skipped + _WIDEST_LINE]), indent - skipped
        marked = text[indent : indent + length]
        return text, " " * width(text[:indent]) + "^" * max(1, width(marked))

    def contains(self, other: "Span") -> bool:
        return self.start <= other.start and other.end <= self.end


def printable(text: str) -> str:
    """The text with every character that could steer a terminal replaced by a visible mark."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def width(text: str) -> int:
    """The columns that the text takes in a terminal."""
    return sum(1 + (east_asian_width(c) in "WF") for c in text if not combining(c))
