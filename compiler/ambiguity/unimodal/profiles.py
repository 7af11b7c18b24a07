"""Ridge functions: terms that are piecewise polynomials of one linear function of the outcomes."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from droc.algebra.intervals import signs
from droc.algebra.quadratics import affine_rows, variables_of
from droc.ambiguity.unimodal.averages import AT_MODE_ERROR, moment
from droc.ambiguity.unimodal.piecewise import Piecewise, choose, combine, larger, product
from droc.ambiguity.unimodal.structure import Unimodality
from droc.atoms.functions import ABS, HUBER, INDICATOR, MAX, POWER
from droc.ir.arrays import Array, distinct
from droc.ir.events import holds
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION, Application, Symbols
from droc.passes.geometry.support import Support

ONE = Piecewise.polynomial(1.0)

_HIGHEST_POWER = 8


@dataclass(frozen=True, eq=False)
class Direction:
    """The coordinate s along the line mode + s*step, in units that put endpoints near 1."""

    variables: Array
    mode: Array
    step: Array

    @staticmethod
    def along(radial: Unimodality, variables: Array, vector: Array) -> "Direction":
        step = vector / np.linalg.norm(vector) / np.sqrt(moment(radial, 2))
        return Direction(variables, radial.mode[radial.ids.searchsorted(variables)], step)

    @property
    def weights(self) -> Array:
        return np.asarray(self.step / (self.step @ self.step))

    def coordinate(self, symbols: Symbols) -> Expr:
        return ((symbols.expr(self.variables) - self.mode) * self.weights).sum().flat

    def extent(self, support: Support) -> tuple[float, float]:
        """The range of s over the support's box."""
        used = self.step != 0
        ends = (np.array(support.box(self.variables)) - self.mode)[:, used] * self.weights[used]
        low, high = ends.min(axis=0).sum(), ends.max(axis=0).sum()
        return low if low < -AT_MODE_ERROR else 0.0, high if high > AT_MODE_ERROR else 0.0


@dataclass(frozen=True, eq=False)
class Profile:
    """The profile of a ridge function: the sum of `weights[j] * functions[j](s)`."""

    direction: Direction
    functions: list[Piecewise]
    weights: Expr

    @property
    def degree(self) -> int:
        return max(f.degree for f in self.functions)


def profile_of(symbols: Symbols, terms: Expr, radial: Unimodality) -> Profile | None:
    """None unless the terms of this scalar are piecewise polynomials of one direction."""
    direction = _direction(symbols, terms, radial)
    _, ids, weights = terms.coefficients()
    functions = direction and functions_along(symbols, ids, direction)
    return Profile(direction, functions, weights) if direction and functions else None


def functions_along(symbols: Symbols, ids: Array, direction: Direction) -> list[Piecewise] | None:
    lines = map(Piecewise.polynomial, direction.mode, direction.step)
    known = {0: ONE, **dict(zip(direction.variables.tolist(), lines, strict=True))}
    for atom in symbols.closure(distinct(ids)):
        if (symbols.depends[atom.ids] & DECISION).any() or not _is_polynomial(symbols, atom):
            return None
        for k, symbol in enumerate(atom.ids.tolist()):
            args = [[_entry(e, known) for e in a[k].split([1] * a.shape[1])] for a in atom.args]
            known[symbol] = _applied(atom, args)
    return [known[symbol] for symbol in ids.tolist()]


def common_line(rows: Array) -> Array | None:
    """The longest row, if it is not zero and every row is a multiple of it."""
    lengths = np.linalg.norm(rows, axis=1)
    if not lengths.any():
        return None
    longest: Array = rows[lengths.argmax()]
    across = rows - np.outer(rows @ longest, longest) / lengths.max() ** 2
    return longest if (np.linalg.norm(across, axis=1) <= AT_MODE_ERROR * lengths).all() else None


def _direction(symbols: Symbols, terms: Expr, radial: Unimodality) -> Direction | None:
    ids, variables = distinct(terms.right), variables_of(symbols, terms)
    if (symbols.depends[ids] & DECISION).any():
        return None
    args = [arg for atom in symbols.closure(ids) for arg in atom.args]
    sides = Expr.concat([symbols.expr(ids), *args])
    linear = sides.select(symbols.owner[sides.right] < 0)
    vector = common_line(affine_rows(linear, variables)[:, :-1])
    return None if vector is None else Direction.along(radial, variables, vector)


def _is_polynomial(symbols: Symbols, atom: Application) -> bool:
    if not atom.is_op(POWER):
        return atom.op.is_product or atom.is_op(MAX, ABS, HUBER, INDICATOR)
    whole = atom.param in range(1, _HIGHEST_POWER + 1)
    return whole and (atom.param % 2 == 0 or bool((signs(symbols, atom.args[0]) > 0).all()))


def _entry(expr: Expr, known: dict[int, Piecewise]) -> Piecewise:
    return combine([0.0, *expr.val], [ONE, *(known[symbol] for symbol in expr.right.tolist())])


def _applied(atom: Application, args: list[list[Piecewise]]) -> Piecewise:
    first, last = args[0][0], args[-1][0]
    if atom.is_op(MAX):
        return reduce(larger, args[0])
    if atom.is_op(INDICATOR):
        return choose(args[0], partial(holds, atom.param.event), last, Piecewise.polynomial(0.0))
    if atom.is_op(POWER):
        return reduce(product, [first] * int(atom.param))
    if atom.op.is_product:
        return product(first, last)
    size = larger(first, combine([-1.0], [first]))
    if atom.is_op(ABS):
        return size
    excess = larger(combine([1.0, -1.0], [size, last]), Piecewise.polynomial(0.0))
    return combine([0.5, -0.5], [product(first, first), product(excess, excess)])
