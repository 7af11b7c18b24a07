"""The words that may stand at the cursor."""

import re
from dataclasses import dataclass

from droc.editor.scopes import Role, Scopes
from droc.editor.statements import CLOSERS, OPENERS
from droc.frontend.evaluator import CONSTANTS
from droc.frontend.vocabulary import vocabulary
from droc.syntax.tokens import RESERVED, Token

_BEFORE_A_NEW_NAME = ("PARAM", "VAR", "LET", "RANDOM", "FOR")
_CODE = re.compile(r"""(?:[^#"']|"[^"]*"|'[^']*')*+""")


@dataclass(frozen=True)
class Candidate:
    text: str
    kind: str  # a CompletionItemKind of the protocol
    detail: str | None = None
    documentation: str | None = None


def candidates(scopes: Scopes, offset: int) -> list[Candidate]:
    """The nearest in meaning come first. The editor filters them by what has been typed."""
    text = scopes.source.text
    if not _CODE.fullmatch(text, text.rfind("\n", 0, offset) + 1, offset):
        return []  # in a comment or in quotes
    before = _tokens_before_word(scopes, offset)
    last = before[-1].type if before else ""
    if last in _BEFORE_A_NEW_NAME:
        return []
    if last == "USING":
        from droc.passes.chance.table import USING

        return [Candidate(method, "EnumMember") for method in USING]
    words = vocabulary()
    found = []
    if last in ("OPEN", "_COMMA") and (word := words.get(_called(before))):
        arguments = re.findall(r"\w+", word.signature)[1:]
        found += [Candidate(f"{name} =", "Property", word.signature) for name in arguments]
    own = [
        Candidate(
            name.token.text,
            "Function" if name.role is Role.FUNCTION else "Variable",
            scopes.declaration(name).excerpt,
        )
        for name in scopes.visible(offset)[::-1]
    ]
    found = own + found
    found += [Candidate(name, "Function", *word[:2]) for name, word in words.items()]
    found += [Candidate(name, "Constant") for name in CONSTANTS]
    found += [Candidate(name, "Keyword") for name in RESERVED if name not in words]
    first: dict[tuple[str, str], Candidate] = {}
    for candidate in found:  # an inner name hides an outer one
        first.setdefault((candidate.text, candidate.kind), candidate)
    return list(first.values())


def _tokens_before_word(scopes: Scopes, offset: int) -> list[Token]:
    """Those of the cursor's statement, without the word that is being typed."""
    around = [
        inner
        for own in scopes.statements
        for inner in own.walk()
        if inner.start <= offset <= inner.end and inner.body is None
    ]
    tokens = [token for token in around[-1].tokens if token.span.start < offset] if around else []
    is_typing = tokens and tokens[-1].span.end >= offset and tokens[-1].text.isidentifier()
    return tokens[:-1] if is_typing else tokens


def _called(tokens: list[Token]) -> str:
    """The function whose parenthesis is the innermost open bracket, if there is one."""
    depth = 0
    for at in range(len(tokens) - 1, 0, -1):
        depth += (tokens[at].type in OPENERS) - (tokens[at].type in CLOSERS)
        if depth > 0:
            return tokens[at - 1].text if tokens[at].type == "OPEN" else ""
    return ""
