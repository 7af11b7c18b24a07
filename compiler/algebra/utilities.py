"""Applying and inverting a disutility."""

from dataclasses import replace

import numpy as np

from droc.algebra import build
from droc.algebra.boxes import single_terms
from droc.algebra.points import values_at
from droc.algebra.quadratics import is_affine
from droc.algebra.substitution import first_arguments, substitute
from droc.atoms.functions import EXP
from droc.ir.arrays import Array
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.model import Utility
from droc.ir.symbols import Symbols


def applied(symbols: Symbols, utility: Utility, losses: Expr) -> Expr:
    argument = np.array([utility.argument])
    entries = losses.split([1] * losses.size)
    return Expr.concat([substitute(symbols, utility.body, argument, entry) for entry in entries])


def values(symbols: Symbols, utility: Utility, losses: Array) -> Array:
    return values_at(symbols, utility.body, np.array([utility.argument]), losses[:, None]).ravel()


def offset_from_identity(symbols: Symbols, utility: Utility) -> float | None:
    """The least U(y) - y, if that is the limit at one end, where U then has slope 1."""
    for side in (-1, 1):
        points = side * 2.0 ** np.arange(-30, 52)
        try:
            excess = values(symbols, utility, points) - points
        except ModelError:  # it overflows, or its domain ends
            continue
        sloping = (np.abs(np.diff(excess)) > 1e-12 * np.abs(points[1:])).nonzero()[0]
        if not len(sloping) or sloping[-1] < len(points) - 3:
            return float(excess[sloping[-1] + 1 if len(sloping) else 0])
    return None


def has_bounded_slope(symbols: Symbols, utility: Utility) -> bool:
    """Whether U grows no faster than a line."""
    points = 2.0 ** np.array([100, 101, 200, 201])
    try:
        near, _, far = np.diff(values(symbols, utility, points)) / np.diff(points)
    except ModelError:  # it overflows, or its domain ends
        return False
    return bool(far <= near * (1 + 1e-9))


def as_shortfall(symbols: Symbols, utility: Utility) -> Utility | None:
    """For U = a exp(k y) + b, the V whose shortfall is the certainty equivalent: exp(k y) - 1.

    That form stays near 1 wherever the loss lies, while E[U] may be 1e-13 or 1e21.
    """
    _, ids, _ = single_terms(utility.body)
    if not symbols.is_op(ids, EXP).any():
        return None
    exponent = first_arguments(symbols, ids)
    if not is_affine(symbols, exponent).all():
        return None
    return replace(utility, body=build.elementwise(symbols, EXP, exponent - exponent.constant) - 1)


def slope(symbols: Symbols, utility: Utility, loss: float) -> float:
    """Just to the right of the loss."""
    step = 1e-7 * (abs(loss) or 1e-3)
    return float(np.diff(values(symbols, utility, np.array([loss, loss + step])))[0] / step)


def inverse(symbols: Symbols, utility: Utility, level: float) -> float:
    """The largest loss whose disutility is at most the level."""

    def within(loss: float) -> bool:
        try:
            return bool(values(symbols, utility, np.array([loss]))[0] <= level)
        except ModelError:  # overflow above, or the edge of the domain below
            return loss < 0

    low, high = -1.0, 1.0
    while within(high) and high < 1e100:
        high *= 2
    while not within(low) and low > -1e100:
        low *= 2
    if not within(low):
        # Round-off took the level below the flat bottom of U, where it belongs.
        level, high = float(values(symbols, utility, np.array([low]))[0]), -low
    while low < (middle := (low + high) / 2) < high and high - low > 1e-30:
        low, high = (middle, high) if within(middle) else (low, middle)
    return low
