"""The rows that `load` keeps, their order, and what fills their gaps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from droc.data.cells import quoted
from droc.data.dates import ORDERS, Dates, is_dated, readings
from droc.ir.arrays import Array, Shape
from droc.ir.errors import DataError
from droc.ir.labels import Labelled

GAP_HINT = 'give `load` the option `missing = "drop"`, `missing = "previous"` or a number'


@dataclass(frozen=True)
class Selection:
    """The options of `load` that bear on rows. `inherited` ones may not suit the file."""

    missing: str | float | None = None
    codes: Sequence[float] = ()
    first: str | None = None
    last: str | None = None
    sort: str | None = None
    dates: str | None = None
    inherited: bool = False

    @property
    def by_date(self) -> list[str]:
        """The options that need dates."""
        return [name for name in ("first", "last", "sort") if getattr(self, name) is not None]


@dataclass(frozen=True, eq=False)
class Source:
    """All that was read, with NaN for each gap. `codes` are those that the file declares."""

    data: Labelled
    origin: str
    place: Callable[[Shape], str]
    gap: Callable[[Shape], DataError]
    codes: Sequence[float] = ()


def select(source: Source, selection: Selection) -> Labelled:
    labels = source.data.axes[0] if source.data.axes else None
    found = readings(labels or (), selection.dates)
    if not found:
        return _undated(source, selection)
    plans = {order: _plan(dates, selection, source.origin) for order, dates in found.items()}
    (rows, in_time), *others = plans.values()
    if not all(np.array_equal(rows, a) and np.array_equal(in_time, b) for a, b in others):
        raise DataError(
            f"{source.origin}: {_doubt(labels or (), found)}, and the rows depend on which",
            hint="say which with " + " or ".join(f'`dates = "{order}"`' for order in found),
        )
    dates = next(iter(found.values()))
    if not len(rows):
        ends = (dates.names[at] for at in (dates.instants.argmin(), dates.instants.argmax()))
        raise DataError(
            f"{source.origin} has no rows between `first` and `last`: its dates run from "
            + " to ".join(ends)
        )
    data = source.data
    if selection.sort is None:
        data = replace(data, notes=data.notes + _falling(source, found, rows))
    if not others:
        data = replace(data, axes=(dates.names, *data.axes[1:]))
    return _completed(replace(source, data=data), selection, rows, in_time)


def _undated(source: Source, selection: Selection) -> Labelled:
    data = source.data
    labels = (data.axes[0] if data.axes else None) or ()
    starts_dated = bool(labels) and is_dated(labels[0])
    needing = selection.by_date
    if selection.missing == "previous" and starts_dated and not labels[0].isdecimal():
        needing.append("missing")
    if needing and starts_dated:
        odd = next((label for label in labels if not is_dated(label, selection.dates)), None)
        fault = "mix several orders of day and month" if odd is None else f"include {quoted(odd)}"
        raise DataError(
            f"`{needing[0]} =` needs dates, but the row labels of {source.origin} {fault}",
            hint="write every date in one way, such as 2024-01-31",
        )
    if needing and not selection.inherited:
        seen = f"its first row label is {quoted(labels[0])}" if labels else "it has no row labels"
        raise DataError(
            f"`{needing[0]} =` needs dates, but {source.origin} has none: {seen}",
            hint="put dates such as 2024-01-31 in the first column, or leave the option out",
        )
    if needing:
        note = f"{source.origin} has no dates, so `{needing[0]} =` is not applied to it"
        source = replace(source, data=replace(data, notes=(*data.notes, note)))
    every = np.arange(len(data.values) if data.shape else 1)
    return _completed(source, selection, every, every)


def _plan(dates: Dates, selection: Selection, origin: str) -> tuple[Array, Array]:
    """The rows to keep, in order; and all rows in the order in which gaps are filled."""
    kept = np.ones(len(dates.names), dtype=bool)
    if selection.first is not None:
        kept &= dates.last >= _limit("first", selection.first).first[0]
    if selection.last is not None:
        kept &= dates.first <= _limit("last", selection.last).last[0]
    every, in_time = np.arange(len(kept)), np.argsort(dates.instants, kind="stable")
    order = {None: every, "ascending": in_time, "descending": in_time[::-1]}[selection.sort]
    return order[kept[order]], in_time if selection.missing == "previous" else every


def _limit(option: str, text: str) -> Dates:
    found = readings([text.strip()]) if ":" not in text else {}
    if len(found) != 1 or text.strip().isdecimal() and len(text.strip()) not in (4, 6, 8):
        raise DataError(
            f"`{option} = {quoted(text)}` is not one day, month or year",
            hint='write it as "2015-03-31", "2015-03" or "2015"',
        )
    return next(iter(found.values()))


def _doubt(labels: Sequence[str], found: dict[str, Dates]) -> str:
    names = zip(labels, *(dates.names for dates in found.values()), strict=True)
    label, *meanings = next(row for row in names if len(set(row[1:])) > 1)
    each = (f"{name} ({ORDERS[order]})" for name, order in zip(meanings, found, strict=True))
    return f"the date {quoted(label)} may be {' or '.join(each)}"


def _falling(source: Source, found: dict[str, Dates], rows: Array) -> tuple[str, ...]:
    """Dates that rise in one reading are taken to rise, unless they fall throughout in another."""
    steps = [np.diff(dates.instants[rows]).astype(np.int64) for dates in found.values()]
    falling = [step for step in steps if (step < 0).any()]
    is_reversed = any((step <= 0).all() for step in falling)
    if len(falling) < len(steps) and not is_reversed:
        return ()
    labels, at = source.data.axes[0] or (), int((falling[0] < 0).argmax())
    doubt = f" in one reading ({_doubt(labels, found)})" if len(falling) < len(steps) else ""
    return (
        f"the dates of {source.origin} fall{doubt}, as from {quoted(labels[rows[at]])} to "
        f"{quoted(labels[rows[at + 1]])}, and the rows are kept in that order; for the oldest "
        'first, sort them, as `load` does with `sort = "ascending"`',
    )


def _completed(source: Source, selection: Selection, rows: Array, in_time: Array) -> Labelled:
    data, missing = source.data, selection.missing
    values = np.atleast_1d(data.values)
    gaps = np.isnan(values)
    for code in (*source.codes, *selection.codes):
        # A code that was stored in single precision is not quite the number as written.
        gaps |= (values == code) | (values == float(np.float32(np.clip(code, -3e38, 3e38))))
    gapped = np.asarray(gaps.reshape(len(gaps), -1).any(axis=1))
    if gapped[rows].any():
        if missing is None or isinstance(missing, str) and not data.shape:
            raise _first_gap(source, gaps, int(rows[gapped[rows]].min()))
        values, kept, note = _filled(values, gaps, missing, rows, in_time)
        if not len(kept):
            raise _nothing_left(source, gaps[rows])
        data = replace(
            data, values=values.reshape(data.shape), notes=(*data.notes, f"{source.origin}: {note}")
        )
        rows = kept
    return data if np.array_equal(rows, np.arange(len(values))) else data.take(rows, 0)


def _filled(
    values: Array, gaps: Array, missing: str | float, rows: Array, in_time: Array
) -> tuple[Array, Array, str]:
    """The values, the rows that are then whole, and what was done."""
    if not isinstance(missing, str):
        note = f"{_counted(int(gaps[rows].sum()), 'gap')} filled with {missing:g}"
        return np.where(gaps, missing, values), rows, note
    table, holes = values.reshape(len(values), -1), gaps.reshape(len(gaps), -1).copy()
    if missing == "previous":
        table = table.copy()
        for column in np.flatnonzero(holes.any(axis=0)):
            known = np.where(holes[in_time, column], -1, np.arange(len(table)))
            before = np.maximum.accumulate(known)
            table[in_time, column] = table[in_time[before], column]
            holes[in_time, column] = before < 0
    kept = rows[~np.asarray(holes.any(axis=1))[rows]]
    filled, dropped = int(gaps[kept].sum()), len(rows) - len(kept)
    reason = "a gap" if missing == "drop" else "a gap and no value before it"
    notes = [
        f"{_counted(filled, 'gap')} filled with the previous value" * bool(filled),
        f"{dropped:,} of {len(rows):,} rows dropped for {reason}" * bool(dropped),
    ]
    return table.reshape(values.shape), kept, ", and ".join(filter(None, notes))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _first_gap(source: Source, gaps: Array, row: int) -> DataError:
    within = np.unravel_index(int(gaps[row].argmax()), gaps.shape[1:])
    index = (row, *map(int, within))[: source.data.values.ndim]
    value = float(source.data.values[index])
    if np.isnan(value):
        return source.gap(index)
    whose = "the file declares" if value in source.codes else "is given"
    return DataError(
        f"{source.place(index)}: {value:g} is a code that {whose} for missing data", hint=GAP_HINT
    )


def _nothing_left(source: Source, gaps: Array) -> DataError:
    names, worst = source.data.axes[-1] if gaps.ndim == 2 else None, gaps.sum(axis=0)
    most = f"; column {quoted(names[worst.argmax()])} has {worst.max():,}" if names else ""
    return DataError(
        f"{source.origin}: no row is left, since all {len(gaps):,} have gaps{most}",
        hint="leave out the columns with the most gaps, with `columns = [...]`",
    )
