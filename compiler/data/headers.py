"""Which row of a table is its header. Where a row may be a header or data, that is an error."""

import re
from collections.abc import Sequence

from droc.data.cells import folded, is_date, is_gap, is_missing, is_number, is_word, quoted
from droc.data.labels import is_label_name
from droc.data.levels import Levels
from droc.data.rows import Grid, Row, Table
from droc.ir.errors import DataError

_NOTE = re.compile(
    r"#(?:\s|$|[a-z][\w ]*:)|```|©|copyright\b"
    r"|(?:sources?|notes?|exported|generated|created|updated|quelle)(?: on| at| by)?\s*:",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"|[\[(].*[\])]|in .+|%.*|[$€£¥]|percent|bps?|usd|eur|gbp|chf|jpy|units?|pcs|[km]?[gm]|t"
    r"|[kmg]wh?|s|h|min|°[cf]|(?:day|hour|month|year)s|deg.*|k|[mc]m|[hk]?pa|m?bar|[km]?[lv]|pp[mb]|lbs?|ft|mph"
    r"|\w{1,3}/\w{1,3}|[ymd]{2,4}(?:[-/.][ymd]{2,4})+",
    re.IGNORECASE,
)
_UNITS_LABEL = re.compile(r"\W*(?:units?|einheit|unités?)\W*", re.IGNORECASE)
_FLAWED_NUMBER = re.compile(r"\W*\d|.*\d[.,]\d+\W*$|(?:about|approx|ca|circa)\b.*\d", re.IGNORECASE)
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


def headed_table(
    grid: Grid,
    above: list[Row],
    body: list[Row],
    columns: Sequence[str] | None,
    decimal: str | None,
) -> Table:
    """The table of some rows of data, given the rows of words above them."""
    start = min(_indent(row) for row in body)
    if table := _table_under_levels(grid, above, body, columns, decimal):
        return table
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
    if _lacks_corner(header, body, grid.delimiter):
        names = ["", *names]
    _check_widths(grid, Row(header.number, names), body, decimal)
    start = min(_indent(row) for row in (Row(0, names), *body))
    end = max(row.extent for row in (Row(0, names), *body))
    return Table(grid.origin, names[start:end], body, start, end - start)


def _table_under_levels(
    grid: Grid,
    above: list[Row],
    body: list[Row],
    columns: Sequence[str] | None,
    decimal: str | None,
) -> Table | None:
    """The table, if its header has several levels, or has units or the labels' name below it."""
    start = min(map(_indent, body[:2]))
    end = max(row.extent for row in body)
    index = None
    if above and end > start + 1 and above[-1].extent == start + 1 < len(above[-1].cells):
        *above, index = above
    rows: list[Row] = []
    for row in reversed(above):
        is_wide = len(row.cells) >= end >= row.extent > start + 1 and not is_note(row)
        if not is_wide or rows and (row.number + 1 != rows[0].number or is_prose(row.filled[0])):
            break
        rows.insert(0, row)
    if not rows or not _are_levels(rows, index, body, start, columns):
        return None
    cells = [row.cells[start:end] for row in rows]
    full = next(row for row in cells if all(row[1:]))
    for level in cells[: cells.index(full)]:  # a merged cell names the columns to its right too
        for at in range(2, len(level)):
            level[at] = level[at] or level[at - 1]
    levels = Levels(cells, [row[0] for row in cells])
    corners = [index.cell(start)] if index else [row[0] for row in cells]
    corner = next(filter(is_label_name, filter(None, corners)), corners[0])
    names = [corner, *levels.names[1:]]
    if index or not corner:  # either is the mark of row labels
        names[0] = corner if is_label_name(corner) else ""
    _check_widths(grid, Row(rows[-1].number, [""] * start + names), body, decimal)
    return Table(grid.origin, names, body, start, end - start, levels)


