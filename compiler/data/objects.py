"""Python objects as data."""

import numpy as np

from droc.ir.arrays import Array
from droc.ir.errors import DataError


def as_array(value: object, name: str) -> Array:
    """A float64 copy of the value."""
    try:
        array = np.array(value.toarray() if hasattr(value, "toarray") else value, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"`{name}` is not an array of numbers: {error}") from None
    if not array.size or not np.isfinite(array).all():
        raise DataError(f"`{name}` must hold finite numbers")
    return array
