"""How fast a convex function of one number grows far away."""

import numpy as np

from droc.ir.arrays import Array
from droc.ir.symbols import Application


def slopes_at_infinity(atom: Application) -> tuple[Array, Array] | None:
    """For each entry, the slope in its first argument at minus infinity and at plus infinity.

    None unless the atom is convex and finite on the whole line, with any other argument constant.
    """
    others = atom.args[1:]
    if atom.op.slopes is None or not all(arg.is_constant for arg in others):
        return None
    low, high = atom.op.slopes(*(arg.constant[:, 0] for arg in others))
    return np.full(len(atom.ids), low), np.full(len(atom.ids), high)
