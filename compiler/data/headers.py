"""Which row of a table is its header. Where a row may be a header or data, that is an error."""

import re
from collections.abc import Sequence

from droc.data.cells import folded, is_date, is_missing, is_number, is_word, quoted
from droc.data.labels import names_date
from droc.data.rows import Grid, Row, Table
from droc.ir.errors import DataError

_NOTE = re.compile(
    r"#(?:\s|$|[a-z][\w ]*:)|```|©|copyright\b"
    r"|(?:sources?|notes?|exported|generated|created|updated|quelle)(?: on| at| by)?\s*:",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"|[\[(].*[\])]|in .+|%.*|[$€£¥]|percent|bps?|usd|eur|gbp|chf|jpy|units?|pcs|[km]?[gm]|t"
    r"|[kmg]wh?|s|h|min|°[cf]|(?:day|hour|month|year)s|[ymd]{2,4}(?:[-/.][ymd]{2,4})+",
    re.IGNORECASE,
)
_FLAWED_NUMBER = re.compile(r"\W*\d|.*\d[.,]\d+\W*$|(?:about|approx|ca|circa)\b.*\d", re.IGNORECASE)
_CORNERS = re.compile(
    r"|unnamed: 0|name|id|index|label|item|product|asset|ticker|scenario|region|country|time|period"
)
_PROSE = re.compile(r"(?:\S+\s+){4}\S|.*\w: ")
_YEAR = re.compile(r"(?:19|20)\d\d")


def is_note(row: Row) -> bool:
    """Whether the row is marked as a comment, a source or the like."""
    return bool(_NOTE.match(next(filter(None, row.cells), ""))) and not holds_values(row)


def holds_values(row: Row) -> bool:
    """Whether the row has a number other than a year, which a sentence seldom has as a cell."""
    return any(is_number(cell) and not _YEAR.fullmatch(cell) for cell in row.cells)


def is_prose(cell: str) -> bool:
    """Whether the cell reads as a sentence or a remark, and not as a name."""
    return bool(_PROSE.match(cell))


def is_corner(cell: str) -> bool:
    """Whether the cell is what usually stands above a column of row labels."""
    return bool(_CORNERS.fullmatch(folded(cell))) or names_date(cell)


def headed_table(
    grid: Grid,
    above: list[Row],
    body: list[Row],
    columns: Sequence[str] | None,
    decimal: str | None,
) -> Table:
    """The table of some rows of data, given the rows of words above them."""
    start = min(_indent(row) for row in body)
    header = _named_header(above, body, columns) or _evident_header(grid, above, body, start)
    if header is None:
        _check_decimal_commas(grid, above, body, decimal)
        width = max(row.extent for row in body) - start
        return Table(grid.origin, None, body, start, width)
    below = [row for row in above if row.number > header.number and not _is_units(row)]
    body = [row for row in (*below, *body) if row is not header]
    if body and _is_dashes(body[0], body):
        body = body[1:]
    if not body:
        raise DataError(f"{grid.origin} has a header in row {header.number} but no rows of data")
    names = _names(header)
    if _lacks_corner(header, body):
        names = ["", *names]
    _check_widths(grid, Row(header.number, names), body, decimal)
    start = min(_indent(row) for row in (Row(0, names), *body))
    end = max(row.extent for row in (Row(0, names), *body))
    return Table(grid.origin, names[start:end], body, start, end - start)


def _indent(row: Row) -> int:
    return next((at for at, cell in enumerate(row.cells) if cell), 0)


def _names(row: Row) -> list[str]:
    """The cells, without the comment sign that numpy.savetxt puts before a header."""
    return [re.sub(r"^# *(?=\w)", "", row.cells[0]), *row.cells[1:]]


def _is_units(row: Row) -> bool:
    return all(map(_UNIT.fullmatch, row.cells))


