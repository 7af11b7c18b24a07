"""What to say of the text under the cursor, in Markdown."""

import re

import numpy as np

from droc.algebra.curvature import curvature
from droc.editor.checking import Checker
from droc.editor.convexity import curvature_in_decisions
from droc.editor.recording import MOST_ROUNDS, Record
from droc.editor.scopes import Role, Scopes
from droc.frontend.values import Compared, Joined
from droc.frontend.vocabulary import vocabulary
from droc.ir.arrays import Array
from droc.ir.atom import AFFINE, CONCAVE, CONVEX, NEITHER
from droc.ir.expr import Expr
from droc.ir.source import Span
from droc.ir.symbols import DECISION, DISTRIBUTION, OUTCOME, Symbols
from droc.syntax.tokens import Token

_CURVATURES = {AFFINE: "affine", CONVEX: "convex", CONCAVE: "concave"}
_VARIABLES = (Role.DECISION, Role.RANDOM, Role.UNKNOWN)
_OPERATORS = ("SIGN", "TIMES", "_POWER", "TRANSPOSE", "OPEN", "CLOSE", "LEFT", "RIGHT")


def hover(scopes: Scopes, offset: int, checked: Checker | None) -> tuple[Span, str] | None:
    """Without `checked`, only what the text and the vocabulary say."""
    if (token := scopes.token_at(offset)) is None:
        return None
    if definition := scopes.definition_of(token):
        role = definition.role
        # The value of a name that is bound again and again is known only where it is used.
        named = (token if role in (Role.LOOP, Role.ARGUMENT) else definition.token).span
        is_used = token is not definition.token or role is not Role.LOOP
        record = checked.records.get((named.start, named.end)) if checked and is_used else None
        if role is Role.FUNCTION:
            record = _innermost(scopes, token, checked)[1]
        facts = _facts(checked, record, with_curvature=role not in _VARIABLES)
        declaration = _code(scopes.declaration(definition).excerpt)
        return token.span, _paragraphs(declaration, "; ".join([role.value, *facts]))
    span, record = _innermost(scopes, token, checked)
    described = "; ".join(_facts(checked, record))
    is_called = token.type in ("FUNCTIONAL", "SYMMETRIC") or scopes.uses.get(token.span.start)
    if is_called and (word := vocabulary().get(token.text)):
        here = described and f"Here: {described}"
        return token.span, _paragraphs(_code(word.signature), escaped(word.summary), here)
    return (span, _paragraphs(_code(span.excerpt), described)) if described else None


def escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>&~]", r"\\\g<0>", text)


def _innermost(scopes: Scopes, token: Token, checked: Checker | None) -> tuple[Span, Record | None]:
    """The expression that a token calls, or whose operator or bracket it is."""
    at = token.span
    places = [
        (start, end)
        for start, end in (checked.records if checked else ())
        if at.end <= end and (start == at.start or start < at.start and token.type in _OPERATORS)
    ]
    if not checked or not places or token.type == "NUMBER":
        return at, None
    place = min(places, key=lambda ends: ends[1] - ends[0])
    return Span(scopes.source, *place), checked.records[place]


def _facts(
    checked: Checker | None, record: Record | None, with_curvature: bool = True
) -> list[str]:
    if checked is None or record is None:
        return []
    if isinstance(record.values[0], Compared | Joined):
        return ["an event"]
    if not record.shapes:
        return []
    shape, *others = record.shapes
    facts = ["its shape varies" if others else f"shape {shape}" if shape else "scalar"]
    exprs = [value for value in record.values if isinstance(value, Expr) and not value.is_constant]
    value = record.values[0]
    if not exprs and not record.is_batch and all(other is value for other in record.values):
        facts += _numbers(value) if isinstance(value, np.ndarray) else []
    elif with_curvature:
        facts += _curvatures(checked.model.symbols, exprs) or ["constant"]
        facts[-1] += f" (in the first {MOST_ROUNDS} rounds)" * (record.rounds > MOST_ROUNDS)
    return facts


def _numbers(value: Array) -> list[str]:
    if not value.size:
        return []
    least, greatest = value.min(), value.max()
    return [f"equal to {least:g}" if least == greatest else f"from {least:g} to {greatest:g}"]


def _curvatures(symbols: Symbols, exprs: list[Expr]) -> list[str]:
    if not exprs:
        return []
    whole, found = Expr.concat(exprs), []
    depends = symbols.varies_with(whole)
    with np.errstate(all="ignore"):
        if depends & DECISION:
            found.append(_worded(curvature_in_decisions(symbols, whole), "the decisions"))
        if depends & DISTRIBUTION:
            found.append("depends on the distribution")
        elif depends & OUTCOME:
            found.append(_worded(curvature(symbols, whole), "the random variables"))
    return found


def _worded(entries: Array, variables: str) -> str:
    if word := _CURVATURES.get(int(np.bitwise_and.reduce(entries, axis=None))):
        return f"{word} in {variables}"
    if (entries != NEITHER).all():
        return f"partly convex and partly concave in {variables}"
    return f"of unknown curvature in {variables}"


def _code(line: str) -> str:
    return f"```dro\n{line}\n```"


def _paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))
