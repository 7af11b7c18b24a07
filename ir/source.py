"""Places in a model's text."""

from dataclasses import dataclass, field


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

    def contains(self, other: "Span") -> bool:
        return self.start <= other.start and other.end <= self.end


def printable(text: str) -> str:
    """The text with every character that could steer a terminal replaced by a visible mark."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)
