"""Where each name is declared and used. It is read from tokens, so the text need not parse."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass
from enum import Enum

from droc.editor.statements import CLOSERS, OPENERS, Statement, split
from droc.ir.source import Source, Span
from droc.syntax.tokens import Token


class Role(Enum):
    PARAMETER = "parameter"
    SIZE = "size"
    DECISION = "decision"
    UNKNOWN = "unknown of the ambiguity set"
    RANDOM = "random variable"
    EXPRESSION = "expression"
    FUNCTION = "function"
    ARGUMENT = "argument"
    LOOP = "loop variable"


@dataclass(frozen=True, eq=False)
class Definition:
    """A name that can be used from offset `start` through `end`."""

    token: Token
    role: Role
    start: int
    end: int
    statement: Statement


class Scopes:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.statements = split(source)
        self.tokens = [t for own in self.statements for inner in own.walk() for t in inner.tokens]
        self.definitions: dict[int, Definition] = {}  # by where the name starts
        self.uses: dict[int, bool] = {}  # likewise; whether it is called
        self._by_name: dict[str, list[Definition]] = defaultdict(list)
        self._starts = [token.span.start for token in self.tokens]
        self._read(self.statements, len(source.text), is_top=True)

    def tokens_before(self, offset: int) -> int:
        """How many tokens start at or before an offset."""
        return bisect_right(self._starts, offset)

    def token_at(self, offset: int) -> Token | None:
        """The token under a cursor, which may also stand just behind a name."""
        count = self.tokens_before(offset)
        near = [t for t in self.tokens[max(count - 2, 0) : count] if offset <= t.span.end]
        names = [token for token in near if token.type in ("NAME", "FUNCTIONAL")]
        return (names or near)[-1] if near else None

    def definition_of(self, token: Token) -> Definition | None:
        """A function and a value may share a name. A function may be passed without a call."""
        at = token.span.start
        if at not in self.uses:
            return self.definitions.get(at)
        seen = [own for own in self._by_name.get(token.text, ()) if own.start <= at <= own.end]
        fitting = [own for own in seen if (own.role is Role.FUNCTION) == self.uses[at]]
        candidates = fitting if fitting or self.uses[at] else seen
        return candidates[-1] if candidates else None

    def visible(self, offset: int) -> list[Definition]:
        return [own for own in self.definitions.values() if own.start <= offset <= own.end]

    def declaration(self, definition: Definition) -> Span:
        """The statement that declares a name, without the body of a block."""
        tokens = definition.statement.tokens
        return Span(self.source, tokens[0].span.start, tokens[-1].span.end)

    def _read(self, statements: list[Statement], end: int, is_top: bool) -> None:
        for statement in statements:
            self._declarations(statement, end, is_top)
            self._loops(statement)
            self._uses(statement.tokens)
            self._read(statement.body or [], statement.end, is_top=False)

    def _define(self, token: Token, role: Role, start: int, end: int, own: Statement) -> None:
        definition = self.definitions[token.span.start] = Definition(token, role, start, end, own)
        self._by_name[token.text].append(definition)

    def _declarations(self, statement: Statement, end: int, is_top: bool) -> None:
        tokens = statement.tokens
        keyword, kinds = tokens[0].type, [token.type for token in tokens[1:3]]
        if kinds[:1] != ["NAME"]:
            return
        name = tokens[1]
        if keyword == "RANDOM":
            for variable in _listed_names(tokens, 1):
                self._define(variable, Role.RANDOM, variable.span.end, end, statement)
        elif keyword == "VAR":
            self._define(
                name, Role.DECISION if is_top else Role.UNKNOWN, name.span.end, end, statement
            )
        elif keyword == "PARAM":
            for size in _listed_names(tokens, 3, alone=True) if "LEFT" in kinds else ():
                if not any(own.end >= size.span.start for own in self._by_name[size.text]):
                    self._define(size, Role.SIZE, size.span.end, end, statement)
            self._define(name, Role.PARAMETER, statement.end + 1, end, statement)
        elif keyword == "LET":
            role = Role.FUNCTION if "OPEN" in kinds else Role.EXPRESSION
            self._define(name, role, statement.end + 1, end, statement)
            for argument in _listed_names(tokens, 3) if role is Role.FUNCTION else ():
                self._define(argument, Role.ARGUMENT, argument.span.end, statement.end, statement)

    def _loops(self, statement: Statement) -> None:
        """A loop's name holds in the innermost brackets around it, or else in its statement."""
        tokens = statement.tokens
        pending: list[tuple[int, list[Token]]] = [(statement.start, [])]

        def close(end: int) -> None:
            start, names = pending.pop()
            for name in names:
                self._define(name, Role.LOOP, start, end, statement)

        for previous, token in zip([tokens[0], *tokens], tokens, strict=False):
            if token.type in OPENERS:
                pending.append((token.span.end, []))
            elif token.type in CLOSERS and len(pending) > 1:
                close(token.span.start)
            elif token.type == "NAME" and previous.type == "FOR":
                pending[-1][1].append(token)
        while pending:
            close(statement.end)

    def _uses(self, tokens: list[Token]) -> None:
        kinds = ["", *(token.type for token in tokens), ""]
        for before, token, after in zip(kinds, tokens, kinds[2:], strict=False):
            if token.type != "NAME" or token.span.start in self.definitions:
                continue
            is_label = after == "COLON" and before in ("", "TO", "COLON") and _opens(tokens, token)
            is_keyword = after == "_EQUALS" and before in ("OPEN", "_COMMA")
            if not (is_label or is_keyword or before == "USING"):
                self.uses[token.span.start] = after == "OPEN"


def _opens(tokens: list[Token], token: Token) -> bool:
    """Whether only `subject to` stands before the token."""
    return token is next(t for t in tokens if t.type not in ("SUBJECT", "TO", "COLON"))


def _listed_names(tokens: list[Token], first: int, alone: bool = False) -> list[Token]:
    """The names that begin the items of a list, or, if `alone`, that are whole items."""
    names, depth = [], 0
    for at in range(first, len(tokens)):
        token, following = tokens[at], [t.type for t in tokens[at + 1 : at + 2]]
        begins = at == first or tokens[at - 1].type == "_COMMA"
        ends = following in ([], ["_COMMA"], ["RIGHT"])
        if token.type == "NAME" and not depth and begins and (ends or not alone):
            names.append(token)
        depth += (token.type in OPENERS) - (token.type in CLOSERS)
        if depth < 0 or not depth and token.type == "_EQUALS":
            break
    return names
