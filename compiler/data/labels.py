"""Which columns hold data when the user names none: all but a first column of row labels."""

import re
from collections.abc import Sequence

from droc.data.cells import folded, is_date, is_missing, is_number, quoted
from droc.ir.errors import DataError

_DATE_NAME = re.compile(
    r"(?:.*[ _.-])?(?:dates?|datetime|timestamp|datum|fecha)(?: ?\(.*\))?|date[ _/-]?time"
    r"|(?:(?:fiscal|calendar)[ _])?(?:year|quarter|month|week|day)(?:[ _]end(?:ing|ed)?)?"
    r"|year[ _/-]?month|yyyy[-/]?(?:mm[-/]?(?:dd)?)?|jahr|monat|année|mois|año"
)
_UNNAMED = re.compile(r"|unnamed: 0(?:\.\d+)?")
_COUNTER_NAMES = ("time", "period", "index")
_MEASUREMENT = re.compile(r"\W*\d[\d.,]*(?![\d.,]|st$|nd$|rd$|th$)\D*|[A-Z]{3} \d+[.,]\d+")


def names_date(name: str) -> bool:
    return bool(_DATE_NAME.fullmatch(folded(re.sub(r"(?<=[a-z])(?=Date$)", " ", name))))


def data_columns(
    names: Sequence[str] | None, first: Sequence[str], width: int, origin: str, way_out: str
) -> range:
    """The columns to read, given the header (if any) and the cells of the first column."""
    if width == 1:
        return range(1)
    if (names and _names_labels(names[0])) or _labels(first):
        if names and width > 2 and names[1] and _names_labels(names[1]):
            raise DataError(
                f"{origin}: column {quoted(names[1])} names a date or an index, "
                "but only a first column of labels is left out",
                hint=way_out,
            )
        return range(1, width)
    if names and folded(names[0]) in _COUNTER_NAMES and _counts_up(first):
        raise DataError(
            f"{origin}: column {quoted(names[0])} may hold row labels or data", hint=way_out
        )
    return range(width)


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
