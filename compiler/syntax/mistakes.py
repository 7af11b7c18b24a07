"""What to say when the text leaves the grammar."""

from collections.abc import Iterator

from droc.ir.errors import ParseError
from droc.syntax.tokens import Token


def diagnose(
    before: list[Token],
    token: Token,
    after: Iterator[Token],
    unclosed: list[Token],
    expected: set[str],
) -> ParseError:
    return ParseError(f"unexpected `{token.span.excerpt}`", token.span)
