"""The operators of the language, on constants and expressions alike."""

from collections.abc import Callable
from typing import Any

import numpy as np

from droc import limits
from droc.algebra import build
from droc.algebra.compositions import square_root
from droc.algebra.intervals import signs
from droc.algebra.linear import matmul
from droc.atoms.functions import EXP, POWER, RAISE, has_two_branches
from droc.frontend.values import Numeric, broadcast, checked, settled, shown, sized
from droc.ir.arrays import Array
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION, Symbols

_ON_CONSTANTS: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "@": np.matmul,
}


def binary(symbols: Symbols, operator: str, a: Numeric, b: Numeric) -> Numeric:
    if operator == "@":
        _check_product(a, b)
    elif a.shape != b.shape:
        size = np.prod(broadcast(a.shape, b.shape))
        for side in (a, b):
            if isinstance(side, Expr) and 0 < side.size < size:
                limits.enforce(
                    len(side.val) * size / side.size, limits.TERMS, "terms in an expression"
                )
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return checked(_ON_CONSTANTS[operator](a, b), a, b)
    if operator in "+-":
        return settled(Expr.of(a) + b if operator == "+" else Expr.of(a) - b)
    if any(isinstance(side, np.ndarray) and not np.isfinite(side).all() for side in (a, b)):
        raise ModelError("an infinite number can bound a variable, but cannot be its coefficient")
    result = _ON_EXPRESSIONS[operator](symbols, a, b)
    if np.isinf(result.val[result.key != 0]).any():
        raise ModelError("a coefficient overflows")
    return settled(result)


def power(symbols: Symbols, base: Numeric, exponent: Numeric) -> Expr:
    if isinstance(base, np.ndarray):
        if (base <= 0).any():
            raise ModelError("a constant raised to a variable power must be positive")
        return build.elementwise(symbols, EXP, Expr.of(exponent) * np.log(base))
    if isinstance(exponent, Expr):
        require_no_decisions(symbols, base, exponent)
        return build.elementwise(symbols, RAISE, base, exponent)
    shape = np.broadcast_shapes(base.shape, exponent.shape)
    base, total = base.broadcast(shape), Expr.zeros(*shape)
    for p in np.unique(exponent).tolist():
        limits.enforce(abs(p), limits.EXPONENT, "an exponent")
        at = np.broadcast_to(exponent == p, shape).ravel().nonzero()[0]
        part = base.take(at)
        if has_two_branches(POWER.at(p)):
            part *= np.where(signs(symbols, part) < 0, -1, 1)
        if p == 0.5:
            part = square_root(symbols, part)
        elif p != 1:
            part = (
                build.elementwise(symbols, POWER, part, param=p) if p else Expr.of(np.ones(len(at)))
            )
        total += part.scatter(at, *shape)
    return total


def require_no_decisions(symbols: Symbols, *args: Expr) -> None:
    """A function with no curvature has a meaning only at given outcomes."""
    if any(symbols.varies_with(arg) & DECISION for arg in args):
        raise ModelError("this function of a decision is neither convex nor concave")


def indexed(target: Numeric, subscripts: list[Any], name: str) -> Numeric:
    if len(subscripts) > target.ndim:
        raise ModelError(
            f"`{name}` has shape {shown(target.shape)}, so it cannot take {len(subscripts)} indices"
        )
    for subscript, length in zip(subscripts, target.shape, strict=False):
        if isinstance(subscript, slice):
            continue
        for index in (
            [subscript]
            if isinstance(subscript, int)
            else [subscript.min(initial=0), subscript.max(initial=0)]
        ):
            if not -length <= index < length:
                raise ModelError(
                    f"index {index} is out of range: `{name}` has {length} entries along this axis",
                    hint=f"indices start at 0, so the last is {length - 1}"
                    if index == length
                    else None,
                )
    arrays = [s.shape for s in subscripts if isinstance(s, np.ndarray)]
    if arrays:
        sliced = [
            n
            for s, n in zip([*subscripts, *[slice(None)] * target.ndim], target.shape, strict=False)
            if isinstance(s, slice)
        ]
        sized([*broadcast(*arrays), *sliced])
    result = target[tuple(subscripts)]
    return settled(result) if isinstance(result, Expr) else np.asarray(result)


def _check_product(a: Numeric, b: Numeric) -> None:
    listed = f"shapes {shown(a.shape)} and {shown(b.shape)}"
    if not (0 < a.ndim <= 2 and 0 < b.ndim <= 2):
        raise ModelError(
            f"`@` takes vectors and matrices, but has {listed}", hint="`*` multiplies by a scalar"
        )
    if a.shape[-1] != b.shape[0]:
        raise ModelError(
            f"{listed} do not match in a matrix product: {a.shape[-1]} is not {b.shape[0]}"
        )
    sized([*a.shape[:-1], *b.shape[1:]])


def _times(symbols: Symbols, a: Numeric, b: Numeric) -> Expr:
    if isinstance(a, Expr) and isinstance(b, Expr):
        return build.multiply(symbols, a, b)
    return a * b if isinstance(a, Expr) else Expr.of(b) * a


def _over(symbols: Symbols, a: Numeric, b: Numeric) -> Expr:
    if isinstance(b, np.ndarray):
        if not b.all():
            raise ModelError("this is a division by zero")
        return Expr.of(a) / b
    if symbols.varies_with(b) & DECISION and (
        isinstance(a, Expr) and symbols.varies_with(a) & DECISION or (signs(symbols, b) <= 0).any()
    ):
        raise ModelError(
            "dividing by an expression of the decisions is not convex here",
            hint="c/x needs x declared >= 0; for x^2/y write quad_over_lin(x, y)",
        )
    return _times(symbols, a, build.elementwise(symbols, POWER, b, param=-1.0))


_ON_EXPRESSIONS: dict[str, Callable[[Symbols, Numeric, Numeric], Expr]] = {
    "*": _times,
    "/": _over,
    "^": power,
    "@": matmul,
}
