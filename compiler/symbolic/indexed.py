"""SymPy expressions in index notation, whose size does not depend on the data. Indices start at 1.

An entry of an array is `Indexed`. An index that no sum, maximum or norm binds makes a family.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import count
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from droc.ir.arrays import Array

Formula: TypeAlias = Any  # SymPy has no type annotations

Index = sp.Function("Index")  # a serial number, the size as written, the size as a number
# These bind the indices among their arguments.
Total, Largest = sp.Function("Total"), sp.Function("Largest")  # a[j], j
Norm = sp.Function("Norm")  # a[j], j, p
Matrix = sp.Function("Matrix")  # A[j, k], j, k; or the block matrix [A b; b' c], with b[j], c
Quadratic = sp.Function("Quadratic")  # A[j, k], j, k, b[j]: b'A b
Abs, Max, Min, Delta = map(sp.Function, ("abs", "max", "min", "Delta"))
Mean, Sup, CVaR = map(sp.Function, ("Mean", "Sup", "CVaR"))
Chance = sp.Function("Chance")  # g: the probability that g <= 0
Least = sp.Function("Least")  # f, t, whether t >= 0: the minimum of f over t

_serial = count()


class Declined(Exception):
    """No symbolic rule accepts this statement."""


def require(condition: object) -> None:
    if not condition:
        raise Declined


@dataclass
class Quantity:
    """A name in the program. With `generated`, `name` is only a letter to number it by."""

    name: str
    shape: tuple[Formula, ...] = ()  # an index for each axis
    meaning: str = ""
    value: Any = None  # None for a variable
    generated: bool = False
    kind: str = ""  # nonnegative, integer, binary or symmetric


class Quantities(dict[Formula, Quantity]):
    def add(self, quantity: Quantity) -> Formula:
        symbol = sp.Symbol(f"{quantity.name}#{len(self):06}")
        self[symbol] = quantity
        return symbol

    @property
    def variables(self) -> list[Formula]:
        return [symbol for symbol, own in self.items() if own.value is None]

    def is_data(self, formula: Formula) -> bool:
        return all(s in self and self[s].value is not None for s in formula.atoms(sp.Symbol))

    def index(self, size: Formula) -> Formula:
        require(not free(size) and self.evaluate(size) >= 1)
        return Index(next(_serial), size, round(float(self.evaluate(size))))

    def evaluate(self, formula: Formula, indices: tuple[Formula, ...] | None = None) -> Array:
        """The values of arithmetic on the data, with an axis for each index."""
        indices = free(formula) if indices is None else indices
        if formula in indices:
            return np.ix_(*(np.arange(1, length(j) + 1) for j in indices))[indices.index(formula)]
        if formula.is_Number:
            return np.asarray(float(formula))
        if formula.is_symbol:
            value: Any = self[symbol_of(formula)].value if symbol_of(formula) in self else None
            require(value is not None)
            at = tuple(self.evaluate(j, indices).astype(int) - 1 for j in subscripts(formula))
            return np.asarray(value[at])
        operations = {sp.Add: np.add, sp.Mul: np.multiply, sp.Pow: np.power}
        require(formula.func in operations)
        return reduce(operations[formula.func], (self.evaluate(a, indices) for a in formula.args))

    def sign(self, formula: Formula) -> int:
        """1 if no entry is negative, and -1 if none is positive."""
        if formula.is_Mul:
            return int(np.prod([self.sign(factor) for factor in formula.args]))
        if symbol_of(formula) in self and self[symbol_of(formula)].kind == "nonnegative":
            return 1
        values = self.evaluate(formula)
        require((values >= 0).all() or (values <= 0).all())
        return 1 if (values >= 0).all() else -1


def fresh(*indices: Formula) -> tuple[Formula, ...]:
    return tuple(Index(next(_serial), *j.args[1:]) for j in indices)


def length(index: Formula) -> int:
    return int(index.args[2])


def lengths(indices: Iterable[Formula]) -> list[int]:
    return [length(j) for j in indices]


def entry(symbol: Formula, *indices: Formula) -> Formula:
    return sp.IndexedBase(symbol)[indices] if indices else symbol


def symbol_of(formula: Formula) -> Formula:
    return formula.base.label if formula.is_Indexed else formula


def subscripts(formula: Formula) -> tuple[Formula, ...]:
    return tuple(formula.indices) if formula.is_Indexed else ()


def bound_by(formula: Formula) -> tuple[Formula, ...]:
    binds = {Total: 1, Largest: 1, Norm: 1, Matrix: 2, Quadratic: 2}.get(formula.func, 0)
    return tuple(formula.args[1 : 1 + binds])


def free(*formulas: Formula) -> tuple[Formula, ...]:
    """The indices that nothing binds, oldest first."""
    found: set[Formula] = set()
    for formula in formulas:
        found |= (
            {formula} if formula.func == Index else {*free(*formula.args)} - {*bound_by(formula)}
        )
    return tuple(sorted(found, key=lambda j: int(j.args[0])))


def total(body: Formula, *indices: Formula) -> Formula:
    """A sum, with constant factors taken out and Kronecker deltas resolved."""
    for j in reversed(indices):
        outside, inside = sp.S.One, sp.S.One
        for factor in sp.Mul.make_args(body):
            if factor.func == Delta and j in factor.args:
                other = factor.args[factor.args[0] == j]
                is_like = other.func == Index and other != j and length(other) == length(j)
                if is_like or other.is_Integer and other <= length(j):
                    body = (body / factor).xreplace({j: other})
                    break
            if j in free(factor):
                inside *= factor
            else:
                outside *= factor
        else:
            body = outside * (j.args[1] if inside == 1 else Total(inside, j))
    return body


def substituted(formula: Formula, target: Formula, value: Formula) -> Formula:
    """With every entry of an array replaced as the entry `target` is by `value`."""
    return formula.xreplace(
        {
            found: value.xreplace(dict(zip(subscripts(target), subscripts(found), strict=True)))
            for found in formula.atoms(type(target))
            if symbol_of(found) == symbol_of(target)
        }
    )


class Term(NamedTuple):
    """The sum over `indices` of `weight * core`."""

    weight: Formula
    core: Formula
    indices: tuple[Formula, ...] = ()

    def of(self, core: Formula) -> Formula:
        return total(self.weight * core, *self.indices)


def terms(formula: Formula, symbols: Collection[Formula]) -> Iterator[Term]:
    """Multiply out, as far as the formula is linear. No weight depends on these symbols."""
    varying = [factor for factor in sp.Mul.make_args(formula) if factor.has(*symbols)]
    weight = sp.Mul(*(factor for factor in sp.Mul.make_args(formula) if factor not in varying))
    core = sp.Mul(*varying)
    if core.is_Add:
        for part in core.args:
            yield from (t._replace(weight=weight * t.weight) for t in terms(part, symbols))
    elif core.func == Total:
        (j,) = fresh(core.args[1])
        for term in terms(core.args[0].xreplace({core.args[1]: j}), symbols):
            yield Term(weight * term.weight, term.core, (j, *term.indices))
    else:
        yield Term(weight, core)


def is_affine(formula: Formula, symbols: Collection[Formula]) -> bool:
    return all(term.core == 1 or term.core.is_symbol for term in terms(formula, symbols))


def collected(formula: Formula, symbols: Collection[Formula]) -> Formula:
    """With like terms in these symbols added up, also inside norms and squares."""
    shared: dict[tuple[int, Formula], Formula] = {}
    weights: dict[tuple[Formula, tuple[Formula, ...]], Formula] = {}
    for weight, core, indices in terms(formula, symbols):
        same = {j: shared.setdefault((k, j.args[1]), j) for k, j in enumerate(indices)}
        key = core.xreplace(same), tuple(same.values())
        weights[key] = weights.get(key, 0) + weight.xreplace(same)

    def even(core: Formula) -> Formula:
        if core.is_Mul:
            return sp.Mul(*map(even, core.args))
        if core.func not in (Norm, Abs) and not (core.is_Pow and core.exp == 2):
            return core
        inner = collected(core.args[0], symbols)
        return core.func(-inner if inner.could_extract_minus_sign() else inner, *core.args[1:])

    return sp.Add(
        *(
            total(sp.factor_terms(weight, clear=False) * even(core), *indices)
            for (core, indices), weight in weights.items()
        )
    )
