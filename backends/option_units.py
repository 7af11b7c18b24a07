"""Users state gaps and tolerances in the units of the model, but solvers see a rescaled program."""

from collections.abc import Mapping
from math import prod

import numpy as np

from droc.backends.interface import Backend, Unit
from droc.backends.scaling import Scaling

_FINEST = 1e-10  # solvers refuse, or never meet, smaller residuals


def in_scaled_units(
    backend: Backend, given: Mapping[str, object], *scalings: Scaling
) -> dict[str, object]:
    """The options for a program to which all these scalings were applied.

    One tolerance serves all rows or all columns, so it follows the one that was shrunk the most.
    """
    converted = dict(given)
    for key in given.keys() & backend.option_units.keys():
        try:
            value = float(str(given[key]))
        except ValueError:
            continue  # the back end says what is wrong with it
        unit = backend.option_units[key]
        scaled = value * _factor(unit, scalings)
        converted[key] = scaled if unit is Unit.OBJECTIVE else max(scaled, min(value, _FINEST))
    return converted


def _factor(unit: Unit, scalings: tuple[Scaling, ...]) -> float:
    if unit is Unit.OBJECTIVE:
        return prod(scaling.cost for scaling in scalings)
    factors = (s.row if unit is Unit.PRIMAL_RESIDUAL else s.cost * s.column for s in scalings)
    return float(np.min(prod(factors)))
