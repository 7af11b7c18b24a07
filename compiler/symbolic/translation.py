"""From the syntax tree to SymPy, in the user's names and units."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from operator import add, mul, sub, truediv

import numpy as np
import sympy as sp

from droc.frontend.evaluator import Evaluator
from droc.ir.arrays import Array
from droc.ir.errors import DrocError
from droc.ir.model import Model
from droc.symbolic import indexed as ix
from droc.symbolic.indexed import Declined, Formula, Quantity, fresh, length, require, total
from droc.syntax import tree

_MOST_STEPS = 3000  # in writing out one statement; a longer formula is of no use on paper
_OPERATORS = {"+": add, "-": sub, "*": mul, "/": truediv}
# Each functional is a minimum over a threshold t and perhaps a scale u >= 0.
_T, _U = sp.Dummy("t"), sp.Dummy("u")
_ENTRYWISE: dict[str, Callable[..., Formula]] = {
    "abs": ix.Abs,
    "max": ix.Max,
    "min": ix.Min,
    "pos": lambda x: ix.Max(x, 0),
    "neg": lambda x: ix.Max(-x, 0),
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": sp.sqrt,
    "sup": ix.Sup,
    "inf": lambda x: -ix.Sup(-x),
    "CVaR": ix.CVaR,
    "variance": lambda x: ix.Least(ix.Mean((x - _T) ** 2), _T, 0),
    "mad_median": lambda x: ix.Least(ix.Mean(ix.Abs(x - _T)), _T, 0),
    "std": lambda x: ix.Least(ix.Least(_U + ix.Mean((x - _T) ** 2 / _U) / 4, _T, 0), _U, 1),
    "EVaR": lambda x, eps: ix.Least(
        ix.Least(_T - _U * (1 + sp.log(eps)) + ix.Mean(_U * sp.exp((x - _T) / _U)), _T, 0), _U, 1
    ),
}
_REDUCTIONS: dict[str, Callable[[Formula, Formula], Formula]] = {
    "sum": total,
    "mean": lambda a, j: total(a, j) / j.args[1],
    "max": ix.Largest,
    "min": lambda a, j: -ix.Largest(-a, j),
    "sum_squares": lambda a, j: ix.Norm(a, j, 2) ** 2,
}


@dataclass(frozen=True)
class Tensor:
    """`shape` has an index for each axis, and `at` gives the entry at any indices."""

    shape: tuple[Formula, ...]
    at: Callable[..., Formula]

    def generic(self) -> Formula:
        return self.at(*fresh(*self.shape))

    def scalar(self) -> Formula:
        require(all(length(j) == 1 for j in self.shape))
        return self.at(*[sp.S.One] * len(self.shape))

    def reduced(self, how: Callable[[Formula, Formula], Formula], axis: int) -> "Tensor":
        def at(*indices: Formula) -> Formula:
            (j,) = fresh(self.shape[axis])
            return how(self.at(*indices[:axis], j, *indices[axis:]), j)

        return Tensor(self.shape[:axis] + self.shape[axis + 1 :], at)

    def folded(self, how: Callable[[Formula, Formula], Formula]) -> "Tensor":
        return self.reduced(how, len(self.shape) - 1).folded(how) if self.shape else self


Scope = dict[str, Tensor]  # the names of loops and of a function's parameters


def scalar(formula: Formula) -> Tensor:
    return Tensor((), lambda: formula)


def entrywise(function: Callable[..., Formula], *tensors: Tensor) -> Tensor:
    """With NumPy's broadcasting."""
    axes = range(-max(len(t.shape) for t in tensors), 0)
    sizes = ([t.shape[k] for t in tensors if len(t.shape) >= -k] for k in axes)
    shape = [max(own, key=lambda j: (length(j), not j.args[1].is_Number)) for own in sizes]

    def read(tensor: Tensor, indices: tuple[Formula, ...]) -> Formula:
        own = zip(tensor.shape[::-1], shape[::-1], indices[::-1], strict=False)
        return tensor.at(*[j if length(a) == length(b) else sp.S.One for a, b, j in own][::-1])

    return Tensor(tuple(shape), lambda *at: function(*(read(t, at) for t in tensors)))


def product(a: Tensor, b: Tensor) -> Tensor:
    require(len(a.shape) in (1, 2) and len(b.shape) in (1, 2))
    k = len(a.shape) - 1
    return Tensor(a.shape + b.shape[1:], lambda *j: a.at(*j[: k + 1]) * b.at(*j[k:])).reduced(
        total, k
    )


