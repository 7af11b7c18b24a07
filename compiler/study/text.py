"""A sweep's table for the screen."""

from typing import Any

from droc.ir.source import printable
from droc.study.rows import Columns, Rows

_MOST_ENTRIES = 10  # of the decisions, and again of the held-out figures
_LISTED_ROWS = 3
_NOISE = 1e-7


def as_text(table: Rows) -> str:
    columns: Columns = {name: table[name] for name in [*table.parameters, "status", "objective"]}
    if set(table["guarantee"]) - {"exact", None}:
        columns["guarantee"] = table["guarantee"]
    left_out = []
    for names in (table.holdout, table.decisions):
        room = _MOST_ENTRIES
        for name in names:
            entries = table.flat(name)
            if len(entries) > room:
                left_out.append(name)
            else:
                room -= len(entries)
                columns |= _without_noise(entries) if name in table.decisions else entries
    aligned = [_aligned(name, cells) for name, cells in columns.items()]
    lines = ["  ".join(cells).rstrip() for cells in zip(*aligned, strict=True)]
    notes = _messages(table)
    if left_out:
        notes.append(f"not shown, but in CSV and JSON: {', '.join(left_out)}")
    return "\n".join([*lines, *[""] * bool(notes), *map(printable, notes)])


def shown(cell: Any) -> str:
    if cell is None or isinstance(cell, str):
        return printable(cell or "")
    if not getattr(cell, "ndim", 0):
        return f"{cell:.6g}"
    return f"[{', '.join(map(shown, cell[:6]))}{', ...' * (len(cell) > 6)}]"


def _without_noise(entries: Columns) -> Columns:
    """An entry that is solver noise beside the largest of its row shows as 0."""
    rows = zip(*entries.values(), strict=True)
    floors = [_NOISE * max(abs(cell or 0) for cell in row) for row in rows]
    return {
        name: [0 if c and abs(c) < floor else c for c, floor in zip(cells, floors, strict=True)]
        for name, cells in entries.items()
    }


def _aligned(name: str, cells: list[Any]) -> list[str]:
    texts = [printable(name), *map(shown, cells)]
    width = max(map(len, texts))
    is_text = any(isinstance(cell, str) for cell in cells)
    return [text.ljust(width) if is_text else text.rjust(width) for text in texts]


def _messages(table: Rows) -> list[str]:
    """Each message once, with the points that have it."""
    places: dict[tuple[str, str], list[str]] = {}
    for row in table:
        if row["message"]:
            kind = "error" if row["status"] == "error" else "warning"
            point = " ".join(f"{name}={shown(row[name])}" for name in table.parameters)
            places.setdefault((kind, row["message"]), []).append(point)
    return [f"{kind}{_where(at, len(table))}: {text}" for (kind, text), at in places.items()]


def _where(points: list[str], total: int) -> str:
    if points == [""]:  # no parameter varies
        return ""
    if len(points) == total > 1:
        return " at every point"
    more = len(points) - _LISTED_ROWS
    return " at " + ", ".join(points[:_LISTED_ROWS]) + (f" and {more} more" if more > 0 else "")
