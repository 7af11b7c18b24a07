"""The affine, convex and concave functions of the language."""

from collections.abc import Callable
from functools import cache
from inspect import Parameter, Signature

import numpy as np

from droc import limits
from droc.algebra import build, compositions
from droc.algebra.linear import premultiply
from droc.atoms import functions as atoms
from droc.atoms.table import BUILT_IN, GROUP, named
from droc.frontend import constants, matrix_functions, statistics
from droc.frontend.calls import Function
from droc.frontend.constants import axis_of, shape_of, square_matrix
from droc.frontend.operators import binary, require_no_decisions
from droc.frontend.values import (
    Numeric,
    Value,
    broadcast,
    checked,
    finite,
    numeric,
    scalar,
    shown,
    sized,
    whole,
)
from droc.ir.arrays import Array
from droc.ir.atom import NEITHER, Atom
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.plugins import plugins
from droc.ir.symbols import DECISION, Symbols


def _expr(value: Value) -> Expr:
    return Expr.of(numeric(value))


def _rearranged(x: Value, move: Callable[[Array], Array]) -> Numeric:
    given = numeric(x)
    return given.take(move(given.index)) if isinstance(given, Expr) else move(given)


def _reduced(x: Value, axis: Value | None, reduce: Callable[[Expr], Expr]) -> Expr:
    """Apply a function of the rows of a matrix along one axis, or to all the entries."""
    given = _expr(x)
    if not given.size:
        raise ModelError("the argument has no entries")
    if axis is None:
        return reduce(given.reshape(1, given.size)).reshape()
    index = np.moveaxis(given.index, axis_of(given, axis), -1)
    return reduce(given.take(index.reshape(-1, index.shape[-1]))).reshape(*index.shape[:-1])


def _sum(_: Symbols, x: Value, axis: Value | None = None) -> Numeric:
    given = numeric(x)
    total = given.sum(axis=None if axis is None else axis_of(given, axis))
    return total if isinstance(total, Expr) else checked(total, np.asarray(given))


def _mean(symbols: Symbols, x: Value, axis: Value | None = None) -> Numeric:
    total = _sum(symbols, x, axis)
    return binary(symbols, "/", total, np.asarray(numeric(x).size / max(total.size, 1)))


def _cumsum(_: Symbols, x: Value, axis: Value | None = None) -> Numeric:
    given = numeric(x)
    along = None if axis is None else axis_of(given, axis)
    if isinstance(given, np.ndarray):
        return checked(given.cumsum(along), given)
    index = given.index.ravel() if along is None else np.moveaxis(given.index, along, 0)
    limits.enforce(
        len(index) * max(len(index), len(given.val)) / 2, limits.TERMS, "terms in an expression"
    )
    totals = premultiply(np.tri(len(index)), given.take(index))
    return totals.take(np.moveaxis(totals.index, 0, along or 0))


def _diff(symbols: Symbols, x: Value, n: Value | None = None, axis: Value | None = None) -> Numeric:
    given, order = numeric(x), 1 if n is None else whole(n, "the order of `diff`")
    if not given.ndim:
        raise ModelError("`diff` takes an array, not a scalar")
    if order < 0:
        raise ModelError(f"the order of `diff` cannot be negative, but is {order}")
    along = given.ndim - 1 if axis is None else axis_of(given, axis)
    before = (slice(None),) * along
    for _ in range(min(order, given.shape[along])):
        given = binary(symbols, "-", given[(*before, slice(1, None))], given[(*before, slice(-1))])
    return given


def _diag(_: Symbols, x: Value) -> Numeric:
    given = numeric(x)
    if given.ndim == 2:
        return _rearranged(given, np.diag)
    if given.ndim != 1:
        raise ModelError(f"`diag` takes a vector or a matrix, but has shape {shown(given.shape)}")
    shape = sized([given.size, given.size])
    return Expr.of(given).scatter(np.arange(given.size) * (given.size + 1), *shape)


def _trace(symbols: Symbols, x: Value) -> Numeric:
    square_matrix(numeric(x), "trace")
    return _sum(symbols, _diag(symbols, x))


