"""Where the tables of a grid begin and end.

A row that holds a number, a date or a mark for a missing value is data. A row of words is a
title, a header or a note only where its place shows that; anywhere else it stays in its table,
so that its cells get their error.
"""

from dataclasses import dataclass, field

from droc.data.cells import is_date, is_missing, is_number, is_word
from droc.data.headers import holds_values, is_note, is_prose
from droc.data.labels import is_label_name
from droc.data.rows import Row


@dataclass
class Block:
    """The rows of one table, and the rows of words above them."""

    above: list[Row]
    body: list[Row] = field(default_factory=list)

    @property
    def title(self) -> list[str]:
        """The last paragraph above the header, or else the header."""
        rows = self.above
        if len(rows) > 1 and rows[-1].extent >= self.body[0].extent:
            rows = rows[:-1]
        gaps = [at for at in range(1, len(rows)) if rows[at].number > rows[at - 1].number + 1]
        return [row.text for row in rows[max(gaps, default=0) :]]


def find_blocks(rows: list[Row]) -> list[Block]:
    blocks: list[Block] = []
    words: list[Row] = []
    apart = False  # whether a blank row stands between the last data and what followed it
    previous_blank = False
    for row in rows:
        if not row.extent:
            previous_blank = True
            continue
        if not words:
            apart = previous_blank
        previous_blank = False
        if not is_data(row):
            words.append(row)
            continue
        if not blocks or _starts_table(blocks[-1], words, row, apart):
            kept = _stray_rows(blocks[-1], words[:-1], apart) if blocks else 0
            if kept:
                blocks[-1].body += words[:kept]
            blocks.append(Block(words[kept:]))
        else:
            blocks[-1].body += [line for line in words if not _is_comment(line)]
        blocks[-1].body.append(row)
        words = []
    if blocks:
        body = blocks[-1].body
        body += words[: _stray_rows(blocks[-1], words, apart)]
        while len(body) > 1 and _is_sentence(body[-1]) and not is_word(body[0].filled[0]):
            body.pop()
    return _without_preamble(blocks)


def is_data(row: Row) -> bool:
    filled = row.filled
    if is_note(row):
        return False
    if any(map(is_number, filled)):
        return True
    if is_date(filled[0]):
        return len(filled) == 1 or not all(map(is_date, filled))
    return all(map(is_missing, filled[1:] or filled))


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("# ") and len(row.cells) == 1


def _is_sentence(row: Row) -> bool:
    """Whether the row is a note that its own commas cut into cells."""
    first, *rest = row.filled
    worded = is_word(first) and len(first.split()) > 2 and not any(map(is_missing, rest))
    return worded and bool(rest) and not holds_values(row) and sum(map(is_number, rest)) < 2


def _starts_table(last: Block, words: list[Row], row: Row, apart: bool) -> bool:
    if not words:  # a header of numbers, such as years, under the same corner as before
        corner = last.body[0].cell(0)
        return apart and row.cell(0) == corner != last.body[-1].cell(0) and is_label_name(corner)
    if apart:
        return True
    header = words[-1]
    repeated = bool(last.above) and header.filled == last.above[-1].filled
    titled = len(words) > 1 and len(words[-2].filled) == 1 < len(header.filled)
    return repeated or titled or header.extent == row.extent > last.body[-1].extent


def _stray_rows(block: Block, words: list[Row], apart: bool) -> int:
    """1 if the first row of words under a table may be a faulty row of it, and else 0."""
    if not words or is_note(words[0]):
        return 0
    row, last = words[0], block.body[-1]
    if is_prose(row.filled[0]) and (apart or len(row.filled) < len(last.filled)):
        return 0
    if row.filled[0][0].isdigit() and len(row.filled[0].split()) < 3:
        return 1
    if apart:
        return int(len(row.filled) == len(last.filled) > 1 and row.extent == last.extent)
    alone = len(row.filled) == 1 < len(last.filled) and row.cell(last.extent - 1) == ""
    one_padded_word = len(row.cells) > 1 and " " not in row.text
    return int(not alone or one_padded_word or is_word(last.filled[0]))


def _without_preamble(blocks: list[Block]) -> list[Block]:
    """Take lines such as "Returns, 2024" above the first header for part of its title."""
    for at, block in enumerate(blocks[1:], start=1):
        details = blocks[at - 1]
        width = block.body[0].extent
        lines = [*details.above, *details.body]
        headed = details.above and len(details.above[-1].filled) > 1 and details.body[1:]
        named = all(is_word(row.filled[0]) for row in details.body)
        single = len(details.body) == 1 == len(details.body[0].filled)
        if headed or not (named or single) or any(row.extent >= width for row in lines):
            break
        if block.above and block.above[-1].extent >= width:
            above = [row for early in blocks[:at] for row in (*early.above, *early.body)]
            return [Block(above + block.above, block.body), *blocks[at + 1 :]]
    return blocks
