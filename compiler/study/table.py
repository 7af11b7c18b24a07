"""The result of a sweep."""

import csv
import io
import json
import os
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np

from droc.backends.formats.atomic import replacing
from droc.ir.errors import DrocError
from droc.ir.source import printable
from droc.solution import listed
from droc.study.grid import Point
from droc.study.study import Outcome

Row = dict[str, Any]
Columns = dict[str, list[Any]]

_OWN = ("status", "objective", "guarantee", "message", "holdout")
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]")
# A spreadsheet set to split at semicolons would start a cell after one.
_INNER_FORMULA = re.compile(r";(?=[\s\"]*[-=+@＝＋－＠])")


class Table(Sequence[Row]):
    """One row for each point. A row is a dict, and all have the same keys; None marks a gap."""

    def __init__(self, swept: list[str], results: list[tuple[Point, Outcome]]) -> None:
        self._results = results
        parts = [_parts(point, outcome) for point, outcome in results]
        self.parameters = [_apart(name, "param") for name in swept]
        self.decisions = list(dict.fromkeys(name for part in parts for name in part[1]))
        self.holdout = list(dict.fromkeys(name for part in parts for name in part[2]))
        self.columns = [*self.parameters, "status", "objective", *self.holdout, *self.decisions]
        self.columns += ["guarantee", "message"]
        self._rows = [dict.fromkeys(self.columns) | a | b | c for a, b, c in parts]

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, key: int) -> Row: ...
    @overload
    def __getitem__(self, key: slice) -> list[Row]: ...
    @overload
    def __getitem__(self, key: str) -> list[Any]: ...
    def __getitem__(self, key: int | slice | str) -> Any:
        """A row by its position, or a column by its name."""
        if not isinstance(key, str):
            return self._rows[key]
        if key not in self.columns:
            raise KeyError(f"there is no column `{key}`; there are {', '.join(self.columns)}")
        return [row[key] for row in self._rows]

    def flat(self, name: str) -> Columns:
        """A column as columns of single numbers or texts: `x[0]`, `x[1]` and so on for an array."""
        cells = [dict(_entries(name, value)) for value in self[name]]
        names = dict.fromkeys(entry for cell in cells for entry in cell) or [name]
        return {entry: [cell.get(entry) for cell in cells] for entry in names}

    @cached_property
    def _flat(self) -> Columns:
        return {entry: cells for name in self.columns for entry, cells in self.flat(name).items()}

    def to_dict(self) -> dict[str, Any]:
        """What `droc sweep --json` prints: each row is that of `droc solve`, with its point."""
        return {"rows": [{"parameters": listed(at)} | outcome for at, outcome in self._results]}

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """The text, which is also written to `path` if one is given."""
        return _saved(json.dumps(self.to_dict(), allow_nan=False) + "\n", path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The text, which is also written to `path` if one is given."""
        text = io.StringIO()
        rows = [list(self._flat), *zip(*self._flat.values(), strict=True)]
        csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
        return _saved(text.getvalue(), path)

    def to_pandas(self) -> Any:
        try:
            import pandas
        except ImportError:
            raise DrocError("`to_pandas` needs pandas", hint="pip install pandas") from None
        return pandas.DataFrame(self._flat)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the objective and the decisions against the first parameter that varies."""
        from droc.study.plotting import plot

        plot(self, path)

    def __repr__(self) -> str:
        from droc.study.text import as_text

        return as_text(self)


def _parts(point: Point, outcome: Outcome) -> tuple[Row, Row, Row]:
    """A row's point and result, its decisions, and its held-out figures."""
    result: Row = {_apart(name, "param"): value for name, value in point.items()}
    result |= {name: outcome.get(name) for name in ("status", "objective", "guarantee")}
    result["message"] = _message(outcome)
    decisions = {
        _apart(name, "var"): _with_arrays(value)
        for name, value in outcome.get("variables", {}).items()
    }
    return result, decisions, _held_out(outcome["holdout"]) if "holdout" in outcome else {}


def _held_out(evaluation: dict[str, Any]) -> Row:
    figures = {"holdout.objective": evaluation["objective"]}
    for label, value in evaluation["constraints"].items():
        name, least = f"holdout.{label.replace(' ', '')}", np.array(value["slack"], float).min()
        figures[f"{name}.slack"] = None if np.isnan(least) else float(least)
        if value["share_violated"] is not None:
            figures[f"{name}.broken"] = value["share_violated"]
    return figures


def _apart(name: str, kind: str) -> str:
    return f"{kind}.{name}" if name in _OWN else name


def _message(outcome: Outcome) -> str:
    if error := outcome.get("error"):
        place = f"line {error['line']}: " if error["line"] else ""
        return f"{place}{error['message']}"
    return "; ".join(outcome["warnings"])


def _with_arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_arrays(item) for key, item in value.items()}
    return np.array(value, dtype=float) if isinstance(value, list) else value


def _entries(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        yield from _entries(name, value["constant"])
        for variable, slopes in value["coefficients"].items():
            yield from _entries(f"{name}.{variable}", slopes)
    elif isinstance(value, np.ndarray):
        for index, entry in zip(np.ndindex(value.shape), value.ravel().tolist(), strict=True):
            yield name + "".join(f"[{at}]" for at in index), entry
    elif value is not None:
        yield name, value


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    if not isinstance(cell, str):
        return cell
    text = _INNER_FORMULA.sub(";'", printable(cell))
    return "'" + text if _FORMULA.match(text) else text


def _saved(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        with replacing(path) as file:
            # Without the mark, Excel reads a CSV file in the system's own encoding.
            file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
    return text
