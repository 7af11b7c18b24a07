"""The command line's `--set NAME=VALUE`."""

import re

from droc import limits
from droc.data.cells import number, quoted
from droc.data.objects import as_array
from droc.ir.arrays import Array
from droc.ir.errors import DataError

_FORMS = "a value is a number (0.05, 5%, 1/3), a list (1,2,3) or nested lists ([[1,2],[3,4]])"
# Commas that may be decimal marks (0,05) or separate thousands (1,000).
_DOUBTFUL_LIST = re.compile(r"[-+]?(?:\d+,0\d+|0,\d+|[1-9]\d{0,2}(?:,\d{3})*,0\d\d(?:,\d{3})*)%?")


def parse_setting(text: str) -> tuple[str, Array]:
    """The name and the value of `NAME=VALUE`. Nothing in it is run."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (equals and name.isidentifier() and value):
        raise DataError(
            f"{quoted(text)} is not of the form NAME=VALUE", hint="write, say, --set rho=0.05"
        )
    if _DOUBTFUL_LIST.fullmatch(value.partition(".")[0] if value[0] != "0" else value):
        raise DataError(
            f"the value {quoted(value)} of `{name}` may be one number or a list",
            hint="write a number with a decimal point and no commas, and a list in brackets",
        )
    entries = _entries(value, name)
    listed = len(entries) > 1 or value.endswith(",")
    return name, as_array(entries if listed else entries[0], name)


def _entries(value: str, name: str) -> list[object]:
    """The comma-separated entries of the value, each a number or a nested list."""
    open_lists: list[list[object]] = [[]]
    after_entry = False
    for token in filter(None, map(str.strip, re.split(r"([\[\],])", value))):
        if token == "," and after_entry:
            after_entry = False
        elif token == "]" and len(open_lists) > 1:
            closed = open_lists.pop()
            open_lists[-1].append(closed)
            after_entry = True
        elif after_entry or token in ",]":
            raise DataError(f"unexpected {quoted(token)} in the value of `{name}`", hint=_FORMS)
        elif token == "[":
            limits.enforce(len(open_lists), limits.ARRAY_AXES, f"the axes of an array (`{name}`)")
            open_lists.append([])
        else:
            open_lists[-1].append(_fraction(token, name))
            after_entry = True
    if len(open_lists) > 1:
        raise DataError(f"a `[` is never closed in the value of `{name}`", hint=_FORMS)
    return open_lists[0]


def _fraction(token: str, name: str) -> float:
    above, slash, below = (part.strip() for part in token.partition("/"))
    top, bottom = number(above, "."), number(below, ".") if slash else 1.0
    # A cell's spellings "1 000", "(5)" and "5-" would mean something else here.
    if top is None or bottom is None or re.search(r"\d\s+\d|[()]|-$", token):
        raise DataError(f"{quoted(token)} in the value of `{name}` is not a number", hint=_FORMS)
    if bottom == 0:
        raise DataError(f"{quoted(token)} in the value of `{name}` divides by zero")
    return top / bottom
