"""The points of a sweep: every combination of the values of some parameters."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Set
from fractions import Fraction
from itertools import islice, product

import numpy as np

from droc import limits
from droc.data.cells import quoted
from droc.data.objects import as_labelled
from droc.data.settings import parse_setting
from droc.ir.arrays import Array
from droc.ir.errors import DataError, LimitError
from droc.ir.labels import Labelled

MOST_POINTS = 100_000
_WHAT = "the points of a sweep"
_FORMS = "write a list (0.05,0.1), FIRST:LAST:COUNT (0:0.1:11), FIRST:LAST:COUNT:log, or files"

Setting = float | Array | Labelled | str  # text is the path of a data file
Point = dict[str, Setting]
Axes = dict[str, list[Setting]]


def axes_of(over: Mapping[str, Iterable[object]]) -> Axes:
    if not isinstance(over, Mapping) or not over:
        raise DataError(
            "`over` maps the names of one or more parameters to their values",
            hint='over={"rho": [0, 0.05, 0.1]}',
        )
    axes = {name: _axis(name, values) for name, values in over.items()}
    limits.enforce(math.prod(map(len, axes.values())), MOST_POINTS, _WHAT)
    return axes


def points_of(axes: Axes) -> list[Point]:
    """The last parameter changes fastest."""
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def setting(value: object, name: str) -> Setting:
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    data = as_labelled(value, name)
    if any(data.axes):
        return data
    return data.values if data.shape else float(data.values)


def without_names(point: Point) -> Point:
    return {k: value.values if isinstance(value, Labelled) else value for k, value in point.items()}


def parse_values(name: str, text: str) -> Iterable[object]:
    """The values that `--over NAME=TEXT` stands for."""
    entries = [entry.strip() for entry in text.split(",")]
    if all(re.search(r"\.[A-Za-z]{2,}$", entry) for entry in entries):
        return entries
    if ":" in text:
        return _range(name, text)
    if re.search(r"\d,0\d", text):
        raise DataError(
            f"{quoted(text)} for `{name}` may be one number or a list",
            hint="write numbers with a decimal point and no separators of thousands",
        )
    values = parse_setting(f"{name}={text.removesuffix(',')},")[1]
    return list(values[0] if len(values) == 1 and values.ndim > 1 else values)


def _axis(name: str, values: Iterable[object]) -> list[Setting]:
    is_list = isinstance(values, Iterable) and getattr(values, "ndim", 1) > 0
    if not is_list or isinstance(values, str | bytes | Mapping | Set):
        raise DataError(f"the values of `{name}` must be a list, not {type(values).__name__}")
    if hasattr(values, "columns"):  # a data frame iterates over its headers
        table = as_labelled(values, name)
        values = (Labelled(row, table.axes[1:]) for row in table.values)
    listed = list(islice(values, MOST_POINTS + 1))
    if not listed:
        raise DataError(f"there are no values of `{name}` to sweep over")
    if len(listed) > MOST_POINTS:
        raise LimitError(f"the limit on {_WHAT} is {MOST_POINTS:,}, and `{name}` has more values")
    return [setting(value, name) for value in listed]


def _range(name: str, text: str) -> list[float]:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) < 3 or parts[3:] not in ([], ["log"]) or not all(parts) or "," in text:
        raise DataError(f"{quoted(text)} for `{name}` is not a range", hint=_FORMS)
    first, last, count = (parse_setting(f"{name}={part}")[1].item() for part in parts[:3])
    if count != int(count) or count < 2:
        raise DataError(
            f"the count in {quoted(text)} must be a whole number, 2 or more",
            hint="a range is FIRST:LAST:COUNT, so 0:0.1:11 goes in steps of 0.01",
        )
    limits.enforce(count, MOST_POINTS, _WHAT)
    if parts[3:]:
        if min(first, last) <= 0:
            raise DataError(f"the ends of the logarithmic range {quoted(text)} must be positive")
        return [float(f"{value:.12g}") for value in np.geomspace(first, last, int(count))]
    # Decimal arithmetic, so that the fourth of 0:1:11 is 0.3 and not 0.30000000000000004.
    start, stop = Fraction(repr(first)), Fraction(repr(last))
    return [float(start + (stop - start) * k / (int(count) - 1)) for k in range(int(count))]
