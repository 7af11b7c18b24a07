"""Highlighting through the protocol, for editors that read no TextMate grammar."""

from droc.editor.highlighting import pieces, selected
from droc.editor.positions import Positions

_TYPES = {
    "comment": "comment",
    "string": "string",
    "constant.numeric": "number",
    "constant": "enumMember",
    "storage": "keyword",
    "keyword.operator.word": "keyword",
    "keyword.operator": "operator",
    "keyword": "keyword",
    "support.function": "function",
    "entity.name.function": "function",
    "entity.name.label": "property",
}
LEGEND = list(dict.fromkeys(_TYPES.values()))
_MOST_CHARACTERS = 200_000


def encoded(positions: Positions) -> list[int]:
    """Five numbers for each token, with its place relative to that of the token before."""
    data: list[int] = []
    lines = column = previous = 0
    for _, scope, piece in pieces(positions.text[:_MOST_CHARACTERS]):
        if "\n" in piece:
            lines, column, previous = lines + piece.count("\n"), 0, 0
        width = positions.columns(piece.rpartition("\n")[2])
        if kind := selected(scope, _TYPES):
            data += [lines, column - previous, width, LEGEND.index(kind), 0]
            lines, previous = 0, column
        column += width
    return data
