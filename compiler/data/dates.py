"""Row labels as dates. The spelling, and the order of day and month, belong to the column."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from droc.ir.arrays import Array
from droc.ir.labels import Names

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
COMPACT = re.compile(r"(\d{6}|\d{8})(?:[.,]0+)?")  # with the .0 of a column of floats

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, len(name))
}
_ISO = re.compile(r"1111-11(?:-11(?:[ T]11:11(?::11)?)?)?")
_CLOCK = re.compile(
    r"(?:,? +|t)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?"
    r" ?(?:(z|utc|gmt|(?:utc|gmt)?(?=[-+]))(?:([-+])(\d\d?):?(\d\d)?)?|[a-z]{1,3}[sd]?t)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TOKEN = re.compile(r"(\d+)(?:st|nd|rd|th)?|([^\W\d_]+)")
_DIGITS_ALIKE = str.maketrans("0123456789", "1" * 10)
_YEARS = range(1800, 2200)  # of dates that are written as plain numbers
_SECONDS_PER_DAY = 86_400

# Year, month, day, and the months that a period spans; 0 for a day.
_Day = tuple[int, int, int, int]


@dataclass(frozen=True, eq=False)
class Dates:
    """Each row's first and last day on its own clock, its place in time, and its ISO name."""

    first: Array
    last: Array
    instants: Array
    names: Names


def readings(labels: Sequence[str], order: str | None = None) -> dict[str, Dates]:
    """The dates under each order of day, month and year that fits all the labels and differs."""
    if not labels or not is_dated(labels[0]):
        return {}
    if quick := _iso(labels) or _counted(labels):
        return {"ymd": quick}
    split = [_split(label) for label in labels]
    found: dict[str, Dates] = {}
    for each in [order] if order else _orders(split[0][0]):
        dates = _assembled(split, each)
        if dates and not any(dates.names == other.names for other in found.values()):
            found[each] = dates
    return found


def is_dated(label: str, order: str | None = None) -> bool:
    """Whether the label alone can be read as a date."""
    split = [_split(label)]
    return bool(_counted([label])) or any(
        _assembled(split, o) for o in ORDERS if order in (o, None)
    )


def are_compact_dates(cells: Sequence[str]) -> bool:
    """Whether whole numbers are dates by their look alone: 20240229, or 202402 in even steps."""
    if not all(len(cell) == len(cells[0]) and COMPACT.fullmatch(cell) for cell in cells):
        return False
    if (dates := readings(cells, "ymd").get("ymd")) is None:
        return False
    steps = np.diff(dates.first.astype("M8[M]").astype(np.int64))
    # The two ends of a long file are judged together, so one step may be a leap.
    is_even = np.isin(np.abs(steps), (1, 3, 6, 12)).sum() >= max(1, len(steps) // 2)
    return len(dates.names[0]) > len("2024-02") or bool(
        is_even and ((steps > 0).all() or (steps < 0).all())
    )


def _orders(day: str) -> tuple[str, ...]:
    if re.fullmatch(r"\d\d?\. ?\d\d?\. ?\d{2,4}", day):
        return ("dmy",)  # nobody who writes points puts the month first
    return ("dmy", "mdy", "ymd") if re.fullmatch(r"\d\d-\d\d-\d\d", day) else ("dmy", "mdy")


def _iso(labels: Sequence[str]) -> Dates | None:
    """NumPy parses a column of one plain ISO form at once."""
    forms = set("\n".join(labels).translate(_DIGITS_ALIKE).split("\n"))
    if len(forms) > 1 or not _ISO.fullmatch(forms.pop()):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stamps = np.array(labels, dtype="M8")
    except ValueError:
        return None
    if len(labels[0]) > len("2024-01-31"):
        return _of_instants(stamps)
    last = (stamps + 1).astype("M8[D]") - 1
    return Dates(stamps.astype("M8[D]"), last, stamps.astype("M8[ms]"), tuple(labels))


def _counted(labels: Sequence[str]) -> Dates | None:
    """A spreadsheet's count of days, or Unix time in seconds or milliseconds."""
    kinds = (
        (r"[2-6]\d{4}(?:\.\d+)?", "1899-12-30", 1000 * _SECONDS_PER_DAY),
        (r"\d{9,10}(?:\.\d+)?", "1970-01-01", 1000),
        (r"\d{12,13}", "1970-01-01", 1),
    )
    for form, epoch, unit in kinds:
        if all(map(re.compile(form, re.ASCII).fullmatch, labels)):
            elapsed = (np.array(labels, dtype=float) * unit).round().astype("m8[ms]")
            return _of_instants(np.datetime64(epoch) + elapsed)
    return None


def _of_instants(local: Array, offsets: Array | None = None) -> Dates:
    """Midnights are named as days, so that they match the same days in another file."""
    local = local.astype("M8[ms]")
    days, instants = local.astype("M8[D]"), local if offsets is None else local - offsets
    if (days == local).all():
        return Dates(days, days, instants, tuple(np.datetime_as_string(days).tolist()))
    is_whole = (instants == instants.astype("M8[s]")).all()
    names = np.datetime_as_string(
        instants, "s" if is_whole else "ms", "naive" if offsets is None else "UTC"
    )
    return Dates(days, days, instants, tuple(name.replace("T", " ") for name in names.tolist()))


def _split(label: str) -> tuple[str, float, int | None]:
    """The text of the day, the seconds since midnight, and those by which the zone is ahead."""
    if compact := COMPACT.fullmatch(label):
        return compact[1], 0, None
    text = _WEEKDAY.sub("", label.lower())
    if ":" not in text or not (clock := _CLOCK.search(text)):
        return text, 0, None
    hours, minutes, seconds, half, zone, sign, zone_hours, zone_minutes = clock.groups()
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    elapsed = 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))
    ahead = 3600 * int(zone_hours or 0) + 60 * int(zone_minutes or 0)
    return (
        text[: clock.start()],
        elapsed,
        None if zone is None else -ahead if sign == "-" else ahead,
    )


