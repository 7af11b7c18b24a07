"""`param` and `var`: shapes, data and symbols."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from droc import limits
from droc.frontend.calls import call
from droc.frontend.evaluator import Evaluator, placed
from droc.frontend.values import Value, constant, shown, sized, whole
from droc.ir.arrays import Array, Shape
from droc.ir.cones import triangle_index
from droc.ir.errors import DataError, ModelError
from droc.syntax import tree

Loader = Callable[..., Array]


class Declarations:
    """`data` holds the caller's values: arrays, other objects, or paths of files."""

    def __init__(
        self, evaluator: Evaluator, data: Mapping[str, object], folder: Path, loader: Loader | None
    ) -> None:
        self.evaluator, self.data, self.folder = evaluator, data, folder
        self.load_file = loader or _load_file
        evaluator.forms["load"] = self._load

    def param(self, node: tree.Param) -> None:
        evaluator, name = self.evaluator, node.declared.name
        if name.id in self.data:
            value = self._given(node)
        elif node.default is None:
            raise DataError(
                f"`{name.id}` has no default, and no value was given for it",
                name.span,
                f"pass --set {name.id}=VALUE or --data {name.id}=FILE, or data= in Python",
            )
        else:
            with placed(node.default.span):
                value = constant(evaluator.evaluate(node.default), f"the value of `{name.id}`")
        is_table = (
            isinstance(self.data.get(name.id), str | os.PathLike)
            or name.id not in self.data
            and _is_load(node.default)
        )
        if node.declared.shape is not None:
            value = self._fitted(node.declared, value)
        elif is_table and value.ndim == 2:
            value = value.squeeze()
        value = evaluator.matrices.mend(node, value)
        evaluator.declare(name, value)
        evaluator.model.params[name.id] = value
        if name.id in self.data or _is_load(node.default):
            evaluator.model.supplied.add(name.id)

    def shape(self, declared: tree.Declared) -> Shape:
        with placed(declared.span):
            shape = sized([self._size(node) for node in declared.shape or ()])
        if 0 in shape:
            raise ModelError(f"`{declared.name.id}` would have no entries", declared.span)
        return shape

    def symbols_for(self, node: tree.Var, depends: int) -> Array:
        shape, symbols = self.shape(node.declared), self.evaluator.symbols
        count = int(np.prod(shape))
        limits.enforce(count, limits.DECISIONS, "entries of a variable", node.declared.span)
        if "symmetric" not in node.kinds:
            return symbols.allocate(count, depends).reshape(shape)
        if len(shape) != 2 or shape[0] != shape[1]:
            raise ModelError(
                f"a symmetric variable is a square matrix, but has shape {shown(shape)}"
            )
        result: Array = symbols.allocate(shape[0] * (shape[0] + 1) // 2, depends)[
            triangle_index(shape[0])
        ]
        return result

    def _size(self, node: tree.Node) -> int:
        with placed(node.span):
            return whole(self.evaluator.evaluate(node), "a size")

    def _fitted(self, declared: tree.Declared, value: Array) -> Array:
        """The value in the declared shape. Size names not yet declared are bound from it."""
        evaluator, nodes, name = self.evaluator, declared.shape or (), declared.name.id
        given = value.shape
        if len(nodes) == 1 and value.ndim == 2 and 1 in given:
            value = value.ravel()
        if (
            len(nodes) == 2
            and value.ndim == 1
            and isinstance(nodes[1], tree.Number)
            and nodes[1].value == 1
        ):
            value = value[:, None]
        free = [n.id for n in nodes if isinstance(n, tree.Name) and n.id not in evaluator.values]
        if not value.shape and not free:
            return np.full(self.shape(declared), value)
        wanted = f"`{name}` is declared as {declared.span.excerpt}"
        if value.ndim != len(nodes):
            raise DataError(f"{wanted}, but its value has shape {shown(given)}", declared.span)
        for node, length in zip(nodes, value.shape, strict=True):
            if isinstance(node, tree.Name) and node.id not in evaluator.values:
                evaluator.declare(node, np.asarray(float(length)))
                evaluator.model.params[node.id] = np.asarray(float(length))
        shape = self.shape(declared)
        if shape != value.shape:
            hint = "it may need transposing" if shape == value.shape[::-1] else None
            raise DataError(
                f"{wanted}, which is {shown(shape)}, but its value has shape {shown(given)}",
                declared.span,
                hint,
            )
        return value

    def _given(self, node: tree.Param) -> Array:
        from droc.data.objects import as_array

        name = node.declared.name.id
        value = self.data[name]
        if not isinstance(value, str | os.PathLike):
            return as_array(value, name)
        if isinstance(node.default, tree.Call) and _is_load(node.default):
            # The model's choice of columns keeps their order right in another such file.
            chosen = tuple(pair for pair in node.default.keywords if pair[0].id == "columns")
            try:
                return self.load_file(
                    Path(value), **self._options(replace(node.default, keywords=chosen))[1]
                )
            except DataError as error:
                if not chosen:
                    raise
                plain = self.load_file(Path(value))
                self.evaluator.model.warnings.append(
                    f"line {node.span.line}: all the columns are read, in the file's order, "
                    f"since {error.message}"
                )
                return plain
        return self.load_file(Path(value))

    def _load(self, node: tree.Call) -> Value:
        file, options = self._options(node)
        table = self.evaluator.model.loaded[node.span.start] = self.load_file(
            self.folder / file, **options
        )
        return table

    def _options(self, node: tree.Call) -> tuple[str, dict[str, Any]]:
        def value(given: tree.Node) -> object:
            if isinstance(given, tree.ListOf):
                return [value(item) for item in given.items]
            found = self.evaluator.evaluate(given)
            return found if isinstance(found, str) else whole(found, "a position")

        keywords = {name.id: value(given) for name, given in node.keywords}
        result: tuple[str, dict[str, Any]] = call(
            "load", _load_options, None, [value(arg) for arg in node.args], keywords
        )
        return result


def _load_file(path: Path, **options: Any) -> Array:
    from droc.data.files import load_file

    return load_file(path, **options)


def _is_load(node: tree.Node | None) -> bool:
    return isinstance(node, tree.Call) and node.function.id == "load"


def _load_options(
    _: None,
    file: object,
    columns: object = None,
    table: object = None,
    sheet: object = None,
    decimal: object = None,
) -> tuple[str, dict[str, Any]]:
    names = [columns] if isinstance(columns, str) else columns
    if not isinstance(file, str):
        raise ModelError('`load` takes the name of a file, in quotes: load("returns.csv")')
    if names is not None and not (
        isinstance(names, list) and all(isinstance(n, str) for n in names)
    ):
        raise ModelError('`columns` is a list of headers in quotes: columns = ["a", "b"]')
    if isinstance(table, list) or isinstance(sheet, list) or decimal not in (None, ".", ","):
        raise ModelError('`table` and `sheet` take one title or position, and `decimal` "." or ","')
    return file, {"columns": names, "table": table, "sheet": sheet, "decimal": decimal}