def _is_dashes(row: Row, body: list[Row]) -> bool:
    """Whether the row is like ",-,-" above labelled rows: it says that there are no units."""
    return set(row.filled) == {"-"} and not row.cells[0] and bool(body[-1].cells[0])


def _named_header(above: list[Row], body: list[Row], columns: Sequence[str] | None) -> Row | None:
    """The row that holds all the names that the user asks for."""
    wanted = set(map(folded, columns or ()))
    for row in (*reversed(above), body[0]) if wanted else ():
        if wanted <= set(map(folded, _names(row))):
            return row
    return None


def _evident_header(grid: Grid, above: list[Row], body: list[Row], start: int) -> Row | None:
    first = body[0]
    labelled = is_word(first.cell(start))
    fitting = [row for row in above if _fits(row, first)]
    if len(fitting) > 1 and _is_units(fitting[-1]) and not _is_units(fitting[-2]):
        fitting.pop()
    if not fitting:
        if _numbers_are_header(grid, body, start):
            return first
        if above and labelled and _may_be_label(above[-1], first):
            raise _doubt(grid, above[-1], "a title or a row with empty cells")
        return None
    header = fitting[-1]
    if is_note(header) or (is_corner(header.cell(start)) and header.extent > start + 1):
        return header
    if len(fitting) > 1 and _competes(fitting[-2], header, labelled):
        raise _doubt(grid, header, f"a header or a row of data under row {fitting[-2].number}")
    values = header.filled if is_number(first.cell(start)) else header.filled[1:]
    flawed = [cell for cell in values if _FLAWED_NUMBER.match(cell) and not is_date(cell)]
    lone = len(values) == 1 or all(re.search(r"\d[.,]\d", cell) for cell in values)
    if values and flawed == values and lone:
        raise _doubt(grid, header, "a header or a row of data with a faulty number")
    return header


def _fits(row: Row, first: Row) -> bool:
    """Whether a row of words can be the header of a table with this first row."""
    adjacent = row.number + 1 == first.number
    if is_note(row):
        return adjacent and row.extent == first.extent and not row.text.startswith("```")
    if len(row.filled) == 1:
        return row.extent >= first.extent
    if adjacent:
        return True
    # Whole numbers may be the halves of numbers with decimal commas, under a narrower header.
    halves = all(cell.lstrip("-").isdecimal() for cell in first.filled[1:])
    fits = halves or row.extent >= first.extent - is_word(first.filled[0])
    return fits and not is_prose(row.filled[0])


def _may_be_label(row: Row, first: Row) -> bool:
    padded = len(row.cells) == len(first.cells) and row.number + 1 == first.number
    return padded and not is_note(row) and not is_prose(row.text)


def _competes(upper: Row, header: Row, labelled: bool) -> bool:
    """Whether `upper` may be the true header, and `header` data without one good number."""
    names = upper.cells[1 : upper.extent]
    groups = len(set(names)) < len(names) or "" in names or upper.extent < header.extent
    near = upper.number + 1 == header.number or labelled
    return near and not groups and not is_prose(upper.filled[0])


def _numbers_are_header(grid: Grid, body: list[Row], start: int) -> bool:
    """Whether a first row that holds numbers is a header, as years or 0, 1, 2 can be."""
    first, rest = body[0], body[1:]
    if not rest:
        return False
    corner, *names = cells = first.cells[start : first.extent]
    labels = [row.cell(start) for row in rest]
    if cells == _count(len(cells)) and (names or all(re.search(r"\d[.,]\d", c) for c in labels)):
        raise _doubt(grid, first, "the header that pandas writes or a row of data")
    if not names or not all(names) or is_number(corner) or is_date(corner) or is_missing(corner):
        return False
    years = all(map(_YEAR.fullmatch, names)) and len(set(names)) == len(names)
    worded = any(map(is_word, labels))
    if not corner:
        counted = names == _count(len(names)) or (len(labels) > 2 and labels == _count(len(labels)))
        numbered = all(map(str.isdecimal, labels)) and (counted or years or labels == names)
        return numbered or all(label and not is_number(label) for label in labels)
    if is_corner(corner) and (years or not worded):
        return True
    if is_number(labels[0]) and not any(map(is_number, names)):
        return True  # names such as NA that only look like marks for missing values
    if is_corner(corner) or all(map(is_date, labels)) or (years and _only_years(names, rest)):
        raise _doubt(grid, first, "a header or a row of data")
    return False