class Translator:
    def __init__(self, model: Model) -> None:
        self.quantities = ix.Quantities()
        self.values: Scope = {}
        self.functions: dict[str, tree.Let] = {}
        self.forms: dict[str, Callable[[tree.Call, Scope], Tensor]] = {}  # these come first
        self.outcomes: set[Formula] = set()
        self.data = Evaluator(Model(model.source, tree=model.tree))  # told of constants alone
        self.data.nodes[tree.Text] = lambda node: model.loaded[node.span.start]  # a name's position
        self.steps = 0
        self._constants: dict[tuple[str, bytes], Tensor] = {}

    def named(self, quantity: Quantity) -> Tensor:
        symbol = self.quantities.add(quantity)
        return Tensor(quantity.shape, lambda *indices: ix.entry(symbol, *indices))

    def constant(self, value: Array, meaning: str, name: str = "", shape: Formula = None) -> Tensor:
        require(np.isfinite(value).all())
        key = name + meaning, value.tobytes()
        if key not in self._constants:
            axes = shape or tuple(self.quantities.index(sp.Integer(n)) for n in value.shape)
            letter = "C" if value.ndim > 1 else "c"
            self._constants[key] = self.named(
                Quantity(name or letter, axes, meaning, value, not name)
            )
        return self._constants[key]

    def number(self, node: tree.Node, scope: Scope) -> Array:
        require(not scope.keys() & re.findall(r"\w+", node.span.text))
        try:
            return np.asarray(self.data.numeric(node))
        except (DrocError, KeyError):  # it has no entry for `E` and `P`
            raise Declined from None

    def exact(self, node: tree.Node, scope: Scope) -> Formula:
        value = self.number(node, scope)
        require(value.size == 1)
        return sp.Rational(repr(float(value.item()))) if np.isfinite(value) else sp.oo

    def looped(self, loops: tuple[tree.Loop, ...], scope: Scope) -> tuple[Scope, list[Formula]]:
        indices: list[Formula] = []
        for loop in loops:
            require(loop.condition is None)
            items = self.tensor(loop.values, scope)
            indices += fresh(items.shape[0])
            row = lambda *rest, at=items.at, j=indices[-1]: at(j, *rest)  # noqa: E731
            scope = scope | {loop.name.id: Tensor(items.shape[1:], row)}
        return scope, indices

    def tensor(self, node: tree.Node, scope: Scope) -> Tensor:
        """A constant that has no formula gets a name, which the legend defines."""
        self._step()
        try:
            found = self._tensor(node, scope)
        except Declined:
            found = self.constant(self.number(node, scope), f"`{node.span.excerpt}`")
        return Tensor(found.shape, lambda *indices: self._step() or found.at(*indices))

    def _step(self) -> int:
        self.steps += 1
        require(self.steps < _MOST_STEPS)
        return 0

    def _tensor(self, node: tree.Node, scope: Scope) -> Tensor:
        match node:
            case tree.Number():
                return scalar(self.exact(node, {}))
            case tree.Text():
                return scalar(sp.Integer(int(self.number(node, {}))))
            case tree.Name(id=name) if name in scope or name in self.values:
                return scope.get(name) or self.values[name]
            case tree.Negation():
                return entrywise(lambda a: -a, self.tensor(node.operand, scope))
            case tree.Chain():
                result, *others = (self.tensor(operand, scope) for operand in node.operands)
                for sign, other in zip(node.operators, others, strict=True):
                    require(sign != "/" or self.quantities.is_data(other.generic()))
                    pair = result, other
                    result = product(*pair) if sign == "@" else entrywise(_OPERATORS[sign], *pair)
                return result
            case tree.Power():
                base, p = self.tensor(node.base, scope), self.exact(node.exponent, scope)
                # An odd or negative power would hide that its base may not be negative.
                require(
                    not p.is_integer
                    or p > 0
                    and p.is_even
                    or self.quantities.is_data(base.generic())
                )
                return entrywise(lambda a: a**p, base)
            case tree.Transpose():
                inner = self.tensor(node.operand, scope)
                return Tensor(inner.shape[::-1], lambda *indices: inner.at(*indices[::-1]))
            case tree.Index():
                return self._indexed(self.tensor(node.target, scope), node.subscripts, scope)
            case tree.Generator(loops=(_,)):
                inside, (j,) = self.looped(node.loops, scope)
                item = self.tensor(node.item, inside)
                return Tensor((j, *item.shape), lambda k, *rest: item.at(*rest).xreplace({j: k}))
            case tree.Expectation(given=None):
                mean = lambda a: ix.Mean(a) if a.has(*self.outcomes) else a  # noqa: E731
                return entrywise(mean, self.tensor(node.operand, scope))
            case tree.Probability(given=None, event=tree.Comparison() as event):
                sides = [self.tensor(side, scope) for side in event.operands]
                gaps = [
                    entrywise(sub, *((a, b) if sign in ("<=", ">") else (b, a)))
                    for a, sign, b in zip(sides, event.relations, sides[1:], strict=False)
                ]
                if event.relations in (("<",), (">",)):
                    return scalar(1 - ix.Chance(gaps[0].scalar()))
                require({*event.relations} <= {"<=", ">="})
                rows = [gap.folded(ix.Largest).scalar() for gap in gaps]
                return scalar(ix.Chance(ix.Max(*rows) if rows[1:] else rows[0]))
            case tree.Call():
                return self._call(node, scope)
        raise Declined

    def _indexed(self, target: Tensor, nodes: tuple[tree.Node, ...], scope: Scope) -> Tensor:
        def position(node: tree.Node, axis: Formula) -> Formula:
            at = self.tensor(node, scope)
            require(not at.shape)
            negative = self.quantities.evaluate(at.at()) < 0
            require(negative.all() or not negative.any())
            require((abs(self.quantities.evaluate(at.at())) <= length(axis)).all())
            return at.at() + (axis.args[1] if negative.all() else 0)

        shape, starts = [], []
        for node, axis in zip(nodes, target.shape, strict=False):
            if isinstance(node, tree.Slice):
                require(node.step is None)
                start = position(node.start, axis) if node.start else sp.S.Zero
                stop = position(node.stop, axis) if node.stop else axis.args[1]
                shape.append(self.quantities.index(stop - start))
                starts.append((start, True))
            else:
                starts.append((position(node, axis), False))

        def at(*indices: Formula) -> Formula:
            rest = iter(indices)
            return target.at(
                *[start + (next(rest) if kept else 1) for start, kept in starts], *rest
            )

        return Tensor((*shape, *target.shape[len(nodes) :]), at)

    def _applied(self, name: str, *args: Tensor) -> Tensor:
        let = self.functions[name]
        return self.tensor(
            let.body, dict(zip((p.id for p in let.parameters or ()), args, strict=True))
        )

    def _call(self, node: tree.Call, scope: Scope) -> Tensor:
        name, options = node.function.id, {key.id: value for key, value in node.keywords}
        if name in self.functions:
            require(self.functions[name].span.end <= node.span.start)  # else the built-in is meant
            return self._applied(name, *(self.tensor(arg, scope) for arg in node.args))
        if name in self.forms:
            return self.forms[name](node, scope)
        require(node.args)
        first, rest = self.tensor(node.args[0], scope), node.args[1:]
        how = None if rest else _REDUCTIONS.get(name)
        if name == "norm" and len(rest) < 2:
            given = rest[0] if rest else options.pop("p", None)
            p = self.exact(given, scope) if given else 2
            how = lambda a, j: ix.Norm(a, j, p)  # noqa: E731
        if how and options.keys() <= {"axis"}:
            if options:
                return first.reduced(
                    how, int(self.exact(options["axis"], scope)) % len(first.shape)
                )
            if isinstance(node.args[0], tree.Generator) and not node.args[0].listed:
                require(name in ("sum", "mean", "max", "min") or len(first.shape) == 1)
                return first.reduced(how, 0)
            require(name not in ("norm", "sum_squares") or len(first.shape) == 1)
            return first.folded(how)
        require(not options)
        if name == "OCE":
            utility = self._applied(rest[0].span.text, entrywise(lambda a: a - _T, first))
            return entrywise(lambda a: ix.Least(_T + ix.Mean(a), _T, 0), utility)
        args = [first, *(self.tensor(arg, scope) for arg in rest)]
        match name, args:
            case "range", [_] | [_, _]:
                start = first.scalar() if rest else 0
                size = args[-1].scalar() - start
                return Tensor((self.quantities.index(size),), lambda j: start + j - 1)
            case "cumsum", [Tensor(shape=(j,))]:
                ones = "ones on and below the diagonal"
                require(length(j) <= 2000)
                return product(self.constant(np.tri(length(j)), ones, "", (j, j)), first)
            case "trace", [Tensor(shape=(j, _))]:
                return Tensor((j,), lambda k: first.at(k, k)).reduced(total, 0)
            case "quad_form", [Tensor(shape=(_,)), matrix]:
                if not first.generic().has(*self.outcomes):
                    return product(first, product(matrix, first))
                values, vectors = np.linalg.eigh(square := self.number(rest[0], scope))
                require(values.min() >= 0 and np.allclose(square, square.T, atol=0))
                root = vectors * np.sqrt(values) @ vectors.T
                factor = self.constant(root, f"`sqrtm({rest[0].span.excerpt})`", "", matrix.shape)
                return product(factor, first).reduced(_REDUCTIONS["sum_squares"], 0)
        require(name in _ENTRYWISE)
        return entrywise(_ENTRYWISE[name], *args)
