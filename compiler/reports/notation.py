"""Expressions and constraints as algebra in the user's names, cut short where they are long.

`z~` is the random variable z, centred and scaled. `t1`, `t2`, ... are the compiler's variables.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np

from droc.atoms.functions import EUCLIDEAN_NORM, INDICATOR, MAX, POWER, SUM_LARGEST
from droc.atoms.risk import E
from droc.ir.arrays import Array
from droc.ir.cones import Kind, triangle, triangle_index
from droc.ir.constraints import Constraint
from droc.ir.events import Event, Leaf
from droc.ir.expr import LEFT_MASK, SHIFT, Expr
from droc.ir.model import Model, Utility
from droc.ir.sets import FiniteSupport, RandomBlock, Regime
from droc.ir.symbols import Application

_MOST_TERMS = 8
_MOST_ITEMS = 6
_MOST_ROWS = 5
_LARGEST_MATRIX = 4
_SYMBOLS_IN_A_ROW = 60
_DEEPEST = 12


def number(value: float) -> str:
    return f"{value + 0.0:.6g}"


def numbers(values: Array) -> str:
    """One number if they are all the same."""
    flat = np.ravel(values)
    if flat.size and (flat == flat[0]).all():
        return number(flat[0])
    return f"[{_items(flat.size, lambda i: number(flat[i]))}]"


def standardisation(block: RandomBlock) -> list[str]:
    """How each random variable is written in the one that the passes see."""
    lines = []
    for name, at in block.variables.items():
        centre, scale = block.centre[at], block.scale[at]
        if _is_as_written(block, at):
            lines.append(f"{name} needs no centring or scaling")
        else:
            shift = f"{numbers(centre)} + " if centre.any() else ""
            factor = f"{numbers(scale)}*" if (scale != 1).any() else ""
            lines.append(f"{name} = {shift}{factor}{name}~")
    return lines


class Notation:
    """With `opened`, an atom is shown as its function; else as the variable that bounds it."""

    def __init__(self, model: Model) -> None:
        self.symbols, self.opened = model.symbols, True
        self._arrays = list(_named(model))
        self._array_of = np.full(model.symbols.count, -1)
        self._place = np.zeros(model.symbols.count, dtype=np.int64)
        for which, (_, ids) in enumerate(self._arrays):
            # Backwards, so that a symmetric matrix is named by its upper triangle.
            self._array_of[ids] = which
            self._place[ids.ravel()[::-1]] = np.arange(ids.size)[::-1]
        self.stem = "t"
        while re.search(rf"\b{self.stem}\d", model.source.text):
            self.stem += "_"
        self._added: dict[int, str] = {}
        self._left, self._depth = _SYMBOLS_IN_A_ROW, 0

    def rows(self, count: int, row: Callable[[int], str]) -> list[str]:
        shown = count if count <= _MOST_ROWS + 1 else _MOST_ROWS
        lines = []
        for index in range(shown):
            self._left = _SYMBOLS_IN_A_ROW
            lines.append(row(index))
        return lines + [f"... and {count - shown:,} more like these"] * (shown < count)

    def entries(self, expr: Expr, form: str = "{}") -> list[str]:
        return self.rows(expr.size, lambda i: form.format(self._sum(expr.part(i, i + 1))))

    def constraint(self, constraint: Constraint) -> list[str]:
        width = constraint.cone.width
        return self.rows(
            constraint.cone.count,
            lambda i: self._cone(constraint, constraint.expr.part(i * width, (i + 1) * width)),
        )

    def vector(self, expr: Expr) -> str:
        self._left = _SYMBOLS_IN_A_ROW
        return self._vector(expr)

    def show(self, value: Expr | Array | float) -> str:
        return self.vector(value) if isinstance(value, Expr) else numbers(np.asarray(value))

    def _cone(self, constraint: Constraint, rows: Expr) -> str:
        cone = constraint.cone
        if cone.is_linear:
            return self._compared(rows, *(("==", "==") if cone.kind is Kind.ZERO else (">=", "<=")))
        if cone.kind is Kind.PSD:
            matrix = (rows / triangle(cone.size)[2]).take(triangle_index(cone.size))
            if cone.size > _LARGEST_MATRIX:
                return f"[{self._vector(matrix[0])}, ...] >> 0, of order {cone.size}"
            return f"[{_items(cone.size, lambda i: self._vector(matrix[i]))}] >> 0"
        first = self._sum(rows[0])
        if cone.kind is Kind.SECOND_ORDER:
            return f"norm({self._vector(rows[1:])}) <= {first}"
        second = self._sum(rows[1])
        if cone.kind is Kind.ROTATED:
            return f"sum_squares({self._vector(rows[2:])}) <= 2*{_tight(first)}*{_tight(second)}"
        third = self._sum(rows[2])
        if cone.kind is Kind.POWER:
            powers = f"{_tight(first)}^{cone.alpha:.4g}*{_tight(second)}^{1 - cone.alpha:.4g}"
            return f"abs({third}) <= {powers}"
        if second == "1":
            return f"exp({first}) <= {third}"
        return f"{_tight(second)}*exp({_tight(first)}/{_tight(second)}) <= {third}"

    def _compared(self, row: Expr, relation: str, mirrored: str) -> str:
        """`row relation 0`, with the constant on the right and no leading minus."""
        varying, level = row.select(row.key != 0), -row.constant.item()
        if len(varying.val) and varying.val[0] < 0:
            varying, level, relation = -varying, -level, mirrored
        return f"{self._sum(varying)} {relation} {number(level)}"

    def _sum(self, entry: Expr) -> str:
        """A long sum loses its middle, since atoms come last."""
        count, text, done = len(entry.val), "", 0
        shown = range(count) if count <= _MOST_TERMS else [*range(4), *range(count - 3, count)]
        for term in shown:
            if self._left <= 0 and entry.key[term]:
                break
            text += f" + ... ({term - done:,} more)" * (term > done)
            value, key, done = float(entry.val[term]), int(entry.key[term]), term + 1
            factors = [self._symbol(s) for s in (key & LEFT_MASK, key >> SHIFT) if s]
            size = [number(abs(value))] * (number(abs(value)) != "1" or not factors)
            sign = (" - " if value < 0 else " + ") if text else "-" * (value < 0)
            text += sign + "*".join(size + factors)
        if done < count:
            return f"{text} + ... ({count - done:,} more)" if text else "..."
        return text or "0"

    def _vector(self, expr: Expr) -> str:
        return self._list(expr) if expr.size == 1 else f"[{self._list(expr)}]"

    def _list(self, expr: Expr) -> str:
        return _items(expr.size, lambda i: self._sum(expr.part(i, i + 1)))

    def _symbol(self, symbol: int) -> str:
        self._left -= 1
        if self._array_of[symbol] >= 0:
            name, ids = self._arrays[self._array_of[symbol]]
            index = [int(i) for i in np.unravel_index(self._place[symbol], ids.shape)]
            return f"{name}{index or ''}"
        if self.symbols.owner[symbol] < 0 or not self.opened:
            return self._added.setdefault(symbol, f"{self.stem}{len(self._added) + 1}")
        if self._depth >= _DEEPEST:
            return "..."
        self._depth += 1
        text = self._call(self.symbols.atom_of(symbol).restricted(np.array([symbol])))
        self._depth -= 1
        return text

    def _call(self, atom: Application) -> str:
        op, param = atom.op, atom.param
        if atom.is_op(INDICATOR):
            event, payoff = self._event(param.event, atom.args[0]), self._list(atom.args[1])
            return f"1[{event}]" + (f"*{_tight(payoff)}" if payoff != "1" else "")
        if atom.is_op(MAX):
            return f"max({self._list(atom.args[0])})"
        args = [self._vector(arg) for arg in atom.args]
        if atom.is_op(E):
            return f"E[{args[0]}]"
        if atom.is_op(POWER):
            return f"{_tight(args[0])}^{number(param)}"
        if op.is_product:
            return "*".join(map(_tight, args))
        if isinstance(param, Utility):
            args.append(param.name)
        elif atom.is_op(SUM_LARGEST):
            args.append(str(param[0]))
        elif isinstance(param, float | int) and not atom.is_op(EUCLIDEAN_NORM):
            args.append(number(param))
        return f"{op.name}({', '.join(args)})"

    def _event(self, event: Event, g: Expr) -> str:
        if isinstance(event, Leaf):
            relations = ("<", ">") if event.strict else ("<=", ">=")
            return self._compared(g.part(event.index, event.index + 1) * event.sign, *relations)

        def part(index: int) -> str:
            inner = event.parts[index]
            return (
                self._event(inner, g) if isinstance(inner, Leaf) else f"({self._event(inner, g)})"
            )

        return _items(len(event.parts), part, " and " if event.every else " or ")


def _items(count: int, item: Callable[[int], str], joint: str = ", ") -> str:
    shown = count if count <= _MOST_ITEMS else _MOST_ITEMS - 2
    more = [f"... ({count - shown:,} more)"] * (shown < count)
    return joint.join([*map(item, range(shown)), *more])


def _tight(text: str) -> str:
    """The text as one factor."""
    depth = 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if depth == 0 and character in " *-^":
            return f"({text})"
    return text


def _is_as_written(block: RandomBlock, at: Array) -> bool:
    return not block.centre[at].any() and bool((block.scale[at] == 1).all())


def _named(model: Model) -> Iterator[tuple[str, Array]]:
    for decision in model.decisions:
        part = "" if decision.part is None else f".{decision.part or 'constant'}"
        yield decision.name + part, decision.ids
    for block in model.blocks:
        for name, at in block.variables.items():
            yield name + "~" * (not _is_as_written(block, at)), np.asarray(block.ids[at])
        for regime in block.root.walk():
            yield from _unknowns(block, regime)


def _unknowns(block: RandomBlock, regime: Regime) -> Iterator[tuple[str, Array]]:
    for name, unknown in regime.unknowns.items():
        ids = unknown.right[unknown.key != 0].reshape(unknown.shape)
        is_scaled = len(unknown.val) > unknown.size or (unknown.val != 1).any()
        yield name + "~" * bool(is_scaled), ids
    for scenarios in regime.every(FiniteSupport):
        own = (
            n for n, at in block.variables.items() if np.isin(block.ids[at], scenarios.ids).any()
        )
        yield f"prob({', '.join(own)})", scenarios.probabilities