def _reshape(_: Symbols, x: Value, shape: Value) -> Numeric:
    given, wanted = numeric(x), finite(shape, "a shape").ravel()
    if np.count_nonzero(wanted == -1) == 1 and wanted.all():
        wanted = np.where(wanted == -1, given.size // -wanted.prod(), wanted)
    target = shape_of((wanted,))
    if np.prod(target) != given.size:
        raise ModelError(f"shape {shown(given.shape)} cannot be reshaped to {shown(target)}")
    return given.reshape(*target) if isinstance(given, Expr) else given.reshape(target)


def _concat(_: Symbols, *parts: Value, axis: Value | None = None) -> Numeric:
    exprs = [(part := _expr(given)).reshape(*(part.shape or (1,))) for given in parts]
    along = 0 if axis is None else axis_of(exprs[0], axis)
    sized([sum(part.size for part in exprs)])
    starts = np.cumsum([0, *(part.size for part in exprs)])
    try:
        index = np.concatenate([p.index + s for p, s in zip(exprs, starts, strict=False)], along)
    except ValueError:
        listed = " and ".join(shown(part.shape) for part in exprs[:6])
        raise ModelError(f"shapes {listed} cannot be joined along axis {along}") from None
    return Expr.concat(exprs).take(index)


def outer(symbols: Symbols, a: Value, b: Value | None = None) -> Numeric:
    first, second = numeric(a), numeric(a if b is None else b)
    if max(first.ndim, second.ndim) > 1:
        raise ModelError(
            f"`outer` takes vectors, but has shapes {shown(first.shape)} and {shown(second.shape)}"
        )
    sized([first.size, second.size])
    if isinstance(first, Expr) and build.fingerprint(first) == build.fingerprint(Expr.of(second)):
        if symbols.varies_with(first) & DECISION and not first.is_certain:
            raise ModelError("outer(x) takes decisions or random variables, but not both")
        return build.symmetric_matrix(build.outer(symbols, first.flat), first.size)
    return binary(symbols, "*", first.reshape(first.size, 1), second.reshape(1, second.size))


def _max(symbols: Symbols, *parts: Value, axis: Value | None = None) -> Expr:
    if len(parts) == 1:
        return _reduced(parts[0], axis, lambda rows: _largest(symbols, rows))
    if axis is not None:
        raise ModelError("`axis` goes with one argument only")
    exprs = [_expr(part) for part in parts]
    shape = broadcast(*(part.shape for part in exprs))
    sized([len(exprs), *shape])
    pieces = Expr.side_by_side(*(expr.broadcast(shape).flat for expr in exprs))
    return _largest(symbols, pieces).reshape(*shape)


def _largest(symbols: Symbols, pieces: Expr) -> Expr:
    """A piece of minus infinity, as from a missing cap, gives way to another."""
    absent = pieces.constant == -np.inf
    if absent.any() and not pieces.is_constant:
        other = np.take_along_axis(pieces.index, absent.argmin(axis=1)[:, None], axis=1)
        pieces = pieces.take(np.where(absent, other, pieces.index))
    return build.largest(symbols, pieces)


def _min(symbols: Symbols, *parts: Value, axis: Value | None = None) -> Numeric:
    return -_max(symbols, *(-_expr(part) for part in parts), axis=axis)


def _sum_largest(symbols: Symbols, x: Value, k: Value, axis: Value | None = None) -> Expr:
    count = whole(k, "k")

    def of_rows(rows: Expr) -> Expr:
        if not 1 <= count <= rows.shape[1]:
            raise ModelError(
                f"k must lie between 1 and the {rows.shape[1]} entries, but is {count}"
            )
        if count in (1, rows.shape[1]):
            return _largest(symbols, rows) if count == 1 else rows.sum(axis=1)
        return build.apply(symbols, atoms.SUM_LARGEST, rows, param=(count, rows.shape[1]))

    return _reduced(x, axis, of_rows)


def _norm(symbols: Symbols, x: Value, p: Value | None = None, axis: Value | None = None) -> Numeric:
    order = 2.0 if p is None else scalar(p, "the order of a norm")
    if order < 1:
        raise ModelError(f"a norm needs p >= 1, or it is not convex; p is {order:g}")
    return _reduced(x, axis, lambda rows: build.norm(symbols, rows, order))


def _quad_form(symbols: Symbols, x: Value, Q: Value) -> Numeric:
    vector, matrix = _expr(x), _expr(Q)
    if vector.ndim > 1 or (matrix.shape or (1, 1)) != (vector.size, vector.size):
        raise ModelError(
            "`quad_form` takes a vector and a square matrix of its size, but has shapes "
            f"{shown(vector.shape)} and {shown(matrix.shape)}"
        )
    rows = (vector.reshape(1, vector.size), matrix.reshape(1, matrix.size))
    return build.quad_form(symbols, *rows).reshape()


def _quad_over_lin(symbols: Symbols, x: Value, y: Value) -> Numeric:
    divisor = _expr(y)
    if divisor.size != 1:
        raise ModelError(
            f"`quad_over_lin` divides by a scalar, but has shape {shown(divisor.shape)}"
        )
    if divisor.is_constant and divisor.constant.item() <= 0:
        raise ModelError("`quad_over_lin` must divide by a positive number")
    if divisor.is_constant:
        squares = _reduced(x, None, lambda rows: build.sum_squares(symbols, rows))
        return squares / float(divisor.constant.item())
    divisor = divisor.reshape(1, 1)
    return _reduced(x, None, lambda rows: build.apply(symbols, atoms.QUAD_OVER_LIN, rows, divisor))


def _huber(symbols: Symbols, x: Value, delta: Value) -> Numeric:
    width = finite(delta, "delta")
    if (width <= 0).any():
        raise ModelError("delta must be positive")
    broadcast(numeric(x).shape, width.shape)
    return build.elementwise(symbols, atoms.HUBER, _expr(x), width)


def _reducing(reduce: Callable[[Symbols, Expr], Expr]) -> Callable[..., Numeric]:
    return lambda symbols, x, axis=None: _reduced(x, axis, lambda rows: reduce(symbols, rows))


@cache
def _of_atom(op: Atom) -> Function:
    """The function of an atom that works entry by entry, or reduces along an axis."""

    def of_rows(symbols: Symbols, *rows: Expr) -> Expr:
        if op.curvature == NEITHER:
            require_no_decisions(symbols, *rows)
        return (build.apply if op.reduces else build.elementwise)(symbols, op, *rows)

    def entrywise(symbols: Symbols, /, *args: Value, **keywords: Value) -> Expr:
        exprs = [*map(_expr, args), *(_expr(keywords[n]) for n in op.arguments[len(args) :])]
        broadcast(*(expr.shape for expr in exprs))
        return of_rows(symbols, *exprs)

    names = ("_symbols", *op.arguments)
    vars(entrywise)["__signature__"] = Signature(
        [Parameter(name, Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    )
    return Function(_reducing(of_rows) if op.reduces else entrywise, op.summary, not op.reduces)


def find(name: str) -> Function | None:
    """Plug-ins are searched only for a name that is not built in."""
    if name in FUNCTIONS or name in BUILT_IN or name not in plugins(GROUP):
        return FUNCTIONS.get(name)
    return _of_atom(named(name))


_WITH_OWN_CHECKS: dict[Atom, Callable[..., Numeric]] = {
    atoms.MAX: _max,
    atoms.SUM_LARGEST: _sum_largest,
    atoms.NORM: _norm,
    atoms.HUBER: _huber,
    atoms.OUTER: outer,
    atoms.QUAD_FORM: _quad_form,
    atoms.QUAD_OVER_LIN: _quad_over_lin,
}
FUNCTIONS = {
    **constants.FUNCTIONS,
    **statistics.FUNCTIONS,
    **matrix_functions.FUNCTIONS,
    **{op.name: _of_atom(op) for op in atoms.ORDINARY},
    **{op.name: Function(f, op.summary, op is atoms.HUBER) for op, f in _WITH_OWN_CHECKS.items()},
    "sum": Function(_sum, "The sum of all entries, or along an axis."),
    "mean": Function(_mean, "The average of all entries, or along an axis."),
    "cumsum": Function(_cumsum, "The running sums."),
    "diff": Function(
        _diff, "The differences of neighbours, n times, by default along the last axis."
    ),
    "diag": Function(_diag, "The diagonal of a matrix, or the diagonal matrix of a vector."),
    "trace": Function(_trace, "The sum of a square matrix's diagonal."),
    "reshape": Function(_reshape, "The same entries in another shape, row by row."),
    "concat": Function(_concat, "Arrays joined along an axis, by default the first."),
    "min": Function(_min, "The least entry, or the least of several arrays entry by entry."),
    "sum_squares": Function(_reducing(build.sum_squares), "The sum of the squared entries."),
    "pos": Function(lambda symbols, x: _max(symbols, x, np.zeros(())), "max(x, 0).", True),
    "neg": Function(lambda symbols, x: _max(symbols, -_expr(x), np.zeros(())), "max(-x, 0).", True),
    "sqrt": Function(lambda s, x: compositions.square_root(s, _expr(x)), "The square root.", True),
    "log": Function(lambda s, x: compositions.logarithm(s, _expr(x)), atoms.LOG.summary, True),
}

# Over a generator these work entry by entry.
OVER_GENERATORS = frozenset({"sum", "mean", "max", "min"})
