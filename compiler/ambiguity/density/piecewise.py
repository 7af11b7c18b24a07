"""Functions of the outcomes as sums of polynomials, each confined to a polytope."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import TypeAlias

from droc.algebra.pieces import branch
from droc.ambiguity.density import limits, polynomials
from droc.ambiguity.density.polynomials import ONE, Polynomial
from droc.ambiguity.density.polytopes import EVERYWHERE, Polytope, by_sign, intersection
from droc.atoms.functions import EUCLIDEAN_NORM, HUBER, INDICATOR, POWER, QUAD_OVER_LIN
from droc.ir.errors import NoRuleError
from droc.ir.events import Event, Leaf
from droc.ir.expr import Expr
from droc.ir.source import Span
from droc.ir.symbols import Application, Symbols
from droc.limits import enforce
from droc.passes.cones.convexity import blame

Piecewise: TypeAlias = dict[Polytope, Polynomial]  # a sum; the polytopes may overlap
Sides: TypeAlias = tuple[list[Polytope], list[Polytope]]  # disjoint: where true, and where false
Test: TypeAlias = Callable[[Polytope], Sides]


class _Curved(Exception):
    """A region has a boundary that is not flat."""


class Pieces:
    """Expands the symbols that depend on outcomes alone, given the outcomes as polynomials."""

    def __init__(self, symbols: Symbols, outcomes: dict[int, Polynomial]) -> None:
        self.symbols = symbols
        self._known = {i: {EVERYWHERE: p} for i, p in {0: ONE, **outcomes}.items()}

    def of_symbol(self, symbol: int, statement: Span | None) -> Piecewise:
        if symbol not in self._known:
            whole = self.symbols.atom_of(symbol)
            atom = whole.restricted(whole.ids[whole.ids == symbol])
            try:
                self._known[symbol] = self._of_atom(atom, statement)
            except _Curved:
                hint = "with `sos_density`, build events and kinks from linear comparisons"
                raise _refusal(atom, statement, "has a curved boundary", hint) from None
        return self._known[symbol]

    def _of_entries(self, expr: Expr, statement: Span | None) -> list[Piecewise]:
        return [
            _combination(
                (weight, self.of_symbol(symbol, statement))
                for weight, symbol in zip(entry.val.tolist(), entry.right.tolist(), strict=True)
            )
            for entry in expr.split([1] * expr.size)
        ]

    def _of_atom(self, atom: Application, statement: Span | None) -> Piecewise:
        last = atom.args[-1]
        entries = partial(self._of_entries, statement=statement)
        if atom.is_op(INDICATOR):
            cells = self._event(atom.param.event, atom.args[0].flat, statement, EVERYWHERE)[0]
            return _product(dict.fromkeys(cells, ONE), entries(last)[0])
        if atom.is_op(POWER) and atom.param >= 0 and atom.param % 1 == 0:
            return self._power(last, int(atom.param), statement)
        if atom.op.is_product:
            return _product(entries(atom.args[0])[0], entries(last)[0])
        if atom.op.pieces:
            return _largest(entries(atom.op.pieces(last)))
        if atom.is_op(HUBER) and last.is_constant:
            x = atom.args[0]
            excess = _largest(entries(Expr.concat([x - last, -x - last, Expr.zeros(1)])))
            return _squares([(0.5, entries(x)[0]), (-0.5, excess)])
        if atom.is_op(QUAD_OVER_LIN) and last.is_constant and last.constant.item() > 0:
            return _squares((1 / last.constant.item(), f) for f in entries(atom.args[0]))
        hint = "`sos_density` takes polynomials, and pieces of them made by max, min, abs or events"
        raise _refusal(atom, statement, "is not a polynomial in the random variables", hint)

    def _power(self, base: Expr, power: int, statement: Span | None) -> Piecewise:
        if power % 2 == 0 and self.symbols.is_op(base.right, EUCLIDEAN_NORM).tolist() == [True]:
            (vector,) = self.symbols.atom_of(base.right[0]).restricted(base.right).args
            factor = _squares((base.val[0] ** 2, f) for f in self._of_entries(vector, statement))
            power //= 2
        else:
            (factor,) = self._of_entries(base, statement)
        return reduce(_product, [factor] * power, {EVERYWHERE: ONE})

    def _event(self, event: Event, g: Expr, statement: Span | None, cell: Polytope) -> Sides:
        if isinstance(event, Leaf):
            side = g.part(event.index, event.index + 1) * event.sign
            return self._comparison(side, event.strict, statement, cell)
        tests = [partial(self._event, part, g, statement) for part in event.parts]
        return _junction(tests, event.every, cell)

    def _comparison(self, g: Expr, strict: bool, statement: Span | None, cell: Polytope) -> Sides:
        maxima = self.symbols.where(g.right, lambda atom: atom.op.is_maximum).nonzero()[0]
        if len(maxima) == 1:
            # Piece by piece, `max(z) <= 1` is a box, with no faces between the pieces.
            pieces = branch(self.symbols, g, g.right[maxima])[1]
            tests = [
                partial(self._comparison, piece, strict, statement)
                for piece in pieces.split([1] * pieces.size)
            ]
            return _junction(tests, bool(g.val[maxima[0]] > 0), cell)
        sides: Sides = [], []
        for part, polynomial in _partition(self._of_entries(g, statement)[0], cell):
            for side, found in zip(sides, _below(polynomial, strict, part), strict=True):
                side += found
        return sides


def _refusal(atom: Application, statement: Span | None, fault: str, hint: str) -> NoRuleError:
    name, span, notes = blame(atom, statement)
    return NoRuleError(
        f"{name} {fault}, so no rule integrates it against a density", span, hint, notes
    )


def _combination(parts: Iterable[tuple[float, Piecewise]]) -> Piecewise:
    found: dict[Polytope, list[tuple[float, Polynomial]]] = defaultdict(list)
    for weight, part in parts:
        for cell, polynomial in part.items():
            found[cell].append((weight, polynomial))
        _count(len(found))
    totals = {cell: polynomials.combination(terms) for cell, terms in found.items()}
    return {cell: total for cell, total in totals.items() if total}


def _product(a: Piecewise, b: Piecewise) -> Piecewise:
    return _combination(
        (1.0, {cell: polynomials.product(p, q)})
        for first, p in a.items()
        for second, q in b.items()
        if (cell := intersection(first, second)) is not None
    )


def _squares(parts: Iterable[tuple[float, Piecewise]]) -> Piecewise:
    return _combination((weight, _product(f, f)) for weight, f in parts)


def _largest(functions: list[Piecewise]) -> Piecewise:
    """Each function where it is the first to reach the maximum."""
    parts = []
    for k, function in enumerate(functions):
        tests = [
            partial(_negative, _combination([(1.0, other), (-1.0, function)]), j < k)
            for j, other in enumerate(functions)
            if j != k and function
        ]
        cells = [EVERYWHERE]
        for test in tests:
            cells = [found for cell in cells for found in test(cell)]
            _count(len(cells))
        parts.append((1.0, _product(dict.fromkeys(cells, ONE), function)))
    return _combination(parts)


def _negative(function: Piecewise, strict: bool, cell: Polytope) -> list[Polytope]:
    return [found for part, p in _partition(function, cell) for found in _below(p, strict, part)[0]]


def _partition(function: Piecewise, within: Polytope) -> list[tuple[Polytope, Polynomial]]:
    """Disjoint cells that fill a polytope, and the polynomial that the function is on each."""
    parts: list[tuple[Polytope, Polynomial]] = [(within, {})]
    for region, term in function.items():
        tests = [partial(_in_slab, slab) for slab in ((each,) for each in region)]
        before, parts = parts, []
        for cell, polynomial in before:
            inside, outside = _junction(tests, True, cell)
            total = polynomials.combination([(1.0, polynomial), (1.0, term)])
            parts += [(c, total) for c in inside] + [(c, polynomial) for c in outside]
            _count(len(parts))
    return parts


def _in_slab(slab: Polytope, cell: Polytope) -> Sides:
    ((normal, low, high),) = slab
    beyond = [((normal, a, b),) for a, b in ((-float("inf"), low), (high, float("inf"))) if a < b]
    return _within([slab], cell), _within(beyond, cell)


def _below(polynomial: Polynomial, strict: bool, cell: Polytope) -> Sides:
    sides = by_sign(polynomial, strict)
    if sides is None:
        raise _Curved
    return _within(sides[0], cell), _within(sides[1], cell)


def _within(parts: Sequence[Polytope], cell: Polytope) -> list[Polytope]:
    return [found for part in parts if (found := intersection(part, cell)) is not None]


def _junction(tests: Sequence[Test], every: bool, cell: Polytope) -> Sides:
    """Each test is put only to the cells that the earlier ones left open."""
    settled: list[Polytope] = []
    still_open = [cell]
    for test in tests:
        outcomes = [test(part) for part in still_open]
        settled += [found for sides in outcomes for found in sides[every]]
        still_open = [found for sides in outcomes for found in sides[not every]]
        _count(len(settled) + len(still_open))
    return (still_open, settled) if every else (settled, still_open)


def _count(regions: int) -> None:
    enforce(regions, limits.REGIONS, "regions in a function under a density")
