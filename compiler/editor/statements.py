"""Splitting a text into statements, and parsing those that are whole, while it is being typed."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from droc import limits
from droc.ir.errors import DrocError
from droc.ir.source import Source
from droc.syntax import tree
from droc.syntax.parser import parse
from droc.syntax.tokens import CONTINUING, Lexer, Token

OPENERS, CLOSERS = ("OPEN", "LEFT"), ("CLOSE", "RIGHT")
_STARTS = ("PARAM", "VAR", "LET", "RANDOM", "REGIME", "GOAL", "SUBJECT")
_OUTSIDE_BLOCKS = ("RANDOM", "GOAL", "SUBJECT")
_MOST_ERRORS = 20  # each costs one more parse


@dataclass(eq=False)
class Statement:
    """The tokens of a statement; for a block, those before its `{`. `end` includes the body."""

    tokens: list[Token]
    start: int
    end: int
    body: list["Statement"] | None = None
    is_cut_short: bool = False  # a bracket is open, or an operator dangles

    def walk(self) -> Iterator["Statement"]:
        yield self
        for inner in self.body or ():
            yield from inner.walk()


@dataclass
class Parsed:
    """The tree of the text without its `faulty` statements. Offsets are those of the text."""

    tree: tree.Tree
    errors: list[DrocError] = field(default_factory=list)
    faulty: set[Statement] = field(default_factory=set)


def split(source: Source) -> list[Statement]:
    """A keyword at the start of a line begins a statement, whatever was left open before it."""
    splitter = _Splitter()
    for token in Lexer(source).scan():
        splitter.feed(token)
    return splitter.statements


class _Splitter:
    def __init__(self) -> None:
        self.statements: list[Statement] = []
        self.blocks: list[Statement] = []  # those that are open, outermost first
        self.current: Statement | None = None
        self.depth = 0
        self.is_new_line = True

    @property
    def siblings(self) -> list[Statement]:
        body = self.blocks[-1].body if self.blocks else None
        return self.statements if body is None else body

    @property
    def is_waiting(self) -> bool:
        return bool(self.current and (self.depth or self.current.tokens[-1].type in CONTINUING))

    def feed(self, token: Token) -> None:
        kind, at = token.type, token.span.start
        if kind == "$END" or self.is_new_line and kind in _STARTS:
            self._end(at)
            if kind == "$END" or kind in _OUTSIDE_BLOCKS:
                for block in self.blocks:
                    block.end, block.is_cut_short = at, True
                self.blocks.clear()
        self.is_new_line = kind == "LINE"
        if kind in ("LINE", "_END", "$END"):
            if kind != "LINE" or not self.is_waiting:
                self._end(at)
        elif kind == "FINISH" and self.blocks:
            self._end(at)
            self.blocks.pop().end = token.span.end
        elif kind == "BEGIN" and (head := self._head()):
            self._end(at)
            head.body = []
            self.blocks.append(head)
        else:
            self._append(token)

    def _append(self, token: Token) -> None:
        if self.current is None:
            self.current = Statement([], token.span.start, token.span.end)
            self.siblings.append(self.current)
        self.current.tokens.append(token)
        self.depth = max(0, self.depth + (token.type in OPENERS) - (token.type in CLOSERS))

    def _end(self, at: int) -> None:
        if self.current:
            self.current.end, self.current.is_cut_short = at, self.is_waiting
        self.current, self.depth = None, 0

    def _head(self) -> Statement | None:
        """The statement that a `{` belongs to, which may stand on the line before."""
        last = self.siblings[-1] if self.siblings else None
        if last is None or last.body is not None or len(self.blocks) >= limits.NESTING_DEPTH:
            return None
        return last if self.current or last.tokens[0].type in ("RANDOM", "REGIME") else None


def parse_leniently(source: Source, statements: list[Statement]) -> Parsed:
    """Blank out the statement of each syntax error in turn, until the rest parses."""
    text, found = source.text, Parsed(tree.Tree(source, ()))
    while True:
        try:
            found.tree = parse(text, source.name)
            return found
        except DrocError as error:
            found.errors.append(error)
            at = error.span.start if error.span else 0
            culprit = _culprit(statements, at, found.faulty) if error.span else None
        if culprit and len(found.errors) < _MOST_ERRORS:
            found.faulty.update(culprit.walk())
            text = _blanked(text, culprit.start, culprit.end)
            continue
        begun = [own.start for own in statements if own.start <= at and own not in found.faulty]
        cut = max(begun, default=0)
        found.faulty.update(own for own in statements if own.start >= cut)
        text = text[:cut]


def _culprit(statements: list[Statement], at: int, faulty: set[Statement]) -> Statement | None:
    """The parser may notice an unfinished statement only in a later one."""
    begun = [
        inner
        for own in statements
        for inner in own.walk()
        if inner.start <= at and inner not in faulty
    ]
    unfinished = (own for own in begun if own.is_cut_short and (own.body is None or own.end <= at))
    return next(unfinished, begun[-1] if begun else None)


def _blanked(text: str, start: int, end: int) -> str:
    spaces = "\n".join(" " * len(line) for line in text[start:end].split("\n"))
    return text[:start] + spaces + text[end:]
