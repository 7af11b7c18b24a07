"""Offsets into a text, to and from the lines and columns of the Language Server Protocol."""

import re
from bisect import bisect_left, bisect_right
from itertools import accumulate

from lsprotocol.types import Position, Range

# For each encoding that a client may choose: Python's codec, and the bytes of one column.
_ENCODINGS = {"utf-8": ("utf-8", 1), "utf-16": ("utf-16-le", 2), "utf-32": ("utf-32-le", 4)}


class Positions:
    """pygls also ends lines at form feeds and Unicode separators, which editors do not."""

    def __init__(self, text: str, encoding: str = "utf-16") -> None:
        self._lines = re.split(r"\r\n?|\n", text)
        self._starts = [0, *accumulate(len(line) + 1 for line in self._lines[:-1])]
        self._codec, self._width = _ENCODINGS[encoding]
        # The parser would drop a byte-order mark, and so move every offset.
        self.text = re.sub("^\ufeff", " ", "\n".join(self._lines))

    def offset(self, position: Position) -> int:
        if position.line >= len(self._lines):
            return len(self.text)
        line = self._lines[position.line]
        column = bisect_left(
            range(len(line)), position.character, key=lambda end: self.columns(line[:end])
        )
        return self._starts[position.line] + column

    def position(self, offset: int) -> Position:
        line = bisect_right(self._starts, offset) - 1
        return Position(line, self.columns(self._lines[line][: offset - self._starts[line]]))

    def range(self, start: int, end: int) -> Range:
        return Range(self.position(start), self.position(end))

    def columns(self, text: str) -> int:
        return len(text.encode(self._codec, "surrogatepass")) // self._width
