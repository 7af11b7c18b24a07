"""Constructors of atoms. They fold constants, share repeats and keep random arguments near 1."""

from collections.abc import Hashable
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from droc import limits
from droc.algebra.matrices import balanced
from droc.atoms.functions import (
    ABS,
    INDICATOR,
    MAX,
    NORM,
    OUTER,
    POWER,
    PRODUCT,
    QUAD_FORM,
    QUAD_OVER_LIN,
)
from droc.atoms.risk import SUP, E
from droc.ir.arrays import Array
from droc.ir.atom import Atom
from droc.ir.cones import triangle, triangle_index
from droc.ir.errors import ModelError
from droc.ir.events import Indicator
from droc.ir.expr import LEFT_MASK, SHIFT, Expr, Operand, aligned, term_pairs
from droc.ir.symbols import DECISION, DISTRIBUTION, OUTCOME, Application, Symbols

_LARGEST_SHARED = 50_000
_TOLERANCE = 1e-10


def apply(symbols: Symbols, op: Atom, *args: Expr, param: Any = None) -> Expr:
    """The vector of `op` applied to each row of the matrices `args`."""
    count = args[0].shape[0]
    depends = _dependence(symbols, args)
    if not depends.all():
        fixed, varying = (depends == 0).nonzero()[0], depends.nonzero()[0]
        values = np.zeros(count)
        values[fixed] = evaluate(symbols, op, param, *(arg.constant[fixed] for arg in args))
        if not len(varying):
            return Expr.of(values)
        rest = apply(symbols, op, *(arg[varying] for arg in args), param=param)
        return rest.scatter(varying, count) + values
    degree = op.at(param).degree
    if degree is None or not (depends == OUTCOME).all():
        return intern(symbols, op, args, param, depends)
    if op.is_maximum:
        unit = _unit(args[0].magnitudes().max(axis=1))
    else:
        unit = _unit(np.maximum(args[0].magnitudes(), np.abs(args[0].constant)).max(axis=1))
    args = tuple(arg / unit[:, None] for arg in args)
    result: Expr = intern(symbols, op, args, param, depends) * unit**degree
    return result


def elementwise(symbols: Symbols, op: Atom, *args: Operand, param: Any = None) -> Expr:
    exprs = [Expr.of(arg) for arg in args]
    shape = np.broadcast_shapes(*(expr.shape for expr in exprs))
    columns = [(full := expr.broadcast(shape)).reshape(full.size, 1) for expr in exprs]
    return apply(symbols, op, *columns, param=param).reshape(*shape)


def evaluate(symbols: Symbols, op: Atom, param: Any, *args: Array) -> Array:
    with np.errstate(all="ignore"):
        values = op.at(param).evaluate(*args)
    if not np.isfinite(values).all() and all(np.isfinite(arg).all() for arg in args):
        span = symbols.origin.span
        name = f"`{span.excerpt}`" if span else op.name
        raise ModelError(f"{name} has no finite value at some of its arguments", span)
    return values


def intern(symbols: Symbols, op: Atom, args: tuple[Expr, ...], param: Any, depends: Array) -> Expr:
    """An atom's symbols, which are those of an earlier atom if that has the same arguments."""
    if sum(len(arg.val) + arg.size for arg in args) > _LARGEST_SHARED:
        return symbols.expr(symbols.add_atom(op, args, param, depends))
    key = (op.name, op.family[1] if op.family else param, *map(fingerprint, args))
    if key not in symbols.shared:
        symbols.shared[key] = symbols.expr(symbols.add_atom(op, args, param, depends))
    result: Expr = symbols.shared[key]
    return result


def fingerprint(expr: Expr) -> Hashable:
    return expr.shape, expr.ptr.tobytes(), expr.key.tobytes(), expr.val.tobytes()


def maximum(symbols: Symbols, *parts: Operand) -> Expr:
    exprs = [Expr.of(part) for part in parts]
    shape = np.broadcast_shapes(*(expr.shape for expr in exprs))
    pieces = Expr.side_by_side(*(expr.broadcast(shape).flat for expr in exprs))
    return largest(symbols, pieces).reshape(*shape)


def largest(symbols: Symbols, pieces: Expr) -> Expr:
    """The maximum of each row of a matrix."""
    return pieces.flat if pieces.shape[1] == 1 else apply(symbols, MAX, pieces)


def absolute(symbols: Symbols, expr: Expr) -> Expr:
    return elementwise(symbols, ABS, expr)


def square(symbols: Symbols, expr: Expr) -> Expr:
    return elementwise(symbols, POWER, expr, param=2.0)


