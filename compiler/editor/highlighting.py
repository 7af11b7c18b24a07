"""The TextMate grammar, applied in Python, so that every highlighter colours alike.

The grammar knows the reserved words, which never change. All else it tells by form: a name before
`(` is a function, whatever the vocabulary holds.
"""

import json
import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import TypeVar

_T = TypeVar("_T")
EXTENSION = Path(__file__).with_name("vscode")


def pieces(text: str) -> Iterator[tuple[int, str, str]]:
    """The offset, scope and text of each piece. What no rule matches has the scope ""."""
    pattern, scopes = _grammar()
    done = 0
    for found in pattern.finditer(text):
        scope, captures = scopes[found.lastindex or 0]
        for group, name in captures or [(0, scope)]:
            start, end = found.span(group)
            if start > done:
                yield done, "", text[done:start]
            yield start, name, text[start:end]
            done = end
    if done < len(text):
        yield done, "", text[done:]


@cache
def _grammar() -> tuple[re.Pattern[str], dict[int, tuple[str, list[tuple[int, str]]]]]:
    """One pattern with a group for each rule; and by that group, the rule's scope and captures."""
    rules = json.loads((EXTENSION / "dro.tmLanguage.json").read_text("utf-8"))["patterns"]
    scopes, group = {}, 1
    for rule in rules:
        captures = [(group + int(k), own["name"]) for k, own in rule.get("captures", {}).items()]
        scopes[group] = rule.get("name", ""), captures
        group += 1 + re.compile(rule["match"]).groups
    return re.compile("|".join(f"({rule['match']})" for rule in rules), re.MULTILINE), scopes


def selected(scope: str, theme: Mapping[str, _T]) -> _T | None:
    """The first entry whose key is a prefix of the scope."""
    return next((own for key, own in theme.items() if scope.startswith(f"{key}.")), None)
