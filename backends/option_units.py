"""Users state gaps and tolerances in the units of the model, but solvers see a rescaled program."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from math import inf

import numpy as np

from droc.backends.interface import Backend, Unit
from droc.backends.scaling import Scaling

_FINEST = 1e-10  # solvers refuse, or never meet, smaller residuals


def in_scaled_units(
    backend: Backend, given: Mapping[str, object], scaling: Scaling
) -> dict[str, object]:
    """The options for a program to which this scaling was applied.

    One tolerance serves all rows or all columns, so it follows the one that was shrunk the most.
    """
    converted = dict(given)
    for key, unit, value in _numbers(backend, given):
        if unit is not Unit.RELATIVE_GAP:
            floor = -inf if unit is Unit.OBJECTIVE else min(value, _FINEST)
            converted[key] = max(value * _factor(unit, scaling), floor)
    return converted


def largest(unit: Unit, backend: Backend, given: Mapping[str, object]) -> float:
    """The largest of the given options that have this unit, or 0."""
    return max([0.0, *(value for _, its, value in _numbers(backend, given) if its is unit)])


def _numbers(backend: Backend, given: Mapping[str, object]) -> Iterator[tuple[str, Unit, float]]:
    for key in given.keys() & backend.option_units.keys():
        with suppress(ValueError):  # the back end says what is wrong with it
            yield key, backend.option_units[key], float(str(given[key]))


def _factor(unit: Unit, scaling: Scaling) -> float:
    if unit is Unit.OBJECTIVE:
        return scaling.cost
    return float(
        np.min(scaling.row if unit is Unit.PRIMAL_RESIDUAL else scaling.cost * scaling.column)
    )
