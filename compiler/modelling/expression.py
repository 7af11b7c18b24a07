"""Expressions and conditions: the objects on which Python's operators build a model."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from droc.modelling import inspection, interoperation
from droc.modelling.arrays import data_of, quotable
from droc.modelling.places import here, misuse
from droc.modelling.terms import ABSENT, Axis, Kind, Term, is_name

Operand: TypeAlias = "Expression | ArrayLike | Iterable[Any]"
_Piece = TypeVar("_Piece", bound="Piece")

_SPELLINGS = (
    "for 0 <= x <= 1, write (0 <= x) & (x <= 1), or give the two comparisons apart",
    "for `and`, `or` and `not`, write (a <= 0) & (b <= 0), (a <= 0) | (b <= 0) and ~(a <= 0)",
    "for the built-in max and min, use droc.modelling.max and droc.modelling.min",
    "for `if`, use max, min, pos or a binary decision; or test a value of the solution",
)
_BRACKETS = "`&`, `|` and `~` bind more tightly than a comparison: write (a <= 0) & (b <= 0)"


class Piece:
    """A piece of a model. It prints as it would stand in a model file."""

    __slots__ = ("_term",)
    __pandas_priority__ = 5000

    def __init__(self, term: Term) -> None:
        self._term = term

    def __bool__(self) -> NoReturn:
        raise misuse(
            "Python asks whether this is true, but it has no value until the model is solved",
            notes=_SPELLINGS,
        )

    def __str__(self) -> str:
        return inspection.text(self._term)

    def __repr__(self) -> str:
        return inspection.abridged(str(self))

    def _repr_latex_(self) -> str | None:
        return inspection.latex(self._term)


def _operator(sign: str, is_reflected: bool = False) -> Callable[[Expression, Operand], Expression]:
    kind = Kind.POWER if sign == "^" else Kind.OPERATOR

    def apply(self: Expression, other: Operand) -> Expression:
        if is_reflected and sign == "+" and type(other) is int and other == 0:
            return self  # the start of Python's sum
        operands = self._term, value_of(other)
        return built(Expression, kind, sign, *operands[:: -1 if is_reflected else 1])

    return apply


def _relation(sign: str) -> Callable[[Expression, Operand], Condition]:
    return lambda self, other: built(Condition, Kind.RELATION, sign, self._term, value_of(other))


class Expression(Piece):
    """An array of numbers that may depend on parameters, decisions and random variables.

    It takes NumPy's operators and indices. `<<` and `>>` are the semidefinite order.
    """

    __slots__ = ()

    __add__, __radd__ = _operator("+"), _operator("+", True)
    __sub__, __rsub__ = _operator("-"), _operator("-", True)
    __mul__, __rmul__ = _operator("*"), _operator("*", True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", True)
    __matmul__, __rmatmul__ = _operator("@"), _operator("@", True)
    __pow__, __rpow__ = _operator("^"), _operator("^", True)
    __le__, __ge__, __lt__, __gt__ = (
        _relation("<="),
        _relation(">="),
        _relation("<"),
        _relation(">"),
    )
    __lshift__, __rlshift__ = _relation("<<"), _relation(">>")
    __rshift__, __rrshift__ = _relation(">>"), _relation("<<")

    def __eq__(self, other: Operand) -> Condition:  # type: ignore[override]
        return _relation("==")(self, other)

    def __ne__(self, other: Operand) -> Condition:  # type: ignore[override]
        return _relation("!=")(self, other)

    def __hash__(self) -> int:
        return id(self)

    def __neg__(self) -> Expression:
        return built(Expression, Kind.NEGATION, None, self._term)

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return called("abs", self)

    def __getitem__(self, key: Any) -> Expression:
        subscripts = map(_subscript, key if isinstance(key, tuple) and key else (key,))
        return built(Expression, Kind.INDEX, None, self._term, *subscripts)

    @property
    def T(self) -> Expression:
        return built(Expression, Kind.TRANSPOSE, None, self._term)

    @property
    def shape(self) -> tuple[Any, ...]:
        """Whole numbers. Those of a parameter follow its value when new data are given."""
        if axes := inspection.parameter_axes(self._term):
            return tuple(built(Size, Kind.SIZE, axis, self._term) for axis in axes)
        return inspection.shape(self._term)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(map(int, self.shape))

    def __len__(self) -> int:
        if not (shape := self.shape):
            raise misuse("a scalar has no length")
        return int(shape[0])

    def __iter__(self) -> Iterator[Expression]:
        return map(self.__getitem__, range(len(self)))

    def sum(self, axis: int | None = None) -> Expression:
        return called("sum", self, axis=axis)

    def mean(self, axis: int | None = None) -> Expression:
        return called("mean", self, axis=axis)

    def max(self, axis: int | None = None) -> Expression:
        return called("max", self, axis=axis)

    def min(self, axis: int | None = None) -> Expression:
        return called("min", self, axis=axis)

    def cumsum(self, axis: int | None = None) -> Expression:
        return called("cumsum", self, axis=axis)

    def reshape(self, *shape: Operand) -> Expression:
        return called("reshape", self, shape[0] if len(shape) == 1 else shape)

    def dot(self, other: Operand) -> Expression:
        return self @ other

    def in_(self, support: Expression) -> Condition:
        """The fact `z in rows(Y)`."""
        return built(Condition, Kind.LAW, "in", self._term, value_of(support))

    def follows(self, law: Expression) -> Condition:
        """The fact `z ~ law`, as in `z.follows(empirical(Y))`."""
        return built(Condition, Kind.LAW, "~", self._term, value_of(law))

    def __contains__(self, item: object) -> NoReturn:
        raise misuse("Python makes True or False of `in`", "write z.in_(rows(Y))")

    def __and__(self, other: object = None) -> NoReturn:
        conditional = "for a conditional mean, write E(z, given=z >= 5)"
        raise misuse("`&`, `|` and `~` join comparisons, not numbers", _BRACKETS, (conditional,))

    __rand__ = __or__ = __ror__ = __invert__ = __and__

    def __xor__(self, other: object) -> NoReturn:
        raise misuse("`^` is no power in Python", "write x**2")

    __rxor__ = __xor__

    def __float__(self) -> float:
        raise misuse(
            "Python needs a number here, but this has no value until the model is solved",
            "use the functions of droc.modelling; to index an array by it, declare that by m.param",
        )

    def __index__(self) -> int:
        return int(float(self))

    def __array__(self, *args: object, **options: object) -> Any:
        return interoperation.as_object(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        operands = [Expression(value_of(arg)) for arg in args]
        if (out := options.get("out")) and out[0] is args[0]:
            del options["out"]  # `array += x` rebinds the name
        return interoperation.ufunc(ufunc, method, operands, options, called)

    def __array_function__(self, function: Any, _: object, args: Any, options: Any) -> Any:
        first = (
            Expression(value_of(args[0])) if args and not isinstance(args[0], Condition) else None
        )
        return interoperation.function(function, first, args[1:], options)


class Size(Expression):
    """The length of an axis of a parameter.

    In an expression it follows new data. Once Python has used its value, as `range` does, the
    model depends on that value, and so data of another size are refused.
    """

    __slots__ = ()

    def __index__(self) -> int:
        axis: Axis = self._term.detail
        if axis.length is None:
            axis.length = inspection.length(self._term)
        axis.is_fixed = True
        return axis.length

    def __float__(self) -> float:
        return float(self.__index__())

    def __eq__(self, other: Operand) -> Any:  # type: ignore[override]
        is_number = isinstance(other, Integral | Size)
        return int(self) == int(other) if is_number else super().__eq__(other)  # type: ignore[arg-type]

    __hash__ = Expression.__hash__

    def __repr__(self) -> str:
        length = self._term.detail.length
        return super().__repr__() if length is None else str(length)


class Condition(Piece):
    """A constraint, a fact or an event. `&`, `|` and `~` are and, or and not."""

    __slots__ = ()
    __array_ufunc__ = None

    def __and__(self, other: Condition) -> Condition:
        return built(Condition, Kind.OPERATOR, "and", event_of(self), event_of(other))

    def __or__(self, other: Condition) -> Condition:
        return built(Condition, Kind.OPERATOR, "or", event_of(self), event_of(other))

    def __invert__(self) -> Condition:
        return built(Condition, Kind.NOT, None, event_of(self))

    def _as_number(self, other: object) -> NoReturn:
        raise _not_a_number()

    __le__ = __ge__ = __lt__ = __gt__ = __eq__ = __ne__ = _as_number
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _as_number
    __hash__ = Piece.__hash__


def built(kind_of_piece: type[_Piece], kind: Kind, detail: Any, *operands: Term) -> _Piece:
    interoperation.let_pandas_defer()
    return kind_of_piece(Term(kind, detail, operands, here()))


def called(word: str, /, *args: object, **keywords: object) -> Expression:
    """A call of the language. A keyword that is None is left out."""
    given = {keyword: value for keyword, value in keywords.items() if value is not None}
    for keyword in given:
        if not is_name(keyword):
            raise misuse(f"`{word}` has no argument {keyword!r}")
    operands = map(_argument, (*args, *given.values()))
    return built(Expression, Kind.CALL, (word, tuple(given)), *operands)


def value_of(value: Any) -> Term:
    """The term for an expression, a number, an array, or a list of those."""
    if isinstance(value, Expression):
        return value._term
    if isinstance(value, float | int | Real | Decimal | np.bool_):
        if math.isnan(number := float(value)):
            raise misuse("this number is NaN")
        return Term(Kind.NUMBER, number)
    if isinstance(value, Condition):
        raise _not_a_number()
    if isinstance(value, str):
        return Term(Kind.TEXT, quotable([value])[0])
    if isinstance(value, range):
        ends = (value.start, value.stop, value.step)
        return called("range", *(ends[1:2] if ends[::2] == (0, 1) else ends))._term
    if isinstance(value, np.ndarray) and not value.ndim:
        return value_of(value.item())
    if _is_array(value):
        return Term(Kind.DATA, data_of(value))
    if isinstance(value, Iterable) and not isinstance(value, dict | set | frozenset | bytes):
        items = list(value)
        if _is_array(items):
            return Term(Kind.DATA, data_of(items))
        return Term(Kind.LIST, None, tuple(map(value_of, items)), here())
    what = "None" if value is None else f"a value of type {type(value).__name__}"
    raise misuse(f"{what} cannot stand in a model", "use numbers, arrays and expressions")


def event_of(value: object) -> Term:
    if not isinstance(value, Condition):
        raise misuse(f"an event is a comparison, not {type(value).__name__}", _BRACKETS)
    if value._term.kind in (Kind.LAW, Kind.FAMILY):
        raise misuse("a law or a family cannot be joined to another", "give each on its own")
    return value._term


def traced(function: Callable[[Expression], Any]) -> tuple[Term, Any]:
    """A symbol for the argument of a Python function, and what the function makes of it."""
    try:
        word = next(iter(inspect.signature(function).parameters), None)
    except ValueError:
        word = None
    argument = Term(Kind.ARGUMENT, word if is_name(word) else "y")
    return argument, function(Expression(argument))


def _argument(value: Any) -> Term:
    if isinstance(value, os.PathLike):
        return Term(Kind.TEXT, os.fspath(value))
    if isinstance(value, str):
        return Term(Kind.TEXT, value)
    if not callable(value) or isinstance(value, float):
        return value_of(value)
    argument, body = traced(value)
    word = getattr(value, "__name__", None)
    operands = value_of(body), argument
    return Term(Kind.FUNCTION, word if is_name(word) else "U", operands, here())


def _subscript(key: Any) -> Term:
    if isinstance(key, slice):
        ends = (ABSENT if end is None else value_of(end) for end in (key.start, key.stop, key.step))
        return Term(Kind.SLICE, None, tuple(ends))
    if key is None or key is Ellipsis or isinstance(key, bool | np.bool_):
        raise misuse(
            f"{key} cannot be an index", "use : for a whole axis, and reshape for a new one"
        )
    if hasattr(type(key), "iloc"):
        key = key.to_numpy()
    if _is_array(key):
        if (mask := np.asarray(key)).dtype == bool:
            hint = "give positions, by numpy.flatnonzero(mask), or names"
            raise misuse("an index cannot be a mask of True and False", hint)
        return value_of(mask)
    return value_of(key)


def _is_array(value: Any) -> bool:
    """Whether it holds numbers alone."""
    if isinstance(value, list | tuple):
        kinds = set(map(type, value))
        is_flat = all(issubclass(kind, Real | np.bool_) for kind in kinds)
        is_nested = kinds <= {list, tuple, np.ndarray}
        return bool(value) and (is_flat or is_nested and all(map(_is_array, value)))
    if isinstance(value, Piece | np.generic):
        return False
    if getattr(getattr(value, "dtype", None), "kind", None) in ("O", "U", "T"):
        entries = np.asarray(value, dtype=object).flat
        is_text = not hasattr(type(value), "iloc") and all(isinstance(e, str) for e in entries)
        return not is_text and not any(isinstance(e, Piece) for e in np.asarray(value).flat)
    return hasattr(type(value), "__array__") or hasattr(type(value), "toarray")


def _not_a_number() -> Exception:
    hint = "for a range, write (0 <= x) & (x <= 1); P(event) is the probability of an event"
    return misuse("a comparison is no number", hint)
