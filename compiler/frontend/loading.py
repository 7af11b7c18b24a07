"""`load(...)`, and the values that the caller gives for parameters."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from droc.data.dates import ORDERS, is_dated
from droc.data.matching import in_order_of
from droc.frontend.calls import call
from droc.frontend.evaluator import Evaluator
from droc.frontend.values import Value, finite, scalar, whole
from droc.ir.arrays import Array
from droc.ir.errors import DrocError, ModelError
from droc.ir.labels import Labelled, Names
from droc.syntax import tree

Loader = Callable[..., Labelled | Array]


class Loading:
    def __init__(self, evaluator: Evaluator, folder: Path, loader: Loader | None) -> None:
        self.evaluator, self.folder, self._loader = evaluator, folder, loader or _read_file

    def load(self, node: tree.Call) -> Value:
        file, options = self._options(node)
        data, naming = self._read(self.folder / file, options), self.evaluator.naming
        self._warn(node, data)
        naming.forward(node, naming.entered(data.axes, data.shape, f"`{Path(file).name}`"))
        self.evaluator.model.loaded[node.span.start] = data.values
        return data.values.view()

    def given(self, node: tree.Param, value: object) -> Labelled:
        """A file takes the options of the default `load`; any table takes that file's order."""
        from droc.data.objects import as_labelled

        default = node.default
        if not isinstance(value, str | os.PathLike):
            data = as_labelled(value, node.declared.name.id)
        elif is_load(default):
            data = self._read(Path(value), self._options(default)[1] | {"inherited": True})
        else:
            data = self._read(Path(value), {})
        self._warn(node, data)
        if is_load(default) and any(data.axes) and not data.is_matched:
            data = _in_order(data, self._names_in(default), node.declared)
        return data

    def _names_in(self, default: tree.Call) -> list[Names]:
        """The model's constants follow the order of its own file, if that can still be read."""
        file, options = self._options(default)
        known = [tuple(options["columns"])] if options["columns"] else []
        with suppress(DrocError):
            axes = self._read(self.folder / file, options).axes
            known += [names for names in axes[::-1] if names and not is_dated(names[0])]
        return known

    def _read(self, path: Path, options: dict[str, Any]) -> Labelled:
        self.evaluator.model.files.append(path)
        found = self._loader(path, **options)
        return found if isinstance(found, Labelled) else Labelled.plain(found)

    def _warn(self, node: tree.Node, data: Labelled) -> None:
        warnings = self.evaluator.model.warnings
        notes = (f"line {node.span.line}: {note}" for note in data.notes)
        warnings += [note for note in notes if note not in warnings]

    def _options(self, node: tree.Call) -> tuple[str, dict[str, Any]]:
        def value(given: tree.Node) -> object:
            if isinstance(given, tree.ListOf):
                return [value(item) for item in given.items]
            found = self.evaluator.evaluate(given)
            return str(found) if isinstance(found, str) else finite(found, "an option of `load`")

        keywords = {name.id: value(given) for name, given in node.keywords}
        result: tuple[str, dict[str, Any]] = call(
            "load", _checked_options, None, [value(arg) for arg in node.args], keywords
        )
        return result


def is_load(node: tree.Node | None) -> TypeGuard[tree.Call]:
    return isinstance(node, tree.Call) and node.function.id == "load"


def _read_file(path: Path, **options: Any) -> Labelled:
    from droc.data.files import read_file

    return read_file(path, **options)


def _in_order(data: Labelled, known: list[Names], declared: tree.Declared) -> Labelled:
    if len(data.shape) == 2 and data.shape[0] == data.shape[1] and not all(data.axes):
        if declared.shape is None:
            return data  # it may be a covariance, whose rows would have to move too
        if len({size.span.text for size in declared.shape}) == 1:
            data = Labelled(data.values, (data.axes[0] or data.axes[1],) * 2)
    for axis in range(len(data.shape)):
        data = in_order_of(data, axis, known) or data
    return data


def _checked_options(
    _: None,
    file: object,
    columns: object = None,
    table: Any = None,
    sheet: Any = None,
    decimal: object = None,
    missing: Any = None,
    codes: Any = None,
    first: Any = None,
    last: Any = None,
    sort: object = None,
    dates: object = None,
) -> tuple[str, dict[str, Any]]:
    names = [columns] if isinstance(columns, str) else columns
    if not isinstance(file, str):
        raise ModelError('`load` takes the name of a file, in quotes: load("returns.csv")')
    if names is not None and not (
        isinstance(names, list) and all(isinstance(n, str) for n in names)
    ):
        raise ModelError('`columns` is a list of headers in quotes: columns = ["a", "b"]')
    return file, {
        "columns": names,
        "table": _title_or_position(table),
        "sheet": _title_or_position(sheet),
        "decimal": _one_of("decimal", decimal, ".", ","),
        "missing": scalar(missing, "`missing`")
        if isinstance(missing, np.ndarray)
        else _one_of("missing", missing, "drop", "previous", more=" or a number"),
        "codes": _codes(codes),
        "first": _date("first", first),
        "last": _date("last", last),
        "sort": _one_of("sort", sort, "ascending", "descending"),
        "dates": _one_of("dates", dates, *ORDERS),
    }


def _title_or_position(given: Any) -> str | int | None:
    if isinstance(given, list):
        raise ModelError("`table` and `sheet` take one title or position")
    return given if given is None or isinstance(given, str) else whole(given, "a position")


def _one_of(option: str, given: object, *choices: str, more: str = "") -> object:
    if given is not None and not (isinstance(given, str) and given in choices):
        listed = " or ".join(f'"{choice}"' for choice in choices)
        raise ModelError(f"`{option}` takes {listed}{more}")
    return given


def _codes(given: Any) -> list[float] | None:
    items = given if isinstance(given, list) else [given]
    if given is not None and not all(isinstance(item, np.ndarray) for item in items):
        raise ModelError("`codes` is a list of numbers: codes = [-99.99, -999]")
    return None if given is None else [code for item in items for code in item.ravel().tolist()]


def _date(option: str, given: Any) -> str | None:
    if isinstance(given, np.ndarray) and not given.shape and given in range(1800, 2200):
        return f"{given:.0f}"
    if given is not None and not isinstance(given, str):
        raise ModelError(f'`{option}` takes a date in quotes: "2015-03-31", "2015-03" or "2015"')
    return given
