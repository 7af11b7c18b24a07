"""Places in a model's text."""

from dataclasses import dataclass, field
from unicodedata import combining, east_asian_width

_WIDEST_LINE = 120


@dataclass(frozen=True, eq=False)
class Source:
    """A model's text, with line feeds for line ends, under the name that messages give it."""

    name: str
    text: str = field(repr=False)


@dataclass(frozen=True, slots=True)
class Span:
    """The characters `start` to `end` (exclusive) of a source."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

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
        indent = self.column - 1
        text = self.source.text[self.start - indent :].partition("\n")[0]
        skipped = max(0, indent - _WIDEST_LINE // 2) if len(text) > _WIDEST_LINE else 0
        text, indent = printable(text[skipped : skipped + _WIDEST_LINE]), indent - skipped
        marked = text[indent : indent + self.end - self.start]
        return text, " " * _width(text[:indent]) + "^" * max(1, _width(marked))

    def contains(self, other: "Span") -> bool:
        return self.start <= other.start and other.end <= self.end


def printable(text: str) -> str:
    """The text with every character that could steer a terminal replaced by a visible mark."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def _width(text: str) -> int:
    """The columns that the text takes in a terminal."""
    return sum(1 + (east_asian_width(c) in "WF") for c in text if not combining(c))
