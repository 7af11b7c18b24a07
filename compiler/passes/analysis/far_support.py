"""How far the bounds of a support lie from a point, for the rules that leave far ones out."""

import numpy as np

from droc.ir.arrays import Array
from droc.passes.geometry.support import Support


def clearance(support: Support, variables: Array, centre: Array | float = 0.0) -> Array:
    """The distance to each variable's nearest bound; zero unless their support is a box."""
    if support.around(variables)[1]:
        return np.zeros(len(variables))
    lower, upper = support.box(variables)
    return np.asarray(np.minimum(centre - lower, upper - centre))
