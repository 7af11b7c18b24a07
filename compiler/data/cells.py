"""What the text of one cell is: a number, a date, a mark for a missing value, or words."""

import re
import unicodedata
from functools import lru_cache

from droc.ir.source import printable


class Stored(str):
    """A number that a workbook stores as one, so that no decimal mark is in question."""


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    western = rf"[1-9]\d{{0,2}}(?P<mark>[{grouping} '])\d{{3}}(?:(?P=mark)\d{{3}})*"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if grouping == "," else ""
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{decimal}]?\d)(?P<whole>\d*|{western}{indian})"
        rf"(?:[{decimal}](?P<part>\d*))?(?P<exponent>[eE][-+]?\d+)?(?P<suffix> ?%|[kKMB]|bn)?",
        re.ASCII,
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_POWERS = {"%": -2, "k": 3, "K": 3, "M": 6, "B": 9, "bn": 9}
_TENOR = re.compile(r"\W?\d+(?:[kKMB]|bn)")
_PLAIN = re.compile(r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?", re.ASCII)
_SPELLINGS = str.maketrans(dict.fromkeys("−–‒‐", "-") | {"’": "'"})
_CURRENCY = re.compile(r"^([-+]?)[$€£¥₹] ?| ?[$€£¥₹]$")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = (
    r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d)|\d{4}[-/]\d\d?|\d\d?/\d{4}"
    r"|\d{4}[- ]?[qmwh]\d\d?|q[1-4][- ]?\d{4}"
    rf"|(?:\d\d?\.?[- /]?)?{_MONTH}[- /]?(?:\d\d?(?:,? |[-/]))?\d{{2,4}}|\d\d?[- ]{_MONTH}"
    rf"|\d{{4}}[- ]{_MONTH}(?:[- ]\d\d?)?"
)
_CLOCK = r"\d\d?:\d\d[\d:.]*(?: ?[ap]m)?(?: ?(?:z|utc|[-+][\d:]+))?"
_DATE = re.compile(rf"(?:{_DAY})(?:[ t]{_CLOCK})?|{_CLOCK}", re.IGNORECASE)
_MISSING = re.compile(
    r"[-+−]?(?:nan|inf|infinity|∞)|n\.?/?a\.?|<na>|nat|null|none|nil|missing|unknown|tbd"
    r"|true|false|#n/a|#\w[\w/]*[!?]|#{3,}|[-–—.?]+|=.+",
    re.IGNORECASE,
)
_GAP = re.compile(
    r"|[-+−]?nan|n\.?/?[ad]\.?|<na>|nat|null|none|nil|missing|unknown|tbd|(?:bank )?holiday"
    r"|#n/a(?: .*)?|#\w[\w/]*[!?]|[-–—−.?:…]+",
    re.IGNORECASE,
)


def number(cell: str, decimal: str) -> float | None:
    """The cell's value if `decimal` is its decimal mark, or None if it is then no number."""
    if isinstance(cell, Stored) or (decimal == "." and _PLAIN.fullmatch(cell)):
        return float(cell)
    found = _NUMBER[decimal].fullmatch(cell) or _NUMBER[decimal].fullmatch(_respelled(cell))
    if not found:
        return None
    whole = found["whole"].replace(found["mark"] or ",", "")
    digits = f"{found['sign']}0{whole}.{found['part'] or ''}"
    power = _POWERS[found["suffix"].strip()] if found["suffix"] else 0
    if found["exponent"]:
        return None if power > 0 else float(digits + found["exponent"]) / (100 if power else 1)
    # Moving the point rounds once, so that 1.1% is the same float as 0.011.
    return float(f"{digits}e{power}")


def _respelled(cell: str) -> str:
    """The cell in ASCII, without its currency sign, and with a minus in front if negative."""
    if not cell.isascii():
        # Superscripts and fractions are left alone: NFKC would turn 10² into 102.
        cell = "".join(
            c if c.isnumeric() and not c.isdecimal() else unicodedata.normalize("NFKC", c)
            for c in cell
            if unicodedata.category(c) != "Cf"
        ).translate(_SPELLINGS)
    cell = _CURRENCY.sub(r"\1", cell, count=1)
    if cell.startswith("(") and cell.endswith(")"):
        return "-" + _CURRENCY.sub(r"\1", cell[1:-1].strip(), count=1)
    return "-" + cell[:-1] if cell.endswith("-") else cell


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark. 3M alone may as well be a name."""
    return bool(_PLAIN.fullmatch(cell)) or _is_written_number(cell)


@lru_cache(maxsize=1024)
def _is_written_number(cell: str) -> bool:
    is_read = number(cell, ".") is not None or number(cell, ",") is not None
    return is_read and not _TENOR.fullmatch(cell)


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether the cell says that a value is missing or could not be computed."""
    return bool(_MISSING.fullmatch(cell))


def is_gap(cell: str) -> bool:
    """Whether `missing =` covers the cell. It does not cover an infinity, a formula or a slip."""
    return bool(_GAP.fullmatch(cell))


def is_word(cell: str) -> bool:
    return bool(cell) and not (is_number(cell) or is_date(cell) or is_missing(cell))


def folded(name: str) -> str:
    """A name without the letter case and spacing that people do not tell apart."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def quoted(text: str) -> str:
    """A user's text, short and safe enough for a message."""
    return '"' + printable(text if len(text) <= 80 else text[:77] + "...") + '"'
