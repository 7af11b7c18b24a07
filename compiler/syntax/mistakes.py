"""What to say when the text leaves the grammar."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from droc.ir.errors import LimitError, ParseError
from droc.syntax import tree
from droc.syntax.habits import OBJECTIVE_HINT, OPERAND_STARTS, WRAP_HINT, Stumble, habit
from droc.syntax.tokens import CLOSER, CONTINUING, RESERVED, Token

_STATEMENT_WORDS = ("PARAM", "VAR", "LET", "RANDOM", "REGIME", "GOAL", "SUBJECT")
_CLOSERS = ("CLOSE", "RIGHT", "FINISH")
_AFTER_A_NAME = ("RELATION", "TIMES", "_POWER", "TRANSPOSE", "COLON", "_EQUALS", "TILDE")
_WANTED = {
    "NUMBER": "an expression",
    "NAME": "a name",
    "TO": "`to`",
    "_EQUALS": "`=`",
    "IN": "`in`",
    "BEGIN": "`{`",
    "OPEN": "`(`",
}
_CLAIMS = (tree.Comparison, tree.Logical, tree.Not, tree.Membership)


def diagnose(
    before: list[Token], token: Token, after: Iterator[Token], unclosed: list[Token], fits: set[str]
) -> ParseError:
    """The error for `token`, which cannot follow the tokens of its statement that came `before`.

    `fits` holds the terminals that could have come instead.
    """
    opener = unclosed[-1] if unclosed else None
    following: list[Token] = []
    with suppress(LimitError):
        following.extend(islice(after, 1))
    at = Stumble(before, token, following[0] if following else token, opener, fits)
    return (
        _bracket(at, chain([token], following, after))
        or _dangling(at)
        or _reserved(at)
        or habit(at)
        or _unexpected(at)
    )


def require_claim(body: tree.Node) -> None:
    """Refuse arithmetic that stands alone as a statement."""
    if isinstance(body, _CLAIMS):
        return
    text = body.span.text
    if re.match(r"(min|max)\b", text):
        hint = OBJECTIVE_HINT
    elif text[0] in "+-−":
        hint = WRAP_HINT
    elif isinstance(body, tree.Call | tree.Name):
        return
    else:
        hint = f"a constraint needs `<=`, `>=` or `==`; {WRAP_HINT}"
    raise ParseError(f"`{body.span.excerpt}` is an expression, not a statement", body.span, hint)


def _bracket(at: Stumble, rest: Iterator[Token]) -> ParseError | None:
    token, opener = at.token, at.opener
    if opener is None:
        if token.type in _CLOSERS:
            return ParseError(f"this `{token.text}` closes nothing", token.span)
        return None
    closer = CLOSER[opener.text]
    never_closed = ParseError(
        f"this `{opener.text}` is never closed", opener.span, f"add the missing `{closer}`"
    )
    if token.type == "$END":
        return never_closed
    if opener.type == "BEGIN":
        stray = token.type in ("CLOSE", "RIGHT")
        return ParseError(f"this `{token.text}` closes nothing", token.span) if stray else None
    if token.text in CLOSER.values() and token.text != closer:
        never_closed.notes.append(f"`{token.text}` comes first, on line {token.span.line}")
        return never_closed
    left_behind = token.type == "_END" or token.span.line > opener.span.line
    return never_closed if left_behind and not _closes(rest, closer) else None


def _closes(rest: Iterator[Token], closer: str) -> bool:
    """Whether the innermost open bracket is closed later in its statement."""
    depth = 1
    with suppress(LimitError):
        for token in rest:
            if token.type in _STATEMENT_WORDS:
                return False
            depth += (token.type in ("OPEN", "LEFT", "BEGIN")) - (token.type in _CLOSERS)
            if depth == 0:
                return token.text == closer
    return False


def _dangling(at: Stumble) -> ParseError | None:
    """A line that ends in an operator runs on into the next statement."""
    previous, token = at.previous, at.token
    if previous is None or previous.type not in CONTINUING:
        return None
    ran_on = token.type in _STATEMENT_WORDS and token.span.line > previous.span.line
    if not ran_on and (token.type != "_END" or at.in_brackets):
        return None
    return ParseError(f"something is missing after `{previous.span.text}`", previous.span)


def _reserved(at: Stumble) -> ParseError | None:
    previous, token = at.previous, at.token
    word = None
    if token.text in RESERVED and "NAME" in at.fits:
        declared = "NUMBER" not in at.fits
        used = at.following.type not in OPERAND_STARTS - {"LEFT"}
        word = token if declared or used else None
    elif previous and previous.text in RESERVED:
        alone = len(at.before) == 1 and token.type in _AFTER_A_NAME and previous.type != "GOAL"
        bare = previous.type in ("FUNCTIONAL", "SYMMETRIC") and at.fits <= {"LEFT", "OPEN"}
        word = previous if alone or (bare and token.text not in ("(", "{")) else None
    if word is None:
        return None
    hint = f"choose another name, such as `{word.span.text}_`"
    if word.type == "FUNCTIONAL":
        hint += "; `E[...]` is an expectation and `P[...]` a probability"
    return ParseError(f"`{word.span.text}` is a reserved word, not a name", word.span, hint)


def _unexpected(at: Stumble) -> ParseError:
    token = at.token
    if token.type == "STRAY":
        code = "" if token.text.isascii() else f" (U+{ord(token.text[0]):04X})"
        return ParseError(f"`{token.span.excerpt}`{code} has no meaning in a model", token.span)
    if at.previous is None:
        return ParseError(f"a statement cannot start with {_shown(token)}", token.span)
    after = f"after `{at.previous.span.excerpt}`"
    return ParseError(f"expected {_wanted(at)} {after}, found {_shown(token)}", token.span)


def _wanted(at: Stumble) -> str:
    first = at.before[0].type
    if at.fits.isdisjoint(["NAME", "NUMBER"]):
        if len(at.before) > 1 and at.before[-2].type == "FOR":
            return "`in`"
        if at.opener and at.in_brackets:
            return f"an operator, a comma or `{CLOSER[at.opener.text]}`"
        if first in ("RANDOM", "REGIME"):
            return "`{`"
        if first == "VAR" and "KIND" in at.fits:
            return "a bound, `integer`, `binary`, `symmetric` or `adapts`"
        if "_END" in at.fits and not (first == "PARAM" and at.is_before("_EQUALS")):
            return "an operator or the end of the statement"
    return next((words for kind, words in _WANTED.items() if kind in at.fits), "something else")


def _shown(token: Token) -> str:
    return {"\n": "the end of the line", "": "the end of the model"}.get(
        token.text, f"`{token.span.excerpt}`"
    )