def _are_levels(
    rows: list[Row], index: Row | None, body: list[Row], start: int, columns: Sequence[str] | None
) -> bool:
    """Whether rows of words above the data are all header, and none is a title or faulty data."""
    end = max(row.extent for row in rows)
    if end < body[0].extent or not any(all(row.cells[start + 1 : end]) for row in rows):
        return False
    if index:
        return len(rows) > 1 or is_label_name(index.cell(start))
    if len(rows) == 1:
        return False
    *upper, lower = rows
    corner, label = lower.cell(start), body[0].cell(start)
    values = [cell for cell in lower.cells[start + 1 : end] if cell]
    if any(re.search(r"\d[.,]\d|^\W*\d+\W*$", cell) for cell in values):
        return False
    if not corner or _UNITS_LABEL.fullmatch(corner):
        return bool(label) and (not is_number(label) or is_label_name(upper[0].cell(start)))
    names = upper[-1].cells[start + 1 : end]
    if len(set(names)) < len(names) and all(names) and all(values):
        return True
    if is_label_name(corner) and folded(corner) not in ("ticker", "symbol"):
        return False
    if is_date(label) and is_word(corner):
        return is_label_name(upper[0].cell(start)) or is_label_name(corner)
    is_named = _named_header(upper, upper, columns) is not None
    return is_number(label) and (is_named or 2 * sum(map(_is_unit, lower.filled)) > len(values))


def _is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell))


def _indent(row: Row) -> int:
    return next((at for at, cell in enumerate(row.cells) if cell), 0)


def _names(row: Row) -> list[str]:
    """The cells, without the comment sign that numpy.savetxt puts before a header."""
    return [re.sub(r"^# *(?=\w)", "", row.cells[0]), *row.cells[1:]]


def _is_units(row: Row) -> bool:
    return all(map(_UNIT.fullmatch, row.cells))


def _is_dashes(row: Row, body: list[Row]) -> bool:
    """Whether the row is like ",kg,-" above labelled rows, with a dash for no unit."""
    is_units = all(cell == "-" or is_word(cell) for cell in row.filled) and "-" in row.cells
    return is_units and not row.cells[0] and bool(body[-1].cells[0])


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
        is_headed = above and above[-1].number + 1 == first.number and grid.delimiter == " "
        is_numbered = is_headed and _are_row_numbers(body, ",")
        if is_numbered and _lacks_corner(above[-1], body, " "):
            return above[-1]
        if is_numbered and _is_joined_header(above[-1], first):
            raise DataError(
                f"{grid.origin}, row {above[-1].number}: {quoted(above[-1].text)} is one cell, so "
                "it may be a title or the header of numbered rows",
                hint="quote each name on its own; a title needs a blank row under it",
            )
        if above and labelled and _may_be_label(above[-1], first):
            raise _doubt(grid, above[-1], "a title or a row with empty cells")
        return None
    header = fitting[-1]
    if is_note(header) or (is_label_name(header.cell(start)) and header.extent > start + 1):
        return header
    if len(fitting) > 1 and _competes(fitting[-2], header, labelled):
        raise _doubt(grid, header, f"a header or a row of data under row {fitting[-2].number}")
    values = header.filled if is_number(first.cell(start)) else header.filled[1:]
    flawed = [cell for cell in values if _FLAWED_NUMBER.match(cell) and not is_date(cell)]
    lone = len(values) == 1 or all(re.search(r"\d[.,]\d", cell) for cell in values)
    if values and flawed == values and lone:
        raise _doubt(grid, header, "a header or a row of data with a faulty number")
    return header


def _is_joined_header(row: Row, first: Row) -> bool:
    """Whether one cell holds a word for each column but that of the row numbers."""
    return len(row.filled) == 1 and len(row.filled[0].split()) == first.extent - 1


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
    if is_label_name(corner) and (years or not worded):
        return True
    if is_number(labels[0]) and not any(map(is_number, names)):
        return True  # names such as NA that only look like marks for missing values
    if is_label_name(corner) or all(map(is_date, labels)) or (years and _only_years(names, rest)):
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


def _lacks_corner(header: Row, body: list[Row], delimiter: str | None) -> bool:
    """Whether the header has no cell for the column of row labels, as R writes it."""
    if any(len(row.cells) != len(header.cells) + 1 for row in body):
        return False
    if 2 * sum(row.extent > header.extent for row in body) <= len(body):
        return False
    if any(is_number(row.cells[0]) for row in body):
        # Under one name, 1,5 and 2,5 may as well have decimal commas.
        return _are_row_numbers(body, delimiter) and (delimiter != "," or header.extent > 1)
    values = body[0].cells[1 : body[0].extent]
    return not is_label_name(header.cells[0]) and all(is_number(c) or is_gap(c) for c in values)


def _are_row_numbers(body: list[Row], delimiter: str | None) -> bool:
    """R numbers its rows from 1, and keeps those numbers when rows are left out."""
    labels = [row.cells[0] for row in body]
    if not all(map(str.isdecimal, labels)) or len(set(labels)) < len(labels):
        return False
    return delimiter in (" ", "\t") or labels[:2] == ["1", "2"]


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
