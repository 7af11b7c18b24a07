"""From the bytes of a text file to rows of cells: its encoding, line ends and delimiter."""

import codecs
import csv
import re
from collections.abc import Iterable, Sequence

from droc.data.cells import folded, is_number, quoted
from droc.data.rows import Row
from droc.ir.errors import DataError
from droc.syntax.reading import wide_encoding

_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)),
    "mac-roman",
)
_DELIMITERS = ",;\t|"
_DECLARATION = re.compile(r'"?sep=([^\w"])"?[,;]*', re.IGNORECASE)
_QUOTED_LABEL = re.compile(r'^"[^"]*" ')  # as R writes it
_SAMPLED_LINES = 100
_SAMPLED_CHARACTERS = 500


def decode(content: bytes, origin: str, names: Sequence[str] = ()) -> str:
    """The text, with line feeds for line ends.

    Numbers are the same in every Windows code page, so the page is chosen to fit `names`, the
    headers and titles that the user asks for.
    """
    encoding = wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise DataError(
                f"{origin} is not valid {encoding.upper()} text", hint="save it again as UTF-8"
            ) from None
        text = _in_code_page(content.removeprefix(codecs.BOM_UTF8), names)
    if "\0" in text or content.startswith(b"PK\x03\x04"):
        raise DataError(
            f"{origin} is not a text file",
            hint="give it the extension of its kind (.xlsx, .npy, .npz), or save it as CSV",
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").removesuffix("\x1a")


def _in_code_page(content: bytes, names: Sequence[str]) -> str:
    foreign = [folded(name) for name in names if not name.isascii()]
    for page in _CODE_PAGES if foreign else ():
        text = content.decode(page, "replace")
        searched = folded(text)
        if all(name in searched for name in foreign):
            return text
    return content.decode("cp1252", "replace")


def find_delimiter(lines: Sequence[str], decimal: str | None, origin: str) -> str:
    """The declared delimiter, or else the one that leaves the most digits in numbers."""
    if declared := _DECLARATION.fullmatch(lines[0].strip(" ")):
        return declared[1]
    spread = lines[:: len(lines) // _SAMPLED_LINES + 1]
    sample = [line[:_SAMPLED_CHARACTERS] for line in spread if re.search(r"\d", line)]
    if _spaces_separate(sample, origin):
        return " "
    # A tie is a file like 1,5: two columns, unless the comma is known to be the decimal mark.
    order = _DELIMITERS[1:] + "," if decimal == "," else _DELIMITERS
    present = [d for d in order if d in ",;" or any(d in line for line in sample)]
    return max(present, key=lambda d: sum(_digits_in_numbers(line, d) for line in sample))


def _digits_in_numbers(line: str, delimiter: str) -> int:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return sum(sum(map(str.isdigit, cell)) for cell in cells if is_number(cell.strip()))


def _spaces_separate(sample: Sequence[str], origin: str) -> bool:
    spaced = [
        line.strip()
        for line in sample
        if not re.search(r"[,;\t|]", line)
        and sum(map(is_number, _QUOTED_LABEL.sub("0 ", line).split(" "))) > 1
    ]
    if 2 * len(spaced) <= len(sample):
        return False
    if not all(map(is_number, spaced)):
        return True
    if len({line.strip().count(" ") for line in sample if is_number(line.strip())}) == 1:
        raise DataError(
            f"{origin}: the spaces in {quoted(spaced[0])} may separate columns or thousands",
            hint="put commas between columns, or take the spaces out of the numbers",
        )
    return False


def split_rows(lines: Iterable[str], delimiter: str, origin: str, first: int = 1) -> list[Row]:
    """The rows of some lines, of which the first has the number `first`."""
    lines = list(lines)
    if first == 1 and lines and _DECLARATION.fullmatch(lines[0].strip(" ")):
        lines[0] = ""
    if delimiter == " ":
        lines = [re.sub(r"^# +", "#", line.strip()) for line in lines]
    # A last line of our own shows whether a quote was left open: it would be swallowed.
    fed = [line + "\n" if line.strip(" ") else "" for line in (*lines, "end")]
    reader = csv.reader(fed, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    done = 0
    try:
        for cells in reader:
            if reader.line_num > done + 1 and _swallows_rows(cells, delimiter):
                break
            rows.append(Row(first + done, [cell.strip() for cell in cells]))
            done = reader.line_num
        else:
            if rows[-1].number == first + len(lines):
                return rows[:-1]
            done = rows[-1].number - first
    except csv.Error:
        pass
    raise DataError(
        f"{origin}, row {first + done}: a quote is not closed, or a cell is far too long",
        hint='close the quote; a quote inside a quoted cell is written ""',
    )


def _swallows_rows(cells: Sequence[str], delimiter: str) -> bool:
    """Whether a cell of several lines is in truth rows of data between two stray quotes."""
    for cell in cells:
        for line in cell.split("\n") if "\n" in cell else ():
            if delimiter in line and any(map(is_number, line.split(delimiter)[1:])):
                return True
    return False