def _assembled(split: Sequence[tuple[str, float, int | None]], order: str) -> Dates | None:
    known: dict[str, _Day] = {}
    for text, _, _ in split:
        if text not in known:
            if (found := _day(text, order)) is None:
                return None
            known[text] = found
    year, month, day, months = np.array([known[text] for text, _, _ in split]).T
    start = (12 * (_with_century(year) - 1970) + month - 1).astype("M8[M]")
    first = start.astype("M8[D]") + (day - 1)
    if (month < 1).any() or (month > 12).any() or (first.astype("M8[M]") != start).any():
        return None
    if not months.any():
        clock = np.array([(seconds, ahead or 0) for _, seconds, ahead in split]).T
        elapsed, offsets = (1000 * clock).round().astype("m8[ms]")
        return _of_instants(first + elapsed, None if split[0][2] is None else offsets)
    last = np.where(months > 0, (start + months).astype("M8[D]") - 1, first)
    return Dates(first, last, first.astype("M8[ms]"), tuple(map(_name, first.tolist(), months)))


def _name(first: date, months: int) -> str:
    forms = {12: "", 3: f"-Q{first.month // 3 + 1}", 1: f"-{first.month:02}"}
    return f"{first.year}{forms[months]}" if months else first.isoformat()


def _with_century(years: Array) -> Array:
    """69 to 99 are of the 1900s, and so are earlier years in a series that runs through 1968."""
    if (years >= 100).any():
        return np.where(years < 100, years + np.where(years < 69, 2000, 1900), years)
    if 68 in years and 69 in years:
        running = np.unwrap(years, period=100).astype(np.int64)
        return np.asarray(running + (2068 - running.max()) // 100 * 100)
    return years + np.where(years < 69, 2000, 1900)


def _day(text: str, order: str) -> _Day | None:
    if len(text) > 40 or not text.isascii() or _TOKEN.sub("", text).strip(" -/.,'"):
        return None
    tokens = [number or word for number, word in _TOKEN.findall(text)]
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    if not numbers or len(words) > 1 or text[0] in "-." or text.startswith("0000"):
        return None
    if not words:
        return _in_numbers(numbers, order, "." in text)
    if max(map(len, numbers)) > 4:
        return None
    if words[0] in _MONTH_NUMBERS and len(numbers) <= 2:
        *day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        parts = int(year), _MONTH_NUMBERS[words[0]], int(day[0]) if day else 1, 0 if day else 1
        return parts if len(year) in (2, 4) else None
    return _period(words[0], *sorted(numbers, key=len)) if len(numbers) == 2 else None


def _period(letter: str, count: str, year: str) -> _Day | None:
    """Such as 2024Q1, 2024M01 or 2024-W05."""
    if len(year) != 4 or letter not in ("q", "m", "w"):
        return None
    if letter != "w":
        months = 3 if letter == "q" else 1
        return int(year), months * (int(count) - 1) + 1, 1, months
    try:
        monday = date.fromisocalendar(int(year), int(count), 1)
    except ValueError:
        return None
    return monday.year, monday.month, monday.day, 0


def _in_numbers(numbers: list[str], order: str, has_point: bool) -> _Day | None:
    lengths = [len(number) for number in numbers]
    if len(numbers) == 1:
        digits = numbers[0]
        if len(digits) not in (4, 6, 8) or int(digits[:4]) not in _YEARS:
            return None
        months = {4: 12, 6: 1, 8: 0}[len(digits)]
        return int(digits[:4]), int(digits[4:6] or 1), int(digits[6:] or 1), months
    if len(numbers) == 2:
        month, year = sorted(numbers, key=len)
        is_fraction = has_point and lengths == [4, 1]  # 1871.1 may be October
        fits = len(year) == 4 and len(month) <= 2 and int(year) in _YEARS and not is_fraction
        return (int(year), int(month), 1, 1) if fits else None
    if len(numbers) > 3:
        return None
    part = dict(zip("ymd" if lengths[0] == 4 else order, numbers, strict=True))
    if len(part["y"]) not in (2, 4) or len(part["m"]) > 2 or len(part["d"]) > 2:
        return None
    return int(part["y"]), int(part["m"]), int(part["d"]), 0
