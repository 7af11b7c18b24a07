"""The values of functions from other packages, with a last axis over outcomes."""

from collections.abc import Callable

import numpy as np

from droc.certificate.check.functions import _reducing
from droc.ir.arrays import Array
from droc.ir.plugins import plugins


def plugin_function(name: str) -> Callable[..., Array] | None:
    """By the atom's own `value`, which shares nothing with its conic form."""
    atom = plugins("droc.atoms").get(name)
    if atom is None or atom.value is None or atom.is_functional:
        return None

    def entrywise(*args: Array, **keywords: Array) -> Array:
        given = np.broadcast_arrays(*args, *(keywords[n] for n in atom.arguments[len(args) :]))
        return np.asarray(atom.value(*(arg[..., None] for arg in given)))

    return _reducing(lambda x: atom.value(np.moveaxis(x, 0, -1))) if atom.reduces else entrywise
