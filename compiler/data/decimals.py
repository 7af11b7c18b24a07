"""Which of the point and the comma is a table's decimal mark."""

from collections.abc import Iterable, Sequence

from droc.data.cells import Stored, number, quoted
from droc.data.rows import Row, Table
from droc.ir.errors import DataError

# The first cell of each kind: a number only under "." or ",", or one like "1.234" or "1,234".
Evidence = dict[str, tuple[Row, int]]


def decimal_mark(table: Table, picked: Sequence[int], delimiter: str | None) -> str | None:
    """The mark that the cells show, or None if none shows it and the point is safe to take."""
    found = _evidence(table, picked)
    if "." in found and "," in found:
        point, comma = (_described(table, *found[mark]) for mark in ".,")
        raise DataError(
            f"{comma} has a decimal comma, but {point.removeprefix(table.origin + ', ')} "
            "has a decimal point",
            hint="write all numbers with the same decimal mark",
        )
    if "." in found or "," in found:
        return "." if "." in found else ","
    if not found:
        return None
    others = _evidence(table, sorted(set(range(1, table.width)) - set(picked)))
    if ("." in others) != ("," in others):
        return "." if "." in others else ","
    row, at = found.get("1,234") or found["1.234"]
    cell = row.cell(table.start + at)
    if "," not in cell and _point_is_usual(table, picked, delimiter):
        return None
    raise DataError(
        f"{_described(table, row, at)} may be {number(cell, '.'):g} or {number(cell, ','):g}",
        hint='name the decimal mark in `load`: `decimal = "."` for the first, `decimal = ","` '
        "for the second",
    )


def _evidence(table: Table, columns: Iterable[int]) -> Evidence:
    found: Evidence = {}
    for at in columns:
        for row, cell in zip(table.body, table.column(at), strict=True):
            if isinstance(cell, Stored) or not ("," in cell or ("." in cell and "." not in found)):
                continue
            point, comma = number(cell, "."), number(cell, ",")
            if point != comma:
                doubt = "1,234" if "," in cell else "1.234"
                kind = "." if comma is None else "," if point is None else doubt
                found.setdefault(kind, (row, at))
    return found


def _point_is_usual(table: Table, picked: Sequence[int], delimiter: str | None) -> bool:
    """Whether 1.234 is beyond doubt. Semicolons mostly come with points between thousands."""
    if delimiter in (",", " "):
        return True
    if delimiter in (";", None):
        return False
    # Beside 987, the cell 1.234 is as likely to be a whole number.
    columns = (table.column(at) for at in picked)
    return not any(
        any("." in cell for cell in cells) and any("." not in cell for cell in cells)
        for cells in columns
    )


def _described(table: Table, row: Row, at: int) -> str:
    return f"{table.place(row, at)}: {quoted(row.cell(table.start + at))}"
