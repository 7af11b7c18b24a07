"""Text to the grammar's terminals: spellings, comments and where a statement ends."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from droc import limits
from droc.ir.errors import LimitError
from droc.ir.source import Source, Span

RESERVED = {
    **dict.fromkeys(["E", "P"], "FUNCTIONAL"),
    **dict.fromkeys(["minimize", "maximize", "evaluate"], "GOAL"),
    **dict.fromkeys(["integer", "binary"], "KIND"),
    **{word: word.upper() for word in ["param", "var", "random", "let", "regime", "subject", "to"]},
    **{word: word.upper() for word in ["for", "in", "and", "or", "not", "using"]},
    **{word: word.upper() for word in ["symmetric", "adapts"]},
}
_SYMBOLS = {
    **dict.fromkeys(["<=", ">=", "==", "<", ">", "<<", ">>"], "RELATION"),
    **dict.fromkeys("+-", "SIGN"),
    **dict.fromkeys("*/@", "TIMES"),
    "^": "_POWER",
    ".T": "TRANSPOSE",
    "~": "TILDE",
    "|": "_GIVEN",
    "=": "_EQUALS",
    ":": "COLON",
    ",": "_COMMA",
    ";": "_END",
    "(": "OPEN",
    ")": "CLOSE",
    "[": "LEFT",
    "]": "RIGHT",
    "{": "BEGIN",
    "}": "FINISH",
}
_SPELLINGS = {
    "minimise": "minimize",
    "maximise": "maximize",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "−": "-",
    "**": "^",
}
CLOSER = {"(": ")", "[": "]", "{": "}"}
OPERAND_ENDS = frozenset(["NAME", "NUMBER", "NUMBERS", "TEXT", "CLOSE", "RIGHT", "TRANSPOSE"])
_INDEXED = OPERAND_ENDS | {"FUNCTIONAL"}
# After one of these, a line end does not end the statement.
CONTINUING = frozenset(
    ["RELATION", "SIGN", "TIMES", "_POWER", "TILDE", "IN", "_EQUALS", "_COMMA", "AND", "OR"]
    + ["COLON", "IF"]
)
_STATEMENT_BOUNDARIES = ("_END", "BEGIN")
_AFTER_A_CONDITION = ("FOR", "USING", "_COMMA", "CLOSE", "RIGHT")

_DIGITS = r"[0-9]++(?:_[0-9]++)*+"
NUMBER = rf"(?:{_DIGITS}(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][-+−]?[0-9]++)?"
# Symbols of other languages are matched whole, so that a message can quote them.
_FOREIGN = r"!=|~=|<>|=<|=>|&&|\|\||//|/\*|:=|\.[*/^]|\.\.+"
_TOKEN = re.compile(
    r"(?:[^\S\n]++|[\u200b\u2060\ufeff]|\#[^\n]*+)*+"
    r"(?:(?P<word>[A-Za-z_][A-Za-z0-9_]*+)"
    rf"|(?P<number>{NUMBER})"
    r"|(?P<line>\n\s*+)"
    r"""|(?P<text>"[^"\n]*+"|(?<![\w)\]])'[^'\n]*+')"""
    rf"|(?P<symbol>{_FOREIGN}|[<>=]=|<<|>>|\*\*|\.T\b|.)"
    r"|(?P<end>\Z))"
)
_PLAIN_LIST = re.compile(rf"\[\s*+-?{NUMBER}(?:\s*+,\s*+-?{NUMBER})*+\s*+\]")


@dataclass(slots=True)
class Token:
    """`type` is a terminal of the grammar, or STRAY; `text` is in the uniform spelling."""

    type: str
    text: str
    span: Span

    @property
    def start_pos(self) -> int:
        """Lark's name for the token's place."""
        return self.span.start


class Lexer:
    """The tokens of a source. `unclosed` holds the brackets that are open before the latest one."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.unclosed: list[Token] = []
        self._conditions: list[int] = []  # how many brackets are open at each `if` in force

    def tokens(self) -> Iterator[Token]:
        last = "_END"
        ending: Token | None = None  # held back, since a `{` may follow on the next line
        for token in self.scan():
            kind = token.type
            if kind == "LINE":
                if ending is None and last not in CONTINUING and not self._in_brackets():
                    ending = Token("_END", "\n", token.span)
                continue
            if kind in ("_END", "FINISH", "$END"):
                ending = ending or Token("_END", token.text, token.span)
            if ending and kind != "BEGIN" and last not in _STATEMENT_BOUNDARIES:
                yield ending
                last = "_END"
            ending = None
            if kind == "_END":
                continue
            if self._conditions or token.text == "if":
                kind = token.type = self._in_context(token, last)
            yield token
            last = kind
            if kind in ("OPEN", "LEFT", "BEGIN"):
                self._open(token)
            elif kind in ("CLOSE", "RIGHT", "FINISH") and self.unclosed:
                self.unclosed.pop()
                if kind == "FINISH":
                    ending = Token("_END", token.text, token.span)

    def _in_context(self, token: Token, last: str) -> str:
        """`if` is a name wherever a name can stand, and `!=` a relation only in its condition."""
        depth = len(self.unclosed)
        if last in _STATEMENT_BOUNDARIES:
            self._conditions.clear()
        elif token.type in _AFTER_A_CONDITION:
            self._conditions = [at for at in self._conditions if at < depth]
        if token.text == "if" and last in OPERAND_ENDS:
            self._conditions.append(depth)
            return "IF"
        return "RELATION" if token.text == "!=" and self._conditions else token.type

    def _in_brackets(self) -> bool:
        return bool(self.unclosed) and self.unclosed[-1].type != "BEGIN"

    def _open(self, token: Token) -> None:
        self.unclosed.append(token)
        if len(self.unclosed) > limits.NESTING_DEPTH:
            raise too_deep(token.span)

    def scan(self) -> Iterator[Token]:
        """The tokens as written, with each run of line ends as one LINE. It never fails."""
        source, text, position, last = self.source, self.source.text, 0, ""
        while match := _TOKEN.match(text, position):
            group = match.lastgroup or ""
            start, position = match.span(group)
            word = match[group]
            if group == "word" or (group == "symbol" and word.isidentifier()):
                if not text[start : position + 1].isascii():
                    position = _identifier_end(text, position)
                    word = unicodedata.normalize("NFC", text[start:position])
                word = _SPELLINGS.get(word, word)
                kind = RESERVED.get(word, "NAME")
            elif group == "symbol":
                word = _SPELLINGS.get(word, word)
                kind = _SYMBOLS.get(word, "STRAY")
                # A list of plain numbers is one token, so that data need not pass the parser.
                if word == "[" and last not in _INDEXED and (run := _PLAIN_LIST.match(text, start)):
                    kind, position = "NUMBERS", run.end()
            elif group == "line":
                yield Token("LINE", "\n", Span(source, start, start + 1))
                continue
            elif group == "end":
                yield Token("$END", "", Span(source, start, start))
                return
            else:
                kind = group.upper()
            yield Token(kind, word, Span(source, start, position))
            last = kind


def too_deep(span: Span) -> LimitError:
    return LimitError(
        f"the limit on nesting depth is {limits.NESTING_DEPTH}, and this is nested deeper",
        span,
        hint="name the inner parts with `let`",
    )


def _identifier_end(text: str, position: int) -> int:
    while position < len(text) and ("_" + text[position]).isidentifier():
        position += 1
    return position
