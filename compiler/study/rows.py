"""The outcomes of a sweep, as rows and columns."""

from collections.abc import Iterator, Sequence
from itertools import product, zip_longest
from typing import Any, overload

import numpy as np

from droc.study.grid import Point, without_names
from droc.study.study import Outcome

Row = dict[str, Any]
Columns = dict[str, list[Any]]


class Rows(Sequence[Row]):
    """One row for each point. A row is a dict, and all have the same keys; None marks a gap."""

    _OWN: tuple[str, ...] = ("status", "objective", "guarantee", "message", "holdout")

    def __init__(self, swept: list[str], results: list[tuple[Point, Outcome]]) -> None:
        self._results = results = [(without_names(point), outcome) for point, outcome in results]
        self.named = False  # whether `flat` gives `x[bonds]` for `x[0]`
        parts = [_parts(point, outcome, self._OWN) for point, outcome in results]
        self.parameters = [_apart(name, "param", self._OWN) for name in swept]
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
        is_named, own = self.named and name in self.decisions, name.removeprefix("var.")
        axes = [each.get("names", {}).get(own) if is_named else None for _, each in self._results]
        cells = [dict(_entries(name, *pair)) for pair in zip(self[name], axes, strict=True)]
        names = dict.fromkeys(entry for cell in cells for entry in cell) or [name]
        return {entry: [cell.get(entry) for cell in cells] for entry in names}


def _parts(point: Point, outcome: Outcome, own: tuple[str, ...]) -> tuple[Row, Row, Row]:
    """A row's point and result, its decisions, and its held-out figures."""
    result: Row = {_apart(name, "param", own): value for name, value in point.items()}
    result |= {name: outcome.get(name) for name in ("status", "objective", "guarantee")}
    result["message"] = _message(outcome)
    decisions = {
        _apart(name, "var", own): _with_arrays(value)
        for name, value in outcome.get("variables", {}).items()
    }
    return result, decisions, _held_out(outcome) if "holdout" in outcome else {}


def _held_out(outcome: Outcome) -> Row:
    evaluation = outcome["holdout"]
    figures = {"holdout.objective": evaluation["objective"]}
    if "reliability" in outcome:
        figures |= {"holdout.stderr": evaluation["stderr"], "reliability": outcome["reliability"]}
    for label, value in evaluation["constraints"].items():
        name, least = f"holdout.{label.replace(' ', '')}", np.array(value["slack"], float).min()
        figures[f"{name}.slack"] = None if np.isnan(least) else float(least)
        if value["share_violated"] is not None:
            figures[f"{name}.broken"] = value["share_violated"]
    return figures


def _apart(name: str, kind: str, own: tuple[str, ...]) -> str:
    return f"{kind}.{name}" if name in own else name


def _message(outcome: Outcome) -> str:
    if error := outcome.get("error"):
        place = f"line {error['line']}: " if error["line"] else ""
        return f"{place}{error['message']}"
    return "; ".join(outcome["warnings"])


def _with_arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_arrays(item) for key, item in value.items()}
    return np.array(value, dtype=float) if isinstance(value, list) else value


def _entries(name: str, value: Any, axes: list[Any] | None) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        yield from _entries(name, value["constant"], axes)
        for variable, slopes in value["coefficients"].items():
            yield from _entries(f"{name}.{variable}", slopes, axes)
    elif isinstance(value, np.ndarray):
        # Repeated names would make two columns one.
        heads = [
            own if own and len(set(own)) == length else range(length)
            for length, own in zip_longest(value.shape, axes or ())
        ]
        for index, entry in zip(product(*heads), value.ravel().tolist(), strict=True):
            yield name + "".join(f"[{at}]" for at in index), entry
    elif value is not None:
        yield name, value