def _only_years(names: list[str], rest: list[Row]) -> bool:
    """Whether some years stand out from the rows below, which hold other numbers."""
    return len(names) > 1 and not all(_YEAR.fullmatch(row.filled[-1]) for row in rest)


def _count(size: int) -> list[str]:
    return [str(at) for at in range(size)]


def _doubt(grid: Grid, row: Row, readings: str) -> DataError:
    example = ", ".join(quoted(cell) for cell in row.filled[-2:])
    return DataError(
        f"{grid.origin}, row {row.number}: {quoted(row.text)} may be {readings}",
        hint=f"if it is the header, name its columns, as in `columns = [{example}]`; "
        "if it is data, it must hold numbers and stand under a header of words; "
        "a title needs a blank row under it",
    )


def _lacks_corner(header: Row, body: list[Row]) -> bool:
    """Whether the header has no cell for the column of row labels, as R writes it."""
    if any(len(row.cells) != len(header.cells) + 1 or row.extent <= header.extent for row in body):
        return False
    labels = [row.cells[0] for row in body]
    if is_corner(header.cells[0]) or any(map(is_number, labels)):
        return False
    return all(is_number(cell) for cell in body[0].cells[1 : body[0].extent])


def _check_widths(grid: Grid, header: Row, body: list[Row], decimal: str | None) -> None:
    """A row with a cell too many or too few has its numbers under the wrong names."""
    last_is_numeric = any(is_number(row.cell(header.extent - 1)) for row in body)
    for row in body:
        long = row.extent > header.extent and len(row.cells) > len(header.cells)
        short = len(row.cells) < header.extent and last_is_numeric
        if not (long or short):
            continue
        hint = "mend or delete the row; a title needs a blank row under it"
        if long and grid.delimiter == ",":
            hint = f"a cell with a comma in it needs quotes; {hint}"
            if header.extent == 1 and decimal is None:
                hint = 'if the comma is the decimal mark, add `decimal = ","`; otherwise ' + hint
        column = "" if long else f", so column {quoted(header.cells[row.extent])} is empty"
        raise DataError(
            f"{grid.origin}, row {row.number}: {quoted(row.text)} has "
            f"{row.extent} cell{'s' * (row.extent != 1)}, but the header in row {header.number} "
            f"has {header.extent}{column}",
            hint=hint,
        )


def _check_decimal_commas(
    grid: Grid, above: list[Row], body: list[Row], decimal: str | None
) -> None:
    """Refuse rows like 1,5 where a one-word header or a leading zero suggests one column."""
    if grid.delimiter != "," or not all(is_number(",".join(row.cells)) for row in body):
        return
    split = [row for row in body if row.extent > 1]
    padded = [row for row in split if re.match(r"0\d", row.cells[1])]
    named = bool(above) and len(above[-1].cells) == 1 and not is_note(above[-1])
    named = named and above[-1].number + 1 == body[0].number
    thousands = all(len(row.cells[1].partition(".")[0]) == 3 for row in split)
    if not split or not (named or padded) or (decimal == "." and not thousands):
        return
    row = (padded or split)[0]
    raise DataError(
        f"{grid.origin}, row {row.number}: {quoted(','.join(row.cells))} may be one number or "
        "several columns",
        hint='add `decimal = ","` if the comma is the decimal mark; take it out if it separates '
        "thousands; give each column a header if it separates columns",
    )
