"""Which column labels a table's rows, and which hold data when the user names none."""

import re
from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np

from droc.data.cells import folded, is_date, is_missing, is_number, number, quoted
from droc.data.dates import COMPACT, are_compact_dates
from droc.ir.errors import DataError
from droc.ir.labels import Names

Column = Callable[[int], Sequence[str]]  # the cells of a column, by its position

_DATE_NAME = re.compile(
    r"(?:.*[ _.-])?(?:dates?|datetime|timestamp|datum|fecha)(?: ?\(.*\))?|date[ _/-]?time"
    r"|(?:(?:fiscal|calendar)[ _])?(?:year|quarter|month|week|day)(?:[ _]end(?:ing|ed)?)?"
    r"|year[ _/-]?month|yyyy[-/]?(?:mm[-/]?(?:dd)?)?|jahr|monat|année|mois|año"
)
_UNNAMED = re.compile(r"|unnamed: 0(?:\.\d+)?")
_LABEL_NAME = re.compile(
    r"|unnamed: 0|name|id|index|label|item|product|asset|ticker|symbol|scenario|region|country"
    r"|time|period"
)
# Headers that may name an asset or a quantity, and the largest date of each kind.
_LARGEST = {"day": 31, "week": 53, "month": 12, "quarter": 4, "year": 99}
_GROUPED = re.compile(r"\d{2,3}(?:\D\d{3}){1,2}")
_TENOR = re.compile(r"\d+ ?[DWMY]")
_COUNTER_NAMES = ("time", "period", "index")
_MEASUREMENT = re.compile(r"\W*\d[\d.,]*(?![\d.,]|st$|nd$|rd$|th$)\D*|[A-Z]{3} \d+[.,]\d+")


def names_date(name: str) -> bool:
    return bool(_DATE_NAME.fullmatch(folded(re.sub(r"(?<=[a-z])(?=Date$)", " ", name))))


def data_columns(
    names: Sequence[str] | None, top: Sequence[str], column: Column, origin: str, way_out: str
) -> Sequence[int]:
    """The columns to read, given the header (if any), the first row and each column's cells."""
    if (width := len(top)) == 1:
        return range(1)
    name, first = names[0] if names else "", column(0)
    verdict = _holds_labels(name if names else None, first)
    if verdict is None:
        shown = quoted(name) if name else 1
        raise DataError(f"{origin}: column {shown} may hold row labels or data", hint=way_out)
    dated = [at for at in range(1, width) if _holds_dates(top[at], column, at)]
    if not verdict and len(dated) <= 1:
        return [at for at in range(width) if at not in dated]
    for at in (at for at in dated if is_number(top[at])):
        raise DataError(
            f"{origin}: column {quoted(names[at]) if names else at + 1} holds dates, "
            "but only one column of labels is left out",
            hint=way_out,
        )
    second = names[1] if names and width > 2 else ""
    if second and _names_labels(second) and _holds_labels(second, column(1)) is not False:
        raise DataError(
            f"{origin}: column {quoted(second)} names a date or an index, "
            "but only one column of labels is left out",
            hint=way_out,
        )
    return range(int(verdict), width)


def label_column(
    names: Sequence[str] | None, top: Sequence[str], column: Column, picked: Sequence[int]
) -> int | None:
    """The column that names the rows: the first if it can, or else one of dates or names."""
    first = None
    if 0 not in picked:
        cells = column(0)
        name = names[0] if names else None
        is_named = name is not None and is_label_name(name)
        first = 0 if is_named or _holds_labels(name, cells) is not False else None
        if first == 0 and len(set(cells[:2])) == len(cells[:2]) and not _counts_rows(cells):
            return 0
    taken = {0, *picked}
    others = [(at, names[at] if names else "") for at in range(len(top)) if at not in taken]
    titled = (at for at, name in others if names_date(name) and _holds_labels(name, column(at)))
    dated = (at for at, _ in others if _holds_dates(top[at], column, at))
    worded = (at for at, name in others if name and is_label_name(name) and _labels(column(at)))
    return next(chain(titled, dated, worded), first)


def row_names(cells: Sequence[str], header: str) -> Names | None:
    """None for the numbers that pandas or R put before rows that have no labels."""
    is_counter = _counts_rows(cells) and (cells[0] == "0" or _UNNAMED.fullmatch(folded(header)))
    return None if is_counter else tuple(cells)


def is_label_name(name: str) -> bool:
    """Whether the name is one that usually stands above a column of row labels."""
    return bool(_LABEL_NAME.fullmatch(folded(name))) or names_date(name)


def _holds_dates(top: str, column: Column, at: int) -> bool:
    """By their look alone. The top cell rules out most columns without reading them."""
    if is_number(top):
        return bool(COMPACT.fullmatch(top)) and are_compact_dates(column(at))
    return is_date(top) and all(map(is_date, column(at)))


def _counts_rows(cells: Sequence[str]) -> bool:
    start = int(cells[0] == "1")
    return all(cell == str(at) for at, cell in enumerate(cells, start))


def _holds_labels(name: str | None, cells: Sequence[str]) -> bool | None:
    """By the header and the values together. None if they may be labels or data."""
    if name is not None and _UNNAMED.fullmatch(folded(name)):
        return True
    if _labels(cells) or are_compact_dates(cells):
        return True
    if name and names_date(name):
        return _fits_calendar(folded(name), cells)
    if _GROUPED.fullmatch(cells[0]) and are_compact_dates([re.sub(r"\D", "", c) for c in cells]):
        return None  # dates that a spreadsheet has formatted as numbers, or amounts
    if all(map(_TENOR.fullmatch, cells)):
        return None if all(cell.endswith("M") for cell in cells) else True
    return None if name and folded(name) in _COUNTER_NAMES and _counts_up(cells) else False


def _fits_calendar(name: str, cells: Sequence[str]) -> bool | None:
    """Whether the numbers under a header such as DAY can be dates, and not prices or returns."""
    found = (number(cell, ".") or number(cell, ",") for cell in cells if is_number(cell))
    values = np.array([value or 0.0 for value in found])
    if not len(values):
        return True
    steps = np.diff(values)
    is_ordered = (steps >= 0).all() or (steps <= 0).all()
    if (values == values.round()).all() and values.min() >= 0:
        is_beyond = values.max() > _LARGEST.get(name, np.inf) and values.min() < 1800
        return None if is_beyond and not is_ordered else True
    if is_ordered and values.min() >= 1000:
        return True  # years or days with a fraction
    # No asset is called "Trade date", and an even step is a clock's.
    is_even = len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0])
    return None if values.min() >= 0 and (name not in _LARGEST or is_even) else False


def _names_labels(name: str) -> bool:
    return bool(_UNNAMED.fullmatch(folded(name))) or names_date(name)


def _labels(cells: Sequence[str]) -> bool:
    """Text or dates. Numbers with a flaw or a unit are not: they must get their error."""
    if any(map(is_number, cells)):
        return False
    return any(
        is_date(cell) or not (is_missing(cell) or _MEASUREMENT.fullmatch(cell))
        for cell in cells
        if cell
    )


def _counts_up(cells: Sequence[str]) -> bool:
    """Whole numbers that rise, by one or on the scale of dates such as 202401."""
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return False
    values = list(map(int, cells))
    steps = {after - before for before, after in zip(values, values[1:], strict=False)}
    return steps == {1} or (min(steps) > 0 and values[0] > 100_000)
