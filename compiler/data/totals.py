"""Rows that sum up a table, and are no data."""

import re
from dataclasses import replace

from droc.data.cells import folded, is_date, is_number, is_word, number, quoted
from droc.data.rows import Row, Table
from droc.ir.errors import DataError

_TOTAL = re.compile(
    r"(?:(?:grand |sub[- ]?)?total[se]?|sum|summe|gesamt|somme|suma|totaal|σ)\b ?:?"
)
_MEAN = re.compile(r"(?:mean|average|avg\.?|mittelwert|moyenne) ?:?")
_STATISTIC = re.compile(
    r"(?:median|min(?:imum)?|max(?:imum)?|count|variance|std?\.? ?(?:dev)?\.?"
    r"|standard deviation) ?:?"
)


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(folded(label)))


def is_summary(label: str) -> bool:
    """Whether a row with this label may sum up the rows above it."""
    key = folded(label)
    return bool(_TOTAL.match(key) or _MEAN.fullmatch(key) or _STATISTIC.fullmatch(key))


def without_totals(table: Table) -> Table:
    """The table without its last rows if they sum it up. A total anywhere else is an error."""
    body, end = table.body, len(table.body)
    while end and is_summary(_label(body[end - 1])):
        end -= 1
    if end == 0:  # all rows are named after statistics, so these are the data
        return table
    if end == len(body):
        unlabelled = not body[-1].cell(table.start) and is_date(body[0].cell(table.start))
        end -= unlabelled and end > 2 and _sums_up(body[-1], body[:-1], 1)
    elif not _summaries_start(table, body[end], body[:end]):
        end = len(body)
    for row in body[:end]:
        if not is_number(label := row.cell(table.start)) and is_total(label):
            raise _doubt(table, row, "a total or a row of data")
    return replace(table, body=body[:end])


def _label(row: Row) -> str:
    return next(filter(is_word, row.cells), "")


def _summaries_start(table: Table, row: Row, data: list[Row]) -> bool:
    label = _label(row)
    if label == row.cell(table.start) and not any(is_word(r.cell(table.start)) for r in data):
        return True
    # Among names, "Total" or "Average" may be one more name: its numbers must tell.
    if _TOTAL.match(folded(label)):
        return (len(data) > 1 or is_total(label)) and _sums_up(row, data, 1)
    if _MEAN.fullmatch(folded(label)) and _sums_up(row, data, len(data)):
        raise _doubt(table, row, "the mean of the rows above or a row of data")
    return False


def _sums_up(row: Row, data: list[Row], divisor: int) -> bool:
    """Whether most of the row's numbers are their column's sum over `divisor`, up to rounding."""
    columns = [at for at, cell in enumerate(row.cells) if is_number(cell)]
    agreeing = sum(
        any(_is_sum(row.cells[at], [r.cell(at) for r in data], divisor, mark) for mark in ".,")
        for at in columns
    )
    return 2 * agreeing >= len(columns)


def _is_sum(cell: str, parts: list[str], divisor: int, decimal: str) -> bool:
    stated, values = number(cell, decimal), [number(part, decimal) for part in parts]
    if stated is None or None in values:
        return False
    known = [value for value in values if value is not None]
    return abs(sum(known) / divisor - stated) <= 5e-3 * sum(map(abs, known)) / divisor


def _doubt(table: Table, row: Row, readings: str) -> DataError:
    return DataError(
        f"{table.origin}, row {row.number}: {quoted(_label(row))} may be {readings}",
        hint="delete the row if it sums up others, or give it another label if it is data",
    )
