"""Following the names of entries from declarations through expressions, and indexing by name."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from droc.data.cells import quoted
from droc.frontend.dataflow import descendants
from droc.frontend.sizes import Listing, Size, Sizes, unmatched
from droc.ir.arrays import Shape
from droc.ir.errors import ModelError
from droc.ir.labels import Axes
from droc.ir.model import Model
from droc.syntax import tree

_SAME_AXES = ("cumsum", "sqrtm", "tril", "triu", "sup", "inf", "max", "min")
# Where `axis` stands among the arguments, if it has no keyword.
_AXIS_AT = {"norm": 2, "quantile": 2, "sum_largest": 2}
_SAMPLE_FACTS = ("rows", "empirical", "wasserstein")


class Quoted(str):
    """Text, with where it starts in the model."""

    start: int

    @staticmethod
    def of(node: tree.Text) -> "Quoted":
        text = Quoted(node.value)
        text.start = node.span.start
        return text


class Naming:
    """Values are known by identity, so a name, an argument and a loop's item all keep theirs.

    Expressions are followed only once the model has names, which `is_active` tells.
    """

    def __init__(self, model: Model, is_entrywise: Callable[[str], bool]) -> None:
        self.model, self._is_entrywise = model, is_entrywise
        self.is_active = False
        self._of_nodes: dict[int, Sizes] = {}
        self._scalars: dict[int, Any] = {}  # the last value of each node that is one number
        self._of_values: dict[int, tuple[object, Sizes]] = {}
        self._holders: dict[int, int] = {}  # the value that each name in the text last bound
        self._counts: dict[int, tuple[object, Size]] = {}
        self._declared: dict[str, tuple[Sizes, Axes | None]] = {}
        self._inputs: list[Size] = []

    def of(self, node: tree.Node) -> Sizes:
        """The axes of the node's latest value."""
        return self._of_nodes.get(id(node), ())

    def size(self, count: object, length: int) -> Size:
        """The size that a number stands for."""
        return self._counts.setdefault(id(count), (count, Size(length)))[1]

    def entered(self, axes: Axes, shape: Shape, owner: str) -> Sizes:
        """The axes of an input."""
        sizes = [Size.named(names, n, owner) for names, n in zip(axes, shape, strict=True)]
        self._inputs += sizes
        self.is_active |= any(axes)
        return tuple(sizes)

    def counting(self, count: object, size: Size | None) -> None:
        if size:
            self._counts[id(count)] = count, size

    def bind(self, holder: tree.Node, value: object, sizes: Sizes) -> None:
        """A node holds one value at a time, so that loops and calls take no more memory."""
        if sizes and id(value) not in self._of_values:
            self._of_values.pop(self._holders.get(id(holder), 0), None)
            self._holders[id(holder)] = id(value)
            self._of_values[id(value)] = value, sizes

    def declare(
        self, name: tree.Name, value: object, sizes: Sizes, own: Axes | None = None
    ) -> None:
        """`own` are the names of a parameter's data, where they may differ from its sizes'."""
        self.bind(name, value, sizes)
        self._declared[name.id] = sizes, own

    def rebind(self, name: tree.Name, value: object) -> None:
        self.bind(name, value, self._declared[name.id][0])

    def follow(self, node: tree.Node, value: object) -> None:
        shape = getattr(value, "shape", ())
        if not shape:
            self._of_nodes[id(node)], self._scalars[id(node)] = (), value
            if isinstance(node, tree.Call) and node.function.id == "len" and len(node.args) == 1:
                self.counting(value, next(iter(self.of(node.args[0])), None))
            return
        bound = self._of_values.get(id(value))
        sizes = bound[1] if bound else self._derived(node, shape)
        if len(sizes) != len(shape):
            sizes = (None,) * len(shape)
        self._of_nodes[id(node)] = tuple(
            size if size and size.length == n else None
            for size, n in zip(sizes, shape, strict=True)
        )

    def forward(self, node: tree.Node, sizes: Sizes) -> None:
        """State the axes of an index, a `load` or the call of a model's own function."""
        self._of_nodes[-id(node)] = sizes

    def position(self, node: tree.Index, axis: int, name: Quoted) -> int:
        sizes = self.of(node.target)
        size = sizes[axis] if axis < len(sizes) else None
        at = (size or Size(0)).position(name, node.target.span.excerpt)
        # The interpreter of the tree looks the position up by the place of the text.
        if self.model.loaded.setdefault(name.start, np.asarray(float(at))) != at:
            raise ModelError(
                f"this {quoted(name)} indexes arrays that have it at different positions",
                hint="declare the arrays with one size, so that they are matched by name",
            )
        return at

    def indexed(self, node: tree.Index, subscripts: Sequence[Any], named: Sequence[bool]) -> None:
        sizes = self.of(node.target)
        arrays = [at for at, index in enumerate(subscripts) if isinstance(index, np.ndarray)]
        is_plain = not arrays or len(arrays) == 1 and subscripts[arrays[0]].ndim == 1
        kept = [
            size and size.picked(index, by_name)
            for size, index, by_name in zip(sizes, subscripts, named, strict=False)
            if is_plain and not isinstance(index, int)
        ]
        # NumPy moves an array's axis to the front where a slice parts it from a number.
        is_moved = arrays and len(subscripts) > 2 and any(isinstance(i, int) for i in subscripts)
        self.forward(node, (*kept, *sizes[len(subscripts) :]) if is_plain and not is_moved else ())

    def note_samples(self, block: tree.Random) -> None:
        """A block's samples name its scenarios, and the entries of a variable that has no names."""
        if not self.is_active:
            return
        for node in descendants(block.body):
            law = node.law if isinstance(node, tree.Membership) else node
            if not isinstance(law, tree.Call) or law.function.id not in _SAMPLE_FACTS:
                continue
            pair = (node.target, *law.args) if isinstance(node, tree.Membership) else law.args
            if len(pair) < 2 or not isinstance(pair[0], tree.Name):
                continue
            own, samples = self.of(pair[0]), self.of(pair[1])
            if samples and samples[0] and samples[0].names:
                self.model.scenarios.setdefault(pair[0].id, samples[0].names)
            for size, given in zip(own, samples[1:], strict=False):
                if size and given and not size.listings and size.length == given.length:
                    size.listings = given.listings[:]

    def close(self) -> None:
        """Sizes may get their names after they are used, so the model's are settled last."""
        model = self.model
        for name, (sizes, own) in self._declared.items() if self.is_active else ():
            shared = tuple(size and size.names or None for size in sizes)
            axes = tuple(a or b for a, b in zip(own or shared, shared, strict=True))
            if any(axes):
                model.axes[name] = axes
            for size in sizes:
                if size and len(size.listings) > 1:
                    first, *others = (listing.names for listing in size.listings)
                    model.synonyms[first] = tuple(others)
        for name, value in model.params.items():
            if id(value) in self._counts and (names := self._counts[id(value)][1].names):
                model.sizes[name] = names
        shared_sizes = [size for _, size in self._counts.values()]
        model.warnings += unmatched(shared_sizes + self._inputs) if self.is_active else []
        self.is_active = False
        del self._is_entrywise  # it leads back to the evaluator

    def _derived(self, node: tree.Node, shape: Shape) -> Sizes:
        if (stated := self._of_nodes.pop(-id(node), None)) is not None:
            return stated
        if isinstance(node, tree.Negation | tree.Expectation):
            return self.of(node.operand)
        if isinstance(node, tree.Transpose):
            return self.of(node.operand)[::-1]
        if isinstance(node, tree.Power):
            return _broadcast(self.of(node.base), self.of(node.exponent))
        if isinstance(node, tree.Chain):
            result, *others = map(self.of, node.operands)
            for operator, other in zip(node.operators, others, strict=True):
                result = result[:-1] + other[1:] if operator == "@" else _broadcast(result, other)
            return result
        return self._of_call(node, shape) if isinstance(node, tree.Call) and node.args else ()

    def _of_call(self, node: tree.Call, shape: Shape) -> Sizes:
        name, first = node.function.id, self.of(node.args[0])
        if name == "concat":
            return self._joined(node, shape)
        if not any(map(any, map(self.of, node.args))) or name in ("reshape", "kron"):
            return ()
        if name in ("pct_change", "diff"):
            pairs = zip(first, shape, strict=False)
            return tuple(size and size.picked(slice(size.length - n, None)) for size, n in pairs)
        if name in ("sample_cov", "cov", "outer") or name == "diag" and len(first) == 1:
            return first[-1:] + self.of(node.args[-1])[-1:]
        if name in ("diag", "inv"):
            return first[::-1][: len(shape)]
        is_pairwise = name in ("max", "min") and len(node.args) > 1
        if (
            is_pairwise
            or self._is_entrywise(name)
            or name in _SAME_AXES
            and len(first) == len(shape)
        ):
            result = first
            for arg in node.args[1:]:
                result = _broadcast(result, self.of(arg))
            return result
        if first and (axis := self._axis(node, _AXIS_AT.get(name, 1))) is not None:
            axis %= len(first)
            levels = (None,) * (len(shape) - len(first) + 1) if name == "quantile" else ()
            return (*levels, *first[:axis], *first[axis + 1 :])
        return ()

    def _axis(self, node: tree.Call, place: int) -> int | None:
        given = [value for word, value in node.keywords if word.id == "axis"] or node.args[place:]
        value = self._scalars.get(id(given[0])) if given else None
        return int(value) if isinstance(value, np.ndarray) and np.isfinite(value) else None

    def _joined(self, node: tree.Call, shape: Shape) -> Sizes:
        axis, parts = (self._axis(node, len(node.args)) or 0) % len(shape), map(self.of, node.args)
        whole = [part for part in parts if len(part) == len(shape)]
        result = [next(filter(None, sizes), None) for sizes in zip(*whole, strict=True)]
        if result:
            names = [name for part in whole if (s := part[axis]) for name in s.names or ()]
            # The order of the parts is the model's own choice.
            result[axis] = Size(len(names), [Listing(tuple(names), "`concat`", True, True)])
        return tuple(result)


def _broadcast(a: Sizes, b: Sizes) -> Sizes:
    def merit(size: Size | None) -> tuple[int, bool]:
        return (size.length, bool(size.listings)) if size else (0, False)

    rank = max(len(a), len(b))
    left, right = ((None,) * (rank - len(sizes)) + sizes for sizes in (a, b))
    return tuple(max(pair, key=merit) for pair in zip(left, right, strict=True))