def norm(symbols: Symbols, vectors: Expr, p: float) -> Expr:
    """The p-norm of each row of a matrix."""
    if p == 1 or vectors.shape[1] == 1:
        return absolute(symbols, vectors).sum(axis=1)
    if p == np.inf:
        return largest(symbols, absolute(symbols, vectors))
    return apply(symbols, NORM, vectors, param=p)


def sum_squares(symbols: Symbols, vectors: Expr) -> Expr:
    """Of each row of a matrix. Random squares stay apart, so that they can split into groups."""
    if vectors.shape[1] == 1 or symbols.varies_with(vectors) == OUTCOME:
        return square(symbols, vectors).sum(axis=1)
    return apply(symbols, QUAD_OVER_LIN, vectors, Expr.of(np.ones((vectors.shape[0], 1))))


def multiply(symbols: Symbols, a: Expr, b: Expr) -> Expr:
    """The product entry by entry, which may not multiply two decisions."""
    if a.is_constant or b.is_constant:
        return b * a.constant if a.is_constant else a * b.constant
    a, b = aligned(a, b)
    if fingerprint(a) == fingerprint(b):
        return square(symbols, a)
    limits.enforce(float(a.counts @ b.counts), limits.TERMS, "terms in an expression")
    row, i, j = term_pairs(a, b)
    first, second = a.key[i], b.key[j]
    reject_two_decisions(symbols, first, second)
    key = first | second
    both = (first > LEFT_MASK) & (second > LEFT_MASK)
    if both.any():
        products = _products(symbols, first[both] >> SHIFT, second[both] >> SHIFT)
        key[both] = key[both] & LEFT_MASK | products << SHIFT
    return Expr.from_terms(a.shape, row, key, a.val[i] * b.val[j])


def reject_two_decisions(symbols: Symbols, first: Array, second: Array) -> None:
    """Check that no pair of these keys has a decision in both."""
    decided = [
        (symbols.depends[key & LEFT_MASK] | symbols.depends[key >> SHIFT]) & DECISION
        for key in (first, second)
    ]
    if (decided[0] & decided[1]).any():
        raise ModelError(
            "a product of two expressions that both depend on decisions is not convex",
            hint="for a square write x^2, sum_squares(x) or quad_form(x, Q)",
        )


def outer(symbols: Symbols, vector: Expr, lifted: bool = False) -> Expr:
    """The triangle of x x'. If `lifted`, any matrix above it may stand in for it."""
    limits.enforce(vector.size, limits.OUTER_ORDER, "the order of an outer product of variables")
    row, column, _ = triangle(vector.size)
    if vector.is_constant:
        return Expr.of(vector.constant[row] * vector.constant[column])
    if vector.size == 1:
        return square(symbols, vector)
    depends = symbols.varies_with(vector)
    unit = _unit(vector.magnitudes()) if depends == OUTCOME else np.ones(vector.size)
    entries = intern(symbols, OUTER, (vector / unit,), lifted, np.full(len(row), depends))
    result: Expr = entries * (unit[row] * unit[column])
    return result


def symmetric_matrix(entries: Expr, order: int) -> Expr:
    return entries.take(triangle_index(order))


def quad_form(symbols: Symbols, vectors: Expr, matrices: Expr) -> Expr:
    """x'Qx for each row x of one matrix and the flattened Q in the same row of the other."""
    count, order = vectors.shape
    if matrices.is_constant and not vectors.is_constant:
        given = matrices.constant.reshape(count, order, order)
        parts = [_constant_form(symbols, vectors[i], matrix) for i, matrix in enumerate(given)]
        return Expr.concat(parts)
    if symbols.varies_with(vectors) & DECISION:
        reject_two_decisions(symbols, np.full(len(matrices.key), vectors.key.max()), matrices.key)
        return apply(symbols, QUAD_FORM, vectors, matrices)
    pairs = multiply(symbols, vectors.reshape(count, order, 1), vectors.reshape(count, 1, order))
    return multiply(symbols, pairs.reshape(count, order * order), matrices).sum(axis=1)


def indicator(symbols: Symbols, what: Indicator, g: Expr, payoff: Operand = 1.0) -> Expr:
    """For each entry of the payoff: itself in the event about the vector g, and else zero."""
    payoff = Expr.of(payoff)
    sides = g.reshape(1, g.size).broadcast((payoff.size, g.size))
    column = payoff.reshape(payoff.size, 1)
    unit = _unit(column.magnitudes())
    result = apply(symbols, INDICATOR, sides, column / unit, param=what) * unit[:, 0]
    return result.reshape(*payoff.shape)


