"""`param` and `var`: shapes, data and symbols."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from droc import limits
from droc.data.cells import quoted
from droc.frontend.evaluator import Evaluator, placed
from droc.frontend.loading import Loader, Loading, is_load
from droc.frontend.sizes import Listing, Size, Sizes
from droc.frontend.values import Value, constant, shown, sized, whole
from droc.ir.arrays import Array, Shape
from droc.ir.cones import triangle_index
from droc.ir.errors import DataError, ModelError
from droc.ir.labels import Axes
from droc.syntax import tree

__all__ = ["Declarations", "Loader"]


class Declarations:
    """`data` holds the caller's values: arrays, other objects, or paths of files."""

    def __init__(
        self, evaluator: Evaluator, data: Mapping[str, object], folder: Path, loader: Loader | None
    ) -> None:
        self.evaluator, self.data = evaluator, data
        self.loading = Loading(evaluator, folder, loader)
        evaluator.forms.update(load=self.loading.load, names=self._names)

    def param(self, node: tree.Param) -> None:
        evaluator, name = self.evaluator, node.declared.name
        value, sizes = self._value(node)
        is_table = (
            isinstance(self.data.get(name.id), str | os.PathLike)
            or name.id not in self.data
            and is_load(node.default)
        )
        own = None
        if node.declared.shape is not None:
            value, sizes = self._fitted(node.declared, value, sizes)
            value, sizes, own = self._matched(node, value, sizes)
        elif is_table and value.ndim == 2:
            sizes = tuple(size for size, n in zip(sizes, value.shape, strict=True) if n != 1)
            value = value.squeeze()
        # Values carry their names by identity, and `param m = n` is a size of its own.
        if value.shape or isinstance(node.default, tree.Name):
            value = value.view()
        value = evaluator.matrices.mend(node, value)
        evaluator.declare(name, value)
        evaluator.naming.declare(name, value, sizes, own)
        evaluator.model.params[name.id] = value
        if name.id in self.data or is_load(node.default):
            evaluator.model.supplied.add(name.id)

    def declare(self, declared: tree.Declared, value: Value) -> None:
        """A decision, an unknown or a random variable, with the names of its sizes."""
        self.evaluator.declare(declared.name, value)
        self.evaluator.naming.declare(declared.name, value, self._sizes(declared))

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

    def _sizes(self, declared: tree.Declared) -> tuple[Size, ...]:
        counts = [self.evaluator.evaluate(node) for node in declared.shape or ()]
        return tuple(self.evaluator.naming.size(n, whole(n, "a size")) for n in counts)

    def _value(self, node: tree.Param) -> tuple[Array, Sizes]:
        name, naming = node.declared.name, self.evaluator.naming
        if name.id in self.data:
            data = self.loading.given(node, self.data[name.id])
            return data.values, naming.entered(data.axes, data.shape, f"`{name.id}`")
        if node.default is None:
            raise DataError(
                f"`{name.id}` has no default, and no value was given for it",
                name.span,
                f"pass --set {name.id}=VALUE or --data {name.id}=FILE, or data= in Python",
            )
        with placed(node.default.span):
            value = constant(self.evaluator.evaluate(node.default), f"the value of `{name.id}`")
        return value, naming.of(node.default) or (None,) * value.ndim

    def _fitted(self, declared: tree.Declared, value: Array, sizes: Sizes) -> tuple[Array, Sizes]:
        """The value in the declared shape. Size names not yet declared are bound from it."""
        evaluator, nodes, name = self.evaluator, declared.shape or (), declared.name.id
        given = value.shape
        if len(nodes) == 1 and value.ndim == 2 and 1 in given:
            is_row = given[1] > 1 or given == (1, 1) and not (sizes[0] and sizes[0].names)
            value, sizes = value.ravel(), (sizes[is_row],)
        if (
            len(nodes) == 2
            and value.ndim == 1
            and isinstance(nodes[1], tree.Number)
            and nodes[1].value == 1
        ):
            value, sizes = value[:, None], (*sizes, None)
        free = [n.id for n in nodes if isinstance(n, tree.Name) and n.id not in evaluator.values]
        if not value.shape and not free:
            return np.full(self.shape(declared), value), (None,) * len(nodes)
        wanted = f"`{name}` is declared as {declared.span.excerpt}"
        if value.ndim != len(nodes):
            raise DataError(f"{wanted}, but its value has shape {shown(given)}", declared.span)
        for node, length in zip(nodes, value.shape, strict=True):
            if isinstance(node, tree.Name) and node.id not in evaluator.values:
                count = evaluator.model.params[node.id] = np.asarray(float(length))
                evaluator.declare(node, count)
        shape = self.shape(declared)
        if shape != value.shape:
            hint = "it may need transposing" if shape == value.shape[::-1] else None
            raise DataError(
                f"{wanted}, which is {shown(shape)}, but its value has shape {shown(given)}",
                declared.span,
                hint,
            )
        return value, sizes

    def _matched(self, node: tree.Param, value: Array, given: Sizes) -> tuple[Array, Sizes, Axes]:
        """The value in the order of its declared sizes, those sizes, and its own names."""
        sizes, model = self._sizes(node.declared), self.evaluator.model
        owner, warnings = f"`{node.declared.name.id}`", list[str]()
        orders: dict[int, Array | None] = {}
        own: list[tuple[str, ...] | None] = [None] * len(sizes)
        for axis, (size, source) in enumerate(zip(sizes, given, strict=True)):
            if source is size:
                orders[axis] = None
            elif source and source.listings:
                part = f"the {('rows', 'columns')[axis]} of " if len(sizes) == 2 else ""
                listing = replace(source.listings[0], owner=part + owner)
                with placed(node.declared.span):
                    orders[axis] = size.admit(listing, warnings)
                source.is_merged = True
                own[axis] = listing.names if listing in size.listings else None
        model.warnings += [f"line {node.span.line}: {warning}" for warning in warnings]
        for axis, size in enumerate(sizes):
            # In a covariance with headers only, the rows are in the order of the columns.
            alike = (order for other, order in orders.items() if sizes[other] is size)
            if (order := orders.get(axis, next(alike, None))) is not None:
                value = value.take(order, axis)
                model.reordered.setdefault(node.span.start, {})[axis] = order
        return value, sizes, tuple(own)

    def _names(self, node: tree.Call) -> Value:
        """`names("a", "b")` is the size 2, with those names."""
        lone = node.args[0] if len(node.args) == 1 else None
        items = lone.items if isinstance(lone, tree.ListOf) else node.args
        given = [self.evaluator.evaluate(item) for item in items]
        names = tuple(str(name) for name in given if isinstance(name, str) and name.strip())
        if node.keywords or not names or len(names) < len(given):
            raise ModelError('`names` takes one or more names in quotes: names("bonds", "stocks")')
        listing = Listing(names, "")
        if repeated := next((n for n in names if len(listing.find(n)) > 1), None):
            raise ModelError(f"the name {quoted(repeated)} is given twice")
        naming, count = self.evaluator.naming, np.asarray(float(len(names)))
        owner = f"`names` on line {node.span.line}"
        naming.counting(count, naming.entered((names,), (len(names),), owner)[0])
        self.evaluator.model.loaded[node.span.start] = count
        return count
