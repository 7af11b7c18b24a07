"""What NumPy, SciPy and pandas do when they meet an expression."""

import operator
import sys
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np

from droc.modelling.places import misuse

_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "matmul": operator.matmul,
    "power": operator.pow,
    "negative": operator.neg,
    "square": lambda x: x**2,
    "less_equal": operator.le,
    "greater_equal": operator.ge,
    "less": operator.lt,
    "greater": operator.gt,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "left_shift": operator.lshift,
    "right_shift": operator.rshift,
}
_FUNCTIONS = {"absolute": "abs", "maximum": "max", "minimum": "min"} | {
    word: word for word in ("exp", "log", "sqrt", "sin", "cos")
}
_METHODS = ("sum", "mean", "max", "min", "cumsum", "dot", "reshape")

_prepared: list[type] = []


def ufunc(
    function: np.ufunc,
    method: str,
    operands: Sequence[Any],
    options: dict[str, Any],
    called: Callable[..., Any],
) -> Any:
    word = function.__name__
    if method != "__call__" or options or word not in _OPERATORS | _FUNCTIONS:
        raise _refusal(f"numpy.{word}")
    return (
        _OPERATORS[word](*operands) if word in _OPERATORS else called(_FUNCTIONS[word], *operands)
    )


def function(called: Any, first: Any, rest: Sequence[Any], options: dict[str, Any]) -> Any:
    """`first` is the first argument as an expression, if it can be one."""
    word = called.__name__
    if first is not None and word in ("shape", "ndim"):
        return getattr(first, word)
    if first is None or word not in _METHODS or options.keys() - {"axis"}:
        raise _refusal(f"numpy.{word}")
    return getattr(first, word)(*rest, **options)


def as_object(expression: object) -> Any:
    """A sparse matrix leaves an operator to the other side if that is one object to NumPy.

    Any other caller would go on to treat a vector as one number.
    """
    if not sys._getframe(2).f_globals.get("__name__", "").startswith("scipy.sparse."):
        raise misuse(
            "an expression cannot become a NumPy array",
            "write A @ x for a product, [a, b] for a list, and m.param for data that it indexes",
        )
    held = np.empty((), dtype=object)
    held[()] = expression
    return held


def let_pandas_defer() -> None:
    """pandas leaves every operator to an expression but `@`, so its `dot` is wrapped to do so."""
    if _prepared or not hasattr(pandas := sys.modules.get("pandas"), "DataFrame"):
        return
    for kind in (pandas.Series, pandas.DataFrame):  # type: ignore[union-attr]
        kind.dot = _deferring(kind.dot)
        _prepared.append(kind)


def _deferring(dot: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    @wraps(dot)
    def deferring(self: Any, other: Any) -> Any:
        is_expression = type(other).__module__.startswith("droc.modelling.")
        return other.__rmatmul__(self) if is_expression else dot(self, other)

    return deferring


def _refusal(what: str) -> Exception:
    return misuse(f"{what} cannot take an expression", "use the functions of droc.modelling")
