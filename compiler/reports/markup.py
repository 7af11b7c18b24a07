"""Building HTML. Whatever is not already `Html` is escaped, so a model's text stays text."""

import html
from collections.abc import Iterable, Sequence

from droc.ir.source import printable

_VOID = ("img", "meta")


class Html(str):
    """Text that is already markup."""


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else _escaped(part) for part in parts))


def tag(element: str, /, *children: str, **attributes: str) -> Html:
    """An attribute `class_` is written `class`, and `http_equiv` is written `http-equiv`."""
    given = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escaped(value)}"'
        for key, value in attributes.items()
    )
    end = "" if element in _VOID else f"</{element}>"
    return Html(f"<{element}{given}>{joined(children)}{end}")


def prose(text: str) -> Html:
    """What stands between backticks is set as code."""
    return joined(tag("code", part) if k % 2 else part for k, part in enumerate(text.split("`")))


def preformatted(text: str, **attributes: str) -> Html:
    return tag("pre", Html("\n".join(map(_escaped, text.split("\n")))), **attributes)


def table(heads: Sequence[str], rows: Iterable[Sequence[str]], **attributes: str) -> Html:
    head = tag("thead", tag("tr", *(tag("th", name) for name in heads)))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", head, tag("tbody", *body), **attributes)


def pairs(rows: Iterable[tuple[str, str]]) -> Html:
    left = "text-align:left"
    cells = (tag("tr", tag("th", a, style=left), tag("td", b, style=left)) for a, b in rows)
    return tag("table", tag("tbody", *cells), class_="pairs")


def _escaped(text: str) -> str:
    return html.escape(printable(text))