def expectation(symbols: Symbols, operand: Expr) -> Expr:
    """E[operand], with the terms that are not random left outside."""
    if operand.ndim == 2 and operand.size > 1 and fingerprint(operand) == fingerprint(operand.T):
        # One symbol for each mirrored pair keeps a symmetric matrix symmetric.
        row, column, _ = triangle(operand.shape[0])
        entries = expectation(symbols, operand.take(operand.index[row, column]))
        return symmetric_matrix(entries, operand.shape[0])
    is_random = symbols.depends[operand.right] & OUTCOME != 0
    if (bent := symbols.owner[operand.left] >= 0).any():
        # A convex function of the decisions stays with the outcomes that it multiplies.
        pair = operand.row << SHIFT | operand.left
        is_random |= bent & np.isin(pair, pair[is_random])
    varying = operand.select(is_random).flat
    filled = varying.counts.nonzero()[0]
    if not len(filled):
        return operand
    varying = varying if len(filled) == varying.size else varying.take(filled)
    unit = _unit(varying.magnitudes())
    means = functional(symbols, E, (varying / unit).reshape(len(filled), 1)) * unit
    return means.scatter(filled, *operand.shape) + operand.select(~is_random)


def functional(symbols: Symbols, op: Atom, *args: Expr, param: Any = None) -> Expr:
    depends = _dependence(symbols, args) & DECISION | DISTRIBUTION
    return intern(symbols, op, args, param, depends)


def supremum(symbols: Symbols, operand: Expr) -> Expr:
    column = operand.reshape(operand.size, 1)
    depends = np.full(operand.size, DECISION)
    return intern(symbols, SUP, (column,), None, depends).reshape(*operand.shape)


def rebuild(symbols: Symbols, atom: Application, args: tuple[Expr, ...]) -> Expr:
    """The atom's function of other arguments, entry by entry."""
    with symbols.originating(atom.origin):
        if atom.op.is_product:
            return multiply(symbols, args[0].flat, args[1].flat)
        if atom.is_op(QUAD_FORM):
            return quad_form(symbols, *args)
        if atom.is_op(E):
            return expectation(symbols, args[0].flat)
        if atom.is_op(SUP):
            return args[0].flat if args[0].is_certain else supremum(symbols, args[0].flat)
        make = functional if atom.op.is_functional else apply
        return make(symbols, atom.op, *args, param=atom.param)


def _dependence(symbols: Symbols, args: tuple[Expr, ...]) -> Array:
    return reduce(or_, (symbols.dependence(arg.rows_merged()) for arg in args))


def _unit(size: Array) -> Array:
    """The nearest powers of two, by which division is exact."""
    usable = np.where((size > 0) & np.isfinite(size), size, 1.0)
    result: Array = np.exp2(np.round(np.log2(usable)))
    return result


def _products(symbols: Symbols, first: Array, second: Array) -> Array:
    """The symbol of each product of two right symbols."""
    known = symbols.shared.setdefault("products", {})
    codes = np.maximum(first, second) << SHIFT | np.minimum(first, second)
    pairs, inverse = np.unique(codes, return_inverse=True)
    new = np.array([pair for pair in pairs.tolist() if pair not in known], dtype=np.int64)
    high, low = new >> SHIFT, new & LEFT_MASK
    for op, param, chosen in ((POWER, 2.0, high == low), (PRODUCT, None, high != low)):
        if chosen.any():
            sides = (high, low) if op is PRODUCT else (high,)
            args = tuple(symbols.expr(side[chosen, None]) for side in sides)
            ids = symbols.add_atom(op, args, param, _dependence(symbols, args))
            known.update(zip(new[chosen].tolist(), ids.tolist(), strict=True))
    result: Array = np.array([known[pair] for pair in pairs.tolist()])[inverse]
    return result


def _constant_form(symbols: Symbols, vector: Expr, matrix: Array) -> Expr:
    """A difference of two sums of squares, of which a semidefinite matrix needs only one."""
    scaled, unit = balanced((matrix + matrix.T) / 2)
    for sign in (1, -1):
        try:
            # A triangular factor has half the nonzeros of one from eigenvectors.
            factor = np.linalg.cholesky(sign * scaled).T * unit
        except np.linalg.LinAlgError:
            continue
        return sign * sum_squares(symbols, vector.mapped(factor).reshape(1, len(factor)))
    values, vectors = np.linalg.eigh(scaled)
    total = Expr.zeros(1)
    for sign in (1, -1):
        used = sign * values > _TOLERANCE * np.abs(values).max()
        if used.any():
            factor = (vectors[:, used] * np.sqrt(np.abs(values[used]))).T * unit
            total += sign * sum_squares(symbols, vector.mapped(factor).reshape(1, len(factor)))
    return total
