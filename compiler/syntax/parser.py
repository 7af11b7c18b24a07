"""Text to a syntax tree."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, UnexpectedToken
from lark.lexer import Lexer as LarkLexer

from droc import limits
from droc.ir.source import Source
from droc.syntax import tree
from droc.syntax.builder import Builder
from droc.syntax.mistakes import diagnose
from droc.syntax.tokens import Lexer, Token, too_deep

# One level of the tree keeps fewer than ten symbols waiting, so a taller stack is too deep a tree.
_TALLEST_STACK = 10 * limits.NESTING_DEPTH


def parse(text: str, name: str = "<source>") -> tree.Tree:
    """The tree of a model. Its spans refer to the text with line feeds and no byte-order mark."""
    limits.enforce(len(text), limits.SOURCE_CHARACTERS, "characters in a model")
    plain = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return parse_source(Source(name, plain))


def parse_source(source: Source) -> tree.Tree:
    statements = _statements(Lexer(source))
    _enforce_depth(statements)
    return tree.Tree(source, statements)


def _statements(lexer: Lexer) -> tuple[tree.Node, ...]:
    parser: Any = _lark().parse_interactive("")
    stack = parser.parser_state.value_stack
    tokens = lexer.tokens()
    statement: list[Token] = []
    result: tuple[tree.Node, ...] = ()
    for token in tokens:
        try:
            result = parser.feed_token(token)
        except UnexpectedToken as error:
            raise diagnose(statement, token, tokens, lexer.unclosed, error.expected) from None
        if len(stack) > _TALLEST_STACK:
            raise too_deep(token.span)
        if token.type in ("_END", "BEGIN"):
            statement.clear()
        else:
            statement.append(token)
    return result


class _FedByHand(LarkLexer):
    """Keeps Lark from building a lexer of its own."""

    def __init__(self, configuration: object) -> None:
        pass

    def lex(self, *state: object) -> Iterator[Any]:
        return iter(())


@cache
def _lark() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    builder: Any = Builder()
    return Lark(grammar, parser="lalr", lexer=_FedByHand, transformer=builder)


def _enforce_depth(statements: tuple[tree.Node, ...]) -> None:
    level = list(statements)
    for _ in range(limits.NESTING_DEPTH):
        level = _children(level)
        if not level:
            return
    raise too_deep(level[0].span)


def _children(nodes: list[tree.Node]) -> list[tree.Node]:
    parts = [
        getattr(node, field)
        for node in nodes
        if not isinstance(node, tree.Number | tree.Name)
        for field in node.__dataclass_fields__
    ]
    for part in parts:
        if type(part) is tuple:
            parts.extend(part)
    return [part for part in parts if isinstance(part, tree.Node)]
