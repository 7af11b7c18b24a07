"""What is given as a shape: a size, several sizes, or names."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from droc.data.matching import key
from droc.data.objects import index_names
from droc.ir.labels import Names
from droc.modelling.arrays import quotable
from droc.modelling.expression import Expression, value_of
from droc.modelling.places import misuse
from droc.modelling.terms import Axis

ShapeLike: TypeAlias = int | Expression | Iterable[Any]
_HINT = 'give a size, a shape such as (3, 4), or names such as ["bonds", "stocks"]'


def axes_of(shape: Any, may_be_open: bool = False) -> list[Axis]:
    """An open size, None, is read from the value of a parameter."""
    is_several = isinstance(shape, tuple | list) and not any(isinstance(s, str) for s in shape)
    if shape is None:
        return []
    sizes = shape if is_several else [shape]
    return [Axis(is_fixed=False) if size is None and may_be_open else _axis(size) for size in sizes]


def _axis(size: Any) -> Axis:
    if isinstance(size, Expression):
        return Axis(size=value_of(size))
    if isinstance(size, Real) and float(size).is_integer() and not isinstance(size, bool):
        return Axis(round(float(size)))
    if isinstance(size, str | bytes | set | frozenset) or not isinstance(size, Iterable):
        raise misuse(f"{size!r} is not a size", _HINT)
    if isinstance(size, range) and size == range(len(size)):
        return Axis(len(size))
    names = _names(size)
    if names is None:
        return Axis(len(list(size)))
    if len(set(map(key, names))) < len(names):
        raise misuse("these names are not all different", "give a size instead")
    return Axis(len(names), names or None)


def _names(given: Any) -> Names | None:
    """None for a pandas Index that only counts its entries."""
    if hasattr(given, "get_level_values"):
        names = index_names([np.asarray(given.get_level_values(k)) for k in range(given.nlevels)])
        return names and quotable(names)
    labels = [None] if hasattr(given, "columns") else list(given)
    if not all(isinstance(label, str) for label in labels):
        raise misuse(f"this {type(given).__name__} is neither a size nor a list of names", _HINT)
    return quotable(map(str, labels))
